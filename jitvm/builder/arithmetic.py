"""The part of `Builder` that names the arithmetic for which Python has no operator."""

from __future__ import annotations

from interp.instructions import OPS, Type
from jitvm.builder.body import WIDTHS, Cursor
from jitvm.builder.values import PREFIXES, Operand, Value, compute, type_of


class Arithmetic:
    _cursor: Cursor

    def min(self, first: Operand, second: Operand, *others: Operand) -> Value:
        """The smallest. Integers are signed. Among floats, any NaN gives NaN."""
        return self._extreme("min", "lt", first, second, *others)

    def max(self, first: Operand, second: Operand, *others: Operand) -> Value:
        """The largest. Integers are signed. Among floats, any NaN gives NaN."""
        return self._extreme("max", "gt", first, second, *others)

    def sqrt(self, x: Operand) -> Value:
        """The square root, as a float: NaN if `x` is negative."""
        body = self._cursor.body
        kind: Type = "f32" if type_of(x) == "f32" else "f64"
        return compute(body, f"{kind}.sqrt", None, (body.take(x, kind, "the argument of sqrt"),), kind)

    def div_u(self, a: Operand, b: Operand) -> Value:
        """`a // b`, with both read as unsigned. Traps on zero."""
        return self._on_integers("div_u", a, b)

    def rem_u(self, a: Operand, b: Operand) -> Value:
        """`a % b`, with both read as unsigned. Traps on zero."""
        return self._on_integers("rem_u", a, b)

    def lt_u(self, a: Operand, b: Operand) -> Value:
        """`a < b`, with both read as unsigned."""
        return self._on_integers("lt_u", a, b)

    def le_u(self, a: Operand, b: Operand) -> Value:
        """`a <= b`, with both read as unsigned."""
        return self._on_integers("le_u", a, b)

    def gt_u(self, a: Operand, b: Operand) -> Value:
        """`a > b`, with both read as unsigned."""
        return self._on_integers("gt_u", a, b)

    def ge_u(self, a: Operand, b: Operand) -> Value:
        """`a >= b`, with both read as unsigned."""
        return self._on_integers("ge_u", a, b)

    def shr_u(self, a: Operand, count: Operand) -> Value:
        """`a >> count`, bringing in zeros at the top of a's own type."""
        return self._shift("shr_u", a, count)

    def rotl(self, a: Operand, count: Operand) -> Value:
        """Rotate the 32 or 64 bits of `a` to the left."""
        return self._shift("rotl", a, count)

    def rotr(self, a: Operand, count: Operand) -> Value:
        """Rotate the 32 or 64 bits of `a` to the right."""
        return self._shift("rotr", a, count)

    def clz(self, a: Operand) -> Value:
        """How many zeros lead the 32 or 64 bits of `a`."""
        return self._on_integers("clz", a)

    def ctz(self, a: Operand) -> Value:
        """How many zeros end the 32 or 64 bits of `a`."""
        return self._on_integers("ctz", a)

    def popcnt(self, a: Operand) -> Value:
        """How many of the 32 or 64 bits of `a` are ones."""
        return self._on_integers("popcnt", a)

    def _on_integers(self, name: str, *operands: Operand) -> Value:
        body, kind, what = self._cursor.body, type_of(*operands), f"an argument of {name}"
        if kind not in WIDTHS:
            raise TypeError(f"{name} needs integers, not {kind}")
        taken = []
        for operand in operands:
            if kind == "i64" and isinstance(operand, Value) and operand.type == "i32":
                operand = operand._unary("extend32_u", "i64")  # unsigned, it widens with zeros
            taken.append(body.take(operand, kind, what))
        gives = OPS[PREFIXES[kind] + name].gives or kind
        return compute(body, PREFIXES[kind] + name, None, taken, gives)

    def _shift(self, name: str, a: Operand, count: Operand) -> Value:
        """The width is that of `a`, whatever the type of the count."""
        kind = type_of(a)
        if kind not in WIDTHS or type_of(count) not in WIDTHS:
            raise TypeError(f"{name} needs integers, not {type_of(a, count)}")
        body, what = self._cursor.body, f"an argument of {name}"
        pair = body.take(a, kind, what), body.take(count, "i64", what)
        return compute(body, PREFIXES[kind] + name, None, pair, kind)

    def _extreme(self, name: str, comparison: str, best: Operand, *others: Operand) -> Value:
        body, kind, what = self._cursor.body, type_of(best, *others), f"an argument of {name}"
        for other in others:
            pair = body.take(best, kind, what), body.take(other, kind, what)
            if kind in WIDTHS:
                wins = compute(body, PREFIXES[kind] + comparison, None, pair, "i32")
                choices = [body.take(best, kind, what), body.take(other, kind, what)]
                best = compute(body, "select", None, [*choices, body.take(wins, None, what)], kind)
            else:
                best = compute(body, PREFIXES[kind] + name, None, pair, kind)
        assert isinstance(best, Value)
        return best
