"""What the operators do when their inline paths, which are for ordinary numbers, do not apply."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import DIGITS_END, LIST, STRING
from jitvm.frontends.script.runtime.heap import safepoint
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, as_float, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.strings import assembled, concatenate, same_bytes
from jitvm.frontends.script.runtime.text import descend, spell, text_of

SMALL_SQUARED = 2.0**104


@procedure
def require_numbers(rt: Runtime, left: Variable, right: Variable, *, sign: str) -> None:
    with rt.b.if_(rt.is_number(left) & rt.is_number(right) == 0):
        rt.fail(f"the operands of {sign} must be numbers, not {{0}} and {{1}}", left, right)


@procedure
def require_number(rt: Runtime, value: Variable) -> None:
    with rt.b.if_(rt.is_number(value) == 0):
        rt.fail("the operand of - must be a number, not {0}", value)


@routine
def join_strings(rt: Runtime, left: Variable, right: Variable) -> Value:
    safepoint(rt)
    return concatenate(rt, left, right)


@routine
def interpolate(rt: Runtime, before: Variable, value: Variable, after: Variable) -> Value:
    """A value's text between two strings. A number's digits go straight to their place."""
    b = rt.b
    with b.if_(rt.is_number(value)):
        safepoint(rt)
        digits = spell(rt, value)
        first, last = ((rt.storage(string), rt.length(string)) for string in (before, after))
        b.return_(assembled(rt, first, (digits, DIGITS_END - digits), last))
    value.set(text_of(rt, value))
    with b.if_(rt.length(before)):
        value.set(join_strings(rt, before, value))
    return b.select(rt.length(after), lambda: join_strings(rt, value, after), value)


@routine
def add(rt: Runtime, left: Variable, right: Variable) -> Value:
    with rt.b.if_((tag_of(left) == STRING) | (tag_of(right) == STRING)):
        rt.b.return_(join_strings(rt, text_of(rt, left), text_of(rt, right)))
    require_numbers(rt, left, right, sign="+")
    return as_cell(as_float(left) + as_float(right))


@routine
def divide(rt: Runtime, left: Variable, right: Variable) -> Value:
    with rt.b.if_((tag_of(left) == STRING) & (tag_of(right) == STRING)):
        rt.b.return_(call_service(rt, "/", left, right))
    require_numbers(rt, left, right, sign="/")
    rt.b.trap("division by zero", when=as_float(right) == 0.0)
    return as_cell(as_float(left) / as_float(right))


@routine
def remainder(rt: Runtime, left: Variable, right: Variable) -> Value:
    b, x, y = rt.b, as_float(left), as_float(right)
    with b.if_(b.all(x * x < SMALL_SQUARED, lambda: y - rt.op("f64.trunc", y) == 0.0, lambda: y != 0.0)):
        # The quotient is too far from the next whole number to be rounded to it, and the rest is exact.
        b.return_(as_cell(x - rt.op("f64.trunc", x / y) * y))
    require_numbers(rt, left, right, sign="%")
    b.trap("division by zero", when=y == 0.0)
    return as_cell(rt.host("fmod", x, y))


@routine
def equal(rt: Runtime, left: Variable, right: Variable) -> Value:
    """1 or 0."""
    b = rt.b
    with b.if_(as_float(left) == as_float(left)):
        b.return_(as_float(left) == as_float(right))
    with b.if_(left == right):
        b.return_(rt.is_number(left) == 0)
    tag = tag_of(left)
    with b.if_(tag != tag_of(right)):
        b.return_(0)
    with b.if_(tag == STRING):
        length = rt.length(left)
        b.return_(
            b.all(
                length == rt.length(right),
                lambda: same_bytes(rt, rt.storage(left), rt.storage(right), length),
            )
        )
    return b.all(tag == LIST, lambda: equal_lists(rt, left, right, 0, 0, 0))


@routine
def equal_lists(
    rt: Runtime, left: Variable, right: Variable, depth: Variable, left_mark: Variable, right_mark: Variable
) -> Value:
    b = rt.b
    with b.if_(rt.length(left) != rt.length(right)):
        b.return_(0)
    descend(rt, depth, (left, left_mark), (right, right_mark))
    with b.for_(rt.length(left)) as index:
        one, other = (rt.heap.load(item_address(rt, items, index)) for items in (left, right))
        same = b.select(
            (tag_of(one) == LIST) & (tag_of(other) == LIST) & (one != other),
            lambda: equal_lists(rt, one, other, depth, left_mark, right_mark),
            lambda: equal(rt, one, other),
        )
        with b.if_(same == 0):
            b.return_(0)
    return b.constant(1)
