"""Values, variables, and what Python's operators make of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from interp.host import plain_number
from interp.instructions import NARROW, Type
from jitvm.builder.body import WIDTHS, Body, Cursor, Term, cell_of, checked_type
from jitvm.builder.layout import SNAPSHOT, Leaf

Operand: TypeAlias = "Value | int | float"
Operator = Callable[["Value", Operand], "Value"]

PREFIXES = {"i64": "", "i32": "i32.", "f64": "f64.", "f32": "f32."}


def compute(body: Body, op: str, operand: Any, arguments: Sequence[Term | Leaf], kind: Type) -> Value:
    """Add an operation with one result."""
    value = Value(body.cursor, kind, body.scope, None, body.labels_placed)
    body.add(op, operand, arguments, (value,))
    return value


def compute_all(
    body: Body, op: str, operand: Any, arguments: Sequence[Term | Leaf], kinds: Sequence[Type]
) -> Any:
    """Add an operation, and return None, its value, or a tuple of its values."""
    values = tuple([Value(body.cursor, kind, body.scope, None, body.labels_placed) for kind in kinds])
    body.add(op, operand, arguments, values)
    return values if len(values) > 1 else values[0] if values else None


def type_of(*operands: Any) -> Type:
    """The type in which operands meet. Python's numbers follow the values among them where they can."""
    kind: Type | None = None
    any_float = False
    for operand in operands:
        if isinstance(operand, Value):
            if kind is None or kind == operand.type:
                kind = operand.type
            else:
                kind = "i64" if kind in WIDTHS and operand.type in WIDTHS else "f64"
        elif type(operand) is not int:
            any_float |= isinstance(plain_number(operand), float)
    return "f64" if any_float and kind != "f32" else kind or "i64"


def truth(body: Body, condition: Any) -> Term | Leaf:
    """A cell that is zero when the condition is false."""
    if isinstance(condition, Value) and condition.type not in WIDTHS:
        condition = condition != 0.0
    return body.take(condition, "i64", "a condition")


def _operator(sign: str, name: str, floats: bool = True) -> tuple[Operator, Operator]:
    what = f"an operand of {sign}"

    def apply(value: Value, other: Operand, reflected: bool = False) -> Value:
        body, kind = value._cursor.body, value.type if type(other) is int else type_of(value, other)
        if not floats and kind not in WIDTHS:
            raise TypeError(f"{sign} needs integers, not {kind}")
        pair = body.take(value, kind, what), body.take(other, kind, what)
        return compute(body, PREFIXES[kind] + name, None, pair[::-1] if reflected else pair, kind)

    return apply, lambda value, other: apply(value, other, True)


def _comparison(sign: str, name: str) -> Operator:
    what = f"an operand of {sign}"

    def apply(value: Value, other: Operand) -> Value:
        body, kind = value._cursor.body, value.type if type(other) is int else type_of(value, other)
        left, right = body.take(value, kind, what), body.take(other, kind, what)
        if name == "eq" and kind in WIDTHS and isinstance(right, tuple) and right == ("push", 0):
            return compute(body, "eqz", None, (left,), "i32")
        return compute(body, PREFIXES[kind] + name, None, (left, right), "i32")

    return apply


def _divide(cursor: Cursor, left: Operand, right: Operand) -> Value:
    body = cursor.body
    kind: Type = "f32" if type_of(left, right) == "f32" else "f64"
    pair = [body.take(operand, kind, "an operand of /") for operand in (left, right)]
    return compute(body, f"{kind}.div", None, pair, kind)


def _floored(cursor: Cursor, left: Any, right: Any, sign: str) -> Value:
    """Python's // or %, from the machine's, which round toward zero."""
    body, kind, what = cursor.body, type_of(left, right), f"an operand of {sign}"
    if kind not in WIDTHS:
        raise TypeError(f"{sign} needs integers, not {kind}; use / with '{kind}.floor', or import 'fmod'")
    right = plain_number(right)

    def machine(name: str) -> Value:
        arguments = body.take(left, kind, what), body.take(right, kind, what)
        return compute(body, PREFIXES[kind] + name, None, arguments, kind)

    top_bit = WIDTHS[kind] - 1
    positive = isinstance(right, int) and cell_of(right, kind, what) > 0
    if positive and right.bit_count() == 1:
        result: Value = left & right - 1 if sign == "%" else left >> right.bit_length() - 1
        return result
    rest = machine("rem")
    # All ones if the remainder is not zero and its sign is not the divisor's.
    overshot = rest >> top_bit if positive else (rest ^ right) >> top_bit & -(rest != 0)
    return rest + (overshot & right) if sign == "%" else machine("div") + overshot


class Value(Term):
    """A number that the program will compute. Its `type` is "i64", "i32", "f64" or "f32".

    It keeps what it had when it was computed, whatever is assigned later, and can be used until
    the `with` block in which it was computed ends. Operators make new values:

        + - *            integers wrap around
        /                always a float, as in Python, but dividing by zero gives inf or NaN
        // %             integers only; they round down, as in Python, and trap on zero
        & | ^ ~          integers only; both sides are always evaluated
        << >>            the count is taken modulo the width; >> keeps the sign
        == != < <= > >=  an i32, 1 or 0; integers compare as signed
        -x abs(x)

    A Python or NumPy number takes the type of the value it meets, except that a float makes an
    integer an f64. An i32 that meets an i64 becomes one, and any other mixture is done in f64.
    Where a type is declared, an integer widens or becomes a float, and an f32 an f64; the other
    way needs `to`. The Builder has `min`, `sqrt`, unsigned operations and bit counts, and its `op`
    has the rest of the machine.
    """

    __slots__ = ()
    __array_ufunc__ = None  # so that a NumPy scalar on the left leaves the operator to this class

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.type}>"

    def __bool__(self) -> bool:
        raise TypeError(
            "a value is not known until the program runs, so Python cannot test it; "
            "use builder.if_, while_, all, any or select, and `== 0` for `not`"
        )

    def to(self, type: Type) -> Value:
        """Convert. An i64 wraps to i32. A float is truncated, and traps if it is NaN or does not fit."""
        source, target = self.type, checked_type(type)
        if source == target or (source, target) == ("i32", "i64"):
            return (self.get() if isinstance(self, Variable) else self)._as(target)
        if target not in WIDTHS:
            op = f"{target}.from_{source}"
        else:
            op = "extend32" if source in WIDTHS else f"{source}.to_{target}"
        return self._unary(op, target)

    def reinterpret(self, type: Type) -> Value:
        """The same bits as another type: "i64" and "f64", or "i32" and "f32".

        It costs nothing, and a variable stays a variable.
        """
        if checked_type(type) in NARROW and self.type not in NARROW:
            raise TypeError(f"an {self.type} has more bits than an {type}; use .to({type!r})")
        return self._as(type)

    def _as(self, kind: Type) -> Value:
        view = self.__class__(self._cursor, kind, self._scope, self._leaf)
        view._same = self if self._same is None else self._same
        return view

    def _unary(self, op: str, kind: Type) -> Value:
        body = self._cursor.body
        return compute(body, op, None, (body.take(self, None, "the value"),), kind)

    __add__, __radd__ = _operator("+", "add")
    __sub__, __rsub__ = _operator("-", "sub")
    __mul__, __rmul__ = _operator("*", "mul")
    __and__, __rand__ = _operator("&", "and", floats=False)
    __or__, __ror__ = _operator("|", "or", floats=False)
    __xor__, __rxor__ = _operator("^", "xor", floats=False)
    __lshift__, __rlshift__ = _operator("<<", "shl", floats=False)
    __rshift__, __rrshift__ = _operator(">>", "shr", floats=False)
    __eq__ = _comparison("==", "eq")  # type: ignore[assignment]
    __ne__ = _comparison("!=", "ne")  # type: ignore[assignment]
    __lt__ = _comparison("<", "lt")
    __le__ = _comparison("<=", "le")
    __gt__ = _comparison(">", "gt")
    __ge__ = _comparison(">=", "ge")
    __hash__ = object.__hash__

    def __truediv__(self, other: Operand) -> Value:
        return _divide(self._cursor, self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return _divide(self._cursor, other, self)

    def __floordiv__(self, other: Operand) -> Value:
        return _floored(self._cursor, self, other, "//")

    def __rfloordiv__(self, other: Operand) -> Value:
        return _floored(self._cursor, other, self, "//")

    def __mod__(self, other: Operand) -> Value:
        return _floored(self._cursor, self, other, "%")

    def __rmod__(self, other: Operand) -> Value:
        return _floored(self._cursor, other, self, "%")

    def __neg__(self) -> Value:
        return 0 - self if self.type in WIDTHS else self._unary(f"{self.type}.neg", self.type)

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        if self.type not in WIDTHS:
            return self._unary(f"{self.type}.abs", self.type)
        sign = self >> WIDTHS[self.type] - 1
        return (self ^ sign) - sign


def _in_place(operator: Operator) -> Callable[[Variable, Operand], Variable]:
    def apply(variable: Variable, other: Operand) -> Variable:
        result = operator(variable, other)
        # `total += x` rounds to an f32 total, as storing to an array does.
        variable.set(result.to("f32") if variable.type == "f32" else result)
        return variable

    return apply


class Variable(Value):
    """A parameter, a local or a global. `set`, `+=` and their like assign to it.

    As an operand it stands for what it holds when that operation is made. Python's own `x = ...`
    only renames, and leaves the variable alone.
    """

    __slots__ = ()

    def get(self) -> Value:
        """What the variable holds now, as a value that later assignments leave alone."""
        return self._unary(SNAPSHOT, self.type)

    def set(self, value: Operand) -> None:
        """Assign."""
        body = self._cursor.body
        read, index = body.take(self, None, "the variable")  # type: ignore[misc]
        write = "local.set" if read == "local.get" else "global.set"
        body.add(write, index, (body.take(value, self.type, "the assigned value"),))

    __iadd__ = _in_place(Value.__add__)
    __isub__ = _in_place(Value.__sub__)
    __imul__ = _in_place(Value.__mul__)
    __itruediv__ = _in_place(Value.__truediv__)
    __ifloordiv__ = _in_place(Value.__floordiv__)
    __imod__ = _in_place(Value.__mod__)
    __iand__ = _in_place(Value.__and__)
    __ior__ = _in_place(lambda variable, other: variable | other)
    __ixor__ = _in_place(Value.__xor__)
    __ilshift__ = _in_place(Value.__lshift__)
    __irshift__ = _in_place(Value.__rshift__)


def new_local(body: Body, name: str, kind: Type) -> Variable:
    return Variable(body.cursor, kind, body.outermost, ("local.get", body.declare(name, kind)))
