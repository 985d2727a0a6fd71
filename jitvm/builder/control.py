"""The part of `Builder` that makes statements: locals, branches, loops, switches and labels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

from interp.host import plain_number
from interp.instructions import Type
from interp.verifier import MAX_NUMBER
from jitvm.builder.body import (
    WIDTHS,
    Body,
    Cursor,
    Loop,
    OpenIf,
    Switch,
    cell_of,
    checked_text,
    checked_type,
    promotion,
)
from jitvm.builder.layout import DISPATCH, JOIN, KEEP, LEAVE, Label
from jitvm.builder.values import (
    PREFIXES,
    Operand,
    Value,
    Variable,
    compute,
    new_local,
    truth,
    type_of,
)

Lazy: TypeAlias = "Operand | Callable[[], Operand]"


def _force(operand: Lazy) -> Operand:
    return operand() if callable(operand) else operand


def _require_lazy(condition: Any, method: str) -> None:
    if isinstance(condition, Value) and not isinstance(condition, Variable):
        raise TypeError(f"this condition of {method} is already computed; pass `lambda: condition`")


class Control:
    _cursor: Cursor

    def variable(self, name: str, initial: Operand | None = None, type: Type | None = None) -> Variable:
        """A new local of the function being built, usable anywhere in it.

        It has the type of `initial` unless `type` is given, and is assigned `initial` here.
        With none it is 0 when the function starts.
        """
        body = self._cursor.body
        kind = checked_type(type or type_of(initial))
        taken = None if initial is None else body.take(initial, kind, "the initial value")
        variable = new_local(body, name, kind)
        if taken is not None:
            body.add("local.set", len(body.locals) - 1, (taken,))
        return variable

    def if_(self, condition: Lazy) -> AbstractContextManager[None]:
        """`with b.if_(x < 0):` runs the block if the condition is not zero."""
        return _arm(self._cursor.body, condition, Label())

    def elif_(self, condition: Lazy) -> AbstractContextManager[None]:
        """`with b.elif_(lambda: x < 9):`, straight after an `if_` or `elif_` block."""
        _require_lazy(condition, "elif_")
        body = self._cursor.body
        return _arm(body, condition, _reopen_if(body, "elif_"))

    @contextmanager
    def else_(self) -> Iterator[None]:
        """`with b.else_():`, straight after an `if_` or `elif_` block."""
        body = self._cursor.body
        end = _reopen_if(body, "else_")
        outer = body.enter()
        yield
        body.leave(outer)
        body.mark(end)

    @contextmanager
    def while_(self, condition: Lazy = True) -> Iterator[None]:
        """`with b.while_(lambda: n > 1):` tests before every turn. With no condition it never ends."""
        _require_lazy(condition, "while_")
        body = self._cursor.body
        with _loop(body) as loop:
            body.mark(loop.next)
            if not (isinstance(plain_number(condition), int) and condition):
                body.branch("jz", loop.end, truth(body, _force(condition)))
            yield
            body.jump(loop.next)

    @contextmanager
    def for_(
        self, start: Operand, stop: Operand | None = None, step: Operand = 1, *, name: str = "i"
    ) -> Iterator[Variable]:
        """`with b.for_(n) as i:` counts as `range` does. The bounds and step are read once."""
        body = self._cursor.body
        start, stop = (0, start) if stop is None else (start, stop)
        kind, step = type_of(start, stop, step), plain_number(step)
        if kind not in WIDTHS:
            raise TypeError(f"for_ counts in integers, not {kind}; use while_")
        if not isinstance(step, Value) and cell_of(step, kind, "the step") == 0:
            raise ValueError("the step of for_ cannot be zero")
        counter = new_local(body, name, kind)
        counter.set(start)
        end, stride = (bound.get() if isinstance(bound, Variable) else bound for bound in (stop, step))
        if isinstance(stride, Value):
            self.trap("bad loop: the step is zero", when=stride == 0)

        def by_direction(up: Callable[[], Value], down: Callable[[], Value]) -> Value:
            if isinstance(stride, Value):
                return self.select(stride > 0, up(), down())
            return up() if stride > 0 else down()

        with _loop(body) as loop:
            head = Label()
            head._wanted = True
            body.mark(head)
            inside = by_direction(lambda: counter < end, lambda: counter > end)
            body.branch("jz", loop.end, truth(body, inside))
            yield counter
            body.mark(loop.next)
            if isinstance(stride, Value) or abs(stride) > 1:  # a long step could wrap around the end
                left = by_direction(lambda: end - counter, lambda: counter - end)
                pair = body.take(left, kind, "the bound"), body.take(abs(stride), kind, "the step")
                last = compute(body, PREFIXES[kind] + "le_u", None, pair, "i32")
                body.branch("jnz", loop.end, truth(body, last))
            counter += stride
            body.jump(head)

    def break_(self) -> None:
        """Leave the innermost loop. A switch is not a loop."""
        self._cursor.body.jump(self._innermost_loop("break_").end)

    def continue_(self) -> None:
        """Go on to the innermost loop's next turn."""
        self._cursor.body.jump(self._innermost_loop("continue_").next)

    @contextmanager
    def switch(self, value: Operand) -> Iterator[None]:
        """`with b.switch(n):` holds `case` blocks, of which at most one runs."""
        body = self._cursor.body
        subject = body.take(value, "i64", "the subject of a switch")
        switch = Switch(type_of(value), {}, Label(), Label())
        switch.default._wanted = body.reachable
        body.add(DISPATCH, switch[:3], (subject,))
        body.switch = switch
        yield
        body.switch = None
        if not switch.default._placed:
            body.mark(switch.default)
        body.mark(switch.end)

    @contextmanager
    def case(self, *keys: int) -> Iterator[None]:
        """`with b.case(1, 2):` in a switch. With no keys it is the default. Nothing falls through."""
        body = self._cursor.body
        switch = body.switch
        if switch is None:
            raise ValueError("case must be directly inside a switch")
        cells = [cell_of(key, switch.type, "a case's key") for key in keys]
        label = Label() if keys else switch.default
        if label._placed or any(cell in switch.cases for cell in cells):
            raise ValueError(f"this switch already has {f'a case among {keys}' if keys else 'a default'}")
        switch.cases.update(dict.fromkeys(cells, label))
        label._wanted = switch.default._wanted
        body.switch = None
        body.mark(label)
        outer = body.enter()
        yield
        body.leave(outer)
        body.jump(switch.end)
        body.switch = switch

    def all(self, first: Lazy, *others: Lazy) -> Value:
        """`b.all(i < n, lambda: xs.load(i) > 0)` is 1 or 0, and stops at the first false condition."""
        return self._short_circuit("all", first, others)

    def any(self, first: Lazy, *others: Lazy) -> Value:
        """Like `all`, but stops at the first true condition."""
        return self._short_circuit("any", first, others)

    def select(self, condition: Operand, then: Lazy, otherwise: Lazy) -> Value:
        """`then` if the condition holds, else `otherwise`. A lambda is evaluated only if it is chosen."""
        body, what = self._cursor.body, "a choice of select"
        if not callable(then) and not callable(otherwise):
            kind = type_of(then, otherwise)
            choices = body.take(then, kind, what), body.take(otherwise, kind, what)
            return compute(body, "select", None, (*choices, truth(body, condition)), kind)
        second, end = Label(), Label()
        body.branch("jz", second, truth(body, condition))
        arms = []
        for choice, following in ((then, second), (otherwise, end)):
            outer = body.enter()
            operand = _force(choice)
            body.add(LEAVE, None, [body.take(operand, None, what)])
            arms.append((operand, len(body.operations) - 1))
            body.leave(outer)
            body.jump(end)
            body.mark(following)
        kind = type_of(arms[0][0], arms[1][0])
        for operand, at in arms:  # only now is it known what each must leave
            op, _, arguments, _, place = body.operations[at]
            if not isinstance(operand, Value):
                arguments = [body.take(operand, kind, what)]
            elif operand.type != kind:
                op = promotion(operand.type, kind, what) or LEAVE
            body.operations[at] = op, None, arguments, (), place
        return compute(body, JOIN, None, (), kind)

    def return_(self, *results: Operand) -> None:
        """Return from the function, with as many results as it declared."""
        body = self._cursor.body
        if len(results) != len(body.results):
            raise TypeError(f"{body.name}() returns {len(body.results)} results, not {len(results)}")
        what = f"a result of {body.name}()"
        taken = [body.take(result, kind, what) for result, kind in zip(results, body.results, strict=True)]
        body.add("ret", len(taken), taken)

    def trap(self, message: str, *, when: Operand | None = None) -> None:
        """Stop the program with a `jitvm.Trap`: always, or only `when` a condition holds."""
        body, message = self._cursor.body, checked_text(message, "a trap's message")
        if when is None:
            body.add("trap", message)
        else:
            body.add("trap.if", message, (truth(body, when),))

    def label(self) -> Label:
        """A new label in this function, to `place` once and `jump` to from anywhere in it."""
        body = self._cursor.body
        body.labels.append(Label(body))
        return body.labels[-1]

    def place(self, label: Label) -> None:
        """Put a label here. A value whose computation a jump went past holds an unspecified number."""
        body = self._owner(label)
        if label._placed:
            raise ValueError("this label is already placed")
        body.mark(label)
        body.labels_placed += 1
        body.reachable = True

    def jump(self, label: Label, *, when: Operand | None = None) -> None:
        """Go to a label: always, or only `when` a condition holds."""
        body = self._owner(label)
        if when is None:
            body.jump(label)
        else:
            body.branch("jnz", label, truth(body, when))
        label._wanted = True

    def jump_table(self, index: Operand, labels: Sequence[Label], default: Label) -> None:
        """Go to `labels[index]`, or to `default` if there is no such label."""
        if len(labels) > MAX_NUMBER:
            raise ValueError(f"a jump table has at most {MAX_NUMBER:,} labels")
        for label in (*labels, default):
            body = self._owner(label)
            label._wanted = True
        body.add("switch", [*labels, default], (body.take(index, "i64", "the index"),))

    def _owner(self, label: Label) -> Body:
        body = self._cursor.body
        if not isinstance(label, Label):
            raise TypeError(f"expected a label, not {type(label).__name__}")
        if label._owner is not body:
            raise ValueError(f"this label belongs to another function than {body.name}()")
        return body

    def _innermost_loop(self, method: str) -> Loop:
        loops = self._cursor.body.loops
        if not loops:
            raise ValueError(f"{method} must be inside a loop")
        return loops[-1]

    def _short_circuit(self, method: str, first: Lazy, others: Sequence[Lazy]) -> Value:
        for condition in others:
            _require_lazy(condition, method)
        body, decided, end = self._cursor.body, Label(), Label()
        decider = int(method == "any")
        outer = body.enter()
        for condition in (first, *others):
            body.branch("jnz" if decider else "jz", decided, truth(body, _force(condition)))
        body.leave(outer)
        body.add("push", 1 - decider)
        body.jump(end)
        body.mark(decided)
        body.add("push", decider)
        body.mark(end)
        return compute(body, JOIN, None, (), "i32")


@contextmanager
def _arm(body: Body, condition: Lazy, end: Label) -> Iterator[None]:
    otherwise = Label()
    outer = body.enter()
    body.branch("jz", otherwise, truth(body, _force(condition)))
    yield
    body.leave(outer)
    reachable = body.reachable
    body.mark(otherwise)
    body.mark(end)
    body.open_if = OpenIf(len(body.operations), outer, otherwise, end, reachable)


def _reopen_if(body: Body, method: str) -> Label:
    """Take back the end of the last `if_`, and stand where its condition was false."""
    last = body.open_if
    if last is None or last.length != len(body.operations) or last.scope is not body.scope:
        raise ValueError(f"{method} must come straight after an if_ or elif_ block")
    del body.operations[-2:]
    body.open_if, body.reachable = None, last.reachable
    body.jump(last.end)
    body.mark(last.otherwise)
    return last.end


@contextmanager
def _loop(body: Body) -> Iterator[Loop]:
    loop = Loop(Label(), Label(), [])
    loop.next._wanted = True
    body.loops.append(loop)
    outer = body.enter()
    yield loop
    body.leave(outer)
    body.loops.pop()
    body.mark(loop.end)
    body.add(KEEP, None, loop.outer_values)
