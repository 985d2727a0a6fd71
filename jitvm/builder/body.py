"""The record of the function being built. Each operation is checked as it is added."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from interp import program
from interp.host import plain_number
from interp.instructions import NO_FALL_THROUGH, TYPES, Type
from interp.numeric import float_bits, single_cell
from interp.program import Place
from interp.verifier import MAX_LOCALS
from jitvm.builder.layout import DISPATCH, LABEL, Computed, Label, Leaf, Operation

WIDTHS = {"i64": 64, "i32": 32}
PUSHES = {"i64": "push", "i32": "push", "f64": "f64.push", "f32": "f32.push"}
# The conversions that happen by themselves, from one type to another. An i32's cell is already an i64's.
PROMOTIONS = {
    ("i32", "i64"): "",
    **{(source, "f64"): f"f64.from_{source}" for source in ("i64", "i32", "f32")},
    **{(source, "f32"): f"f32.from_{source}" for source in ("i64", "i32")},
}
PINNED = 1 << 40  # more uses than a function can have, so the temporary is never freed


def checked_type(kind: Any) -> Type:
    if not isinstance(kind, str) or kind not in TYPES:
        if isinstance(kind, str) and kind.endswith("[]"):
            raise ValueError(f"only a parameter of the program's own function can be an array, like {kind!r}")
        raise ValueError(f"unknown type {kind!r}: the types are 'i64', 'i32', 'f64' and 'f32'")
    return kind


def checked_text(text: Any, what: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"{what} must be a str, not {type(text).__name__}")
    return text if text.isascii() else text.encode(errors="replace").decode()


def cell_of(number: Any, kind: Type, what: str) -> int:
    """The cell for a Python number. An integer may be written signed or unsigned."""
    if type(number) is not int:
        number = plain_number(number)
    if kind not in WIDTHS and isinstance(number, int | float):
        return (float_bits if kind == "f64" else single_cell)(float(number))
    if not isinstance(number, int):
        raise TypeError(f"{what} must be {kind}, not {type(number).__name__}")
    half = 1 << WIDTHS[kind] - 1
    if not -half <= number < 2 * half:
        raise OverflowError(f"{what} does not fit {kind}: {number}")
    return int(number) if number < half else number - 2 * half


def promotion(source: Type, target: Type, what: str) -> str:
    """The instruction, if any is needed, that lets a value of one type stand for another."""
    if (source, target) not in PROMOTIONS:
        raise TypeError(f"{what} must be {target}, not {source}; convert it with .to({target!r})")
    return PROMOTIONS[source, target]


class Scope:
    """A `with` block. The values computed in it can be used only while it is open."""

    __slots__ = ("body", "loop_depth", "open")

    def __init__(self, body: Body) -> None:
        self.body = body
        self.loop_depth = len(body.loops)
        self.open = True


class Term(Computed):
    """A value as the record knows it: where it may be used, and how often it is."""

    __slots__ = ("_cursor", "_labels_before", "_leaf", "_same", "_scope")

    def __init__(
        self, cursor: Cursor, kind: Type, scope: Scope | None, leaf: Leaf | None, labels_before: int = 0
    ) -> None:
        self.type = kind
        self._cursor = cursor
        self._scope = scope
        self._leaf = leaf
        self._labels_before = labels_before
        self._uses = 0
        self._slot = -1
        self._same: Term | None = None  # the value that this one shows as another type


class Loop(NamedTuple):
    next: Label
    end: Label
    outer_values: list[Term]  # computed before the loop and used in it


class Switch(NamedTuple):
    type: Type
    cases: dict[int, Label]
    default: Label
    end: Label


class OpenIf(NamedTuple):
    """An `if_` or `elif_` that has just ended, and that an `elif_` or `else_` may still continue."""

    length: int  # of the record, with the two labels at its end
    scope: Scope
    otherwise: Label
    end: Label
    reachable: bool


class Body:
    def __init__(self, cursor: Cursor, name: str, results: tuple[Type, ...], place: Place) -> None:
        self.cursor = cursor
        self.name = name
        self.results = results
        self.place = place
        self.locals: list[program.Variable] = []
        self.operations: list[Operation] = []
        self.loops: list[Loop] = []
        self.labels: list[Label] = []  # the user's own
        self.labels_placed = 0
        self.reachable = True
        self.switch: Switch | None = None  # set only between the cases of one
        self.open_if: OpenIf | None = None
        self.scope = self.outermost = Scope(self)

    def declare(self, name: str, kind: Type) -> int:
        if len(self.locals) >= MAX_LOCALS:
            raise ValueError(f"{self.name}() has more than {MAX_LOCALS:,} variables")
        self.locals.append(program.Variable(checked_text(name, "a variable's name"), kind))
        return len(self.locals) - 1

    def take(self, operand: Any, kind: Type | None, what: str) -> Term | Leaf:
        """Check an operand, promote it to `kind`, and count its use. No `kind` accepts any."""
        if not isinstance(operand, Term):
            kind = kind or ("f64" if isinstance(plain_number(operand), float) else "i64")
            return PUSHES[kind], cell_of(operand, kind, what)
        value = operand
        if value._cursor is not self.cursor:
            raise ValueError(f"{what} belongs to another Builder")
        if kind != value.type and kind and (op := promotion(value.type, kind, what)):
            value = Term(self.cursor, kind, self.scope, None, self.labels_placed)
            self.add(op, None, (self.take(operand, None, what),), (value,))
        if value._same is not None:
            value = value._same
        scope = value._scope
        if scope is not self.scope and scope is not None:
            if scope.body is not self:
                raise ValueError(f"{what} belongs to {scope.body.name}(), and this is {self.name}()")
            if not scope.open:
                raise ValueError(f"{what} was computed in a block that has ended; keep it in a variable")
            if scope.loop_depth < len(self.loops) and not value._leaf:
                self.loops[scope.loop_depth].outer_values.append(value)
                value._uses += 1
        if value._leaf:
            return value._leaf
        # Past a label of the user's, control may come from anywhere.
        value._uses += 1 if value._labels_before == self.labels_placed else PINNED
        return value

    def add(
        self,
        op: str,
        operand: Any = None,
        arguments: Sequence[Term | Leaf] = (),
        results: Sequence[Term] = (),
    ) -> None:
        if self.switch:
            raise ValueError("code in a switch must be inside a case")
        self.operations.append((op, operand, arguments, results, self.place))
        if op in NO_FALL_THROUGH or op is DISPATCH:
            self.reachable = False

    def jump(self, label: Label) -> None:
        if self.reachable or self.switch:
            label._wanted = True
            self.add("jump", label)

    def branch(self, op: str, label: Label, test: Term | Leaf) -> None:
        label._wanted |= self.reachable
        self.add(op, label, (test,))

    def mark(self, label: Label) -> None:
        self.add(LABEL, label)
        label._placed = True
        self.reachable |= label._wanted

    def enter(self) -> Scope:
        """Open a scope, and return the one to go back to."""
        outer, self.scope = self.scope, Scope(self)
        return outer

    def leave(self, outer: Scope) -> None:
        self.scope.open = False
        self.scope = outer


class Cursor:
    """Where a Builder's next operation goes. Its values, functions and memories share it."""

    def __init__(self) -> None:
        self.bodies: list[Body] = []  # a function may be defined in the middle of another
        self.place = Place()  # where the next function starts, if none is open
        self.templates: dict[int, list[program.Instruction]] = {}  # the code of functions that take arrays
        self.built = False

    def require_open(self) -> None:
        if self.built:
            raise ValueError("this Builder has built its program; start a new one")

    @property
    def body(self) -> Body:
        if not self.bodies:
            self.require_open()
            raise ValueError("code must be inside a function: `with builder.function(...):`")
        return self.bodies[-1]
