"""What the operators do when their inline paths, which are for ordinary numbers, do not apply."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import LIST, STRING
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, as_float, routine, tag_of
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.strings import join, same_text
from jitvm.frontends.script.runtime.text import descend, text_of

EXACT_SQUARED = 2.0**106


def require_numbers(rt: Runtime, left: Value, right: Value, sign: str) -> None:
    with rt.b.if_(rt.is_number(left) & rt.is_number(right) == 0):
        refuse_operands(rt, left, right, sign)


def refuse_operands(rt: Runtime, left: Value, right: Value, sign: str) -> None:
    rt.fail(f"the operands of {sign} must be numbers, not {{0}} and {{1}}", left, right)


def whole_part(rt: Runtime, dividend: Value, divisor: Value) -> Value:
    """What a whole divisor goes into without a remainder, provided that this comes out below 2^53.

    It is then exact, and the quotient was too far from the next whole number to be rounded up to it.
    """
    return rt.op("f64.trunc", dividend / divisor) * divisor


@routine
def add(rt: Runtime, left: Variable, right: Variable) -> Value:
    with rt.b.if_((tag_of(left) == STRING) | (tag_of(right) == STRING)):
        rt.b.return_(join(rt, text_of(rt, left), text_of(rt, right)))
    require_numbers(rt, left, right, "+")
    return as_cell(as_float(left) + as_float(right))


@routine
def divide(rt: Runtime, left: Variable, right: Variable) -> Value:
    with rt.b.if_((tag_of(left) == STRING) & (tag_of(right) == STRING)):
        rt.b.return_(call_service(rt, "/", left, right))
    require_numbers(rt, left, right, "/")
    rt.b.trap("division by zero", when=as_float(right) == 0.0)
    return as_cell(as_float(left) / as_float(right))


@routine
def remainder(rt: Runtime, left: Variable, right: Variable) -> Value:
    b, x, y = rt.b, as_float(left), as_float(right)
    part = whole_part(rt, x, y)
    with b.if_(b.all(part * part < EXACT_SQUARED, lambda: rt.op("f64.trunc", y) == y)):
        b.return_(as_cell(x - part))
    require_numbers(rt, left, right, "%")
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
        b.return_(same_text(rt, left, right))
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
        one, other = (rt.get(item_address(rt, items, index)) for items in (left, right))
        same = b.select(
            (tag_of(one) == LIST) & (tag_of(other) == LIST) & (one != other),
            lambda: equal_lists(rt, one, other, depth, left_mark, right_mark),
            lambda: equal(rt, one, other),
        )
        with b.if_(same == 0):
            b.return_(0)
    return b.constant(1)
