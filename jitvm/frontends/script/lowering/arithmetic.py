"""The inline code of operators and tests.

Every value but a number is a NaN, so `x == x` tests for a number without leaving the float registers.
A number that really is NaN takes the slow path, which gives the same answer.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial

from jitvm.builder import Value
from jitvm.frontends.script.cells import FALSE, LIST, SINGLE, STRING
from jitvm.frontends.script.lowering.window import BOOLEAN, NUMBER, Held, Window
from jitvm.frontends.script.runtime import operators, text
from jitvm.frontends.script.runtime.kit import as_cell, as_float

# The kinds of which two different cells can be equal.
BY_CONTENT = (0, STRING, LIST)


def _require_numbers(window: Window, left: Held, right: Held, sign: str) -> tuple[Value, Value]:
    doubts = [as_float(held.cell) != as_float(held.cell) for held in (left, right) if held.kind != NUMBER]
    if doubts:
        with window.rt.b.if_(doubts[0] | doubts[1] if len(doubts) > 1 else doubts[0]):
            operators.require_numbers(window.rt, left.cell, right.cell, sign=sign)
        window.numbers.update((left.cell, right.cell))
    return as_float(left.cell), as_float(right.cell)


def _numeric(sign: str, apply: Callable[[Value, Value], Value]) -> Callable[[Window, Held, Held], Held]:
    return lambda window, left, right: Held(
        as_cell(apply(*_require_numbers(window, left, right, sign))), NUMBER
    )


def as_text(window: Window, held: Held) -> Held:
    return held if held.kind == STRING else Held(text.text_of(window.rt, held.cell), STRING)


def add(window: Window, left: Held, right: Held) -> Held:
    rt = window.rt
    if STRING in (left.kind, right.kind):
        return Held(
            operators.join_strings(rt, as_text(window, left).cell, as_text(window, right).cell), STRING
        )
    total = as_float(left.cell) + as_float(right.cell)
    if left.kind == right.kind == NUMBER:
        return Held(as_cell(total), NUMBER)
    return Held(rt.b.select(total == total, as_cell(total), lambda: operators.add(rt, left.cell, right.cell)))


def divide(window: Window, left: Held, right: Held) -> Held:
    rt = window.rt
    if NUMBER in (left.kind, right.kind):
        dividend, divisor = _require_numbers(window, left, right, "/")
        if not right.detail:
            rt.b.trap("division by zero", when=divisor == 0.0)
        return Held(as_cell(dividend / divisor), NUMBER)
    quotient = as_float(left.cell) / as_float(right.cell)
    finite = quotient - quotient == 0.0
    return Held(rt.b.select(finite, as_cell(quotient), lambda: operators.divide(rt, left.cell, right.cell)))


def remainder(window: Window, left: Held, right: Held) -> Held:
    rt, dividend = window.rt, as_float(left.cell)
    general = partial(operators.remainder, rt, left.cell, right.cell)
    window.numbers.update((left.cell, right.cell))
    if right.kind != NUMBER or not right.detail or not right.detail.is_integer():
        return Held(general(), NUMBER)
    # A reciprocal that errs upward never gives too small a quotient. One that is too large turns the
    # remainder's sign. Otherwise, for a small dividend, every step is exact.
    divisor = abs(right.detail)
    rest = dividend - rt.op("f64.trunc", dividend * math.nextafter(1 / divisor, math.inf)) * divisor
    exact = (dividend * dividend < operators.SMALL_SQUARED) & (rest * dividend >= 0.0)
    return Held(rt.b.select(exact, as_cell(rest), general), NUMBER)


def negate(window: Window, held: Held) -> Held:
    number = as_float(held.cell)
    if held.kind != NUMBER:
        with window.rt.b.if_(number != number):
            operators.require_number(window.rt, held.cell)
    return Held(as_cell(number * -1.0), NUMBER)  # flipping the sign bit would move it out of its register


BINARY = {
    "ADD": add,
    "SUB": _numeric("-", operator.sub),
    "MUL": _numeric("*", operator.mul),
    "DIV": divide,
    "MOD": remainder,
}


def compare(window: Window, op: str, left: Held, right: Held) -> Value:
    """1 or 0."""
    if op != "EQ":
        first, second = _require_numbers(window, left, right, "a comparison")
        return first < second if op == "LT" else first <= second
    if NUMBER in (left.kind, right.kind):
        return as_float(left.cell) == as_float(right.cell)
    if left.kind in BY_CONTENT and right.kind in BY_CONTENT:
        return operators.equal(window.rt, left.cell, right.cell)
    return left.cell == right.cell


def is_falsy(window: Window, held: Held) -> Value:
    """1 or 0."""
    if held.kind == NUMBER:
        return as_float(held.cell) == 0.0
    if held.kind == BOOLEAN:
        return held.cell == FALSE
    null_or_false = held.cell | 1 == FALSE
    return null_or_false if held.kind == SINGLE else null_or_false | (as_float(held.cell) == 0.0)
