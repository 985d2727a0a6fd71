"""Reading a number from a string."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import EXACT_INTEGERS, NULL
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, routine
from jitvm.frontends.script.runtime.strings import trim

EXACT_POWER = 22  # of ten, in a float
TOO_LARGE = 1 << 56


@routine
def read_number(rt: Runtime, string: Variable) -> Value:
    """A decimal numeral's value, or null.

    If its digits and its power of ten are both exact floats, one operation rounds it right (Clinger's
    fast path). The host rounds any other.
    """
    b = rt.b
    string.set(trim(rt, string))
    at = b.variable("at", rt.storage(string))
    end = at + rt.length(string)

    def accept(*letters: str) -> Value:
        byte = rt.get(at, 0, "u8")
        found = (at < end) & b.any(*(lambda letter=letter: byte == ord(letter) for letter in letters))
        at.set(at + found)
        return found

    def sign() -> Value:
        return b.select(accept("+"), 1, lambda: 1 - 2 * accept("-"))

    def add_digits(total: Variable) -> Value:
        """Returns how many there were."""
        first = at.get()
        with b.while_(lambda: at < end):
            digit = rt.get(at, 0, "u8") - ord("0")
            with b.if_(rt.below(digit, 10) == 0):
                b.break_()
            total.set(b.min(total * 10 + digit, TOO_LARGE))
            at.set(at + 1)
        return at - first

    digits, exponent, places = b.variable("digits", 0), b.variable("exponent", 0), b.variable("places", 0)
    direction = sign().to("f64")
    before_point = add_digits(digits)
    with b.if_(accept(".")):
        places.set(add_digits(digits))
    with b.if_(before_point + places == 0):
        b.return_(NULL)
    with b.if_(accept("e", "E")):
        way = sign()
        with b.if_(add_digits(exponent) == 0):
            b.return_(NULL)
        exponent *= way
    with b.if_(at != end):
        b.return_(NULL)
    exponent -= places
    with b.if_((digits > int(EXACT_INTEGERS)) | (abs(exponent) > EXACT_POWER)):
        b.return_(call_service(rt, "number", string))
    power = b.variable("power", 1.0)
    with b.for_(abs(exponent)):
        power *= 10.0
    exact = digits.to("f64") * direction
    return as_cell(b.select(exponent < 0, lambda: exact / power, lambda: exact * power))
