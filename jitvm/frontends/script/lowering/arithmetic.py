"""The inline code of operators and tests.

Every value but a number is a NaN, so a sum or a quotient that is not NaN shows that both operands were
numbers. One that really is NaN takes the slow path, which gives the same answer.
"""

from __future__ import annotations

import math
from functools import partial, reduce
from operator import and_, or_

from jitvm.builder import Value
from jitvm.frontends.script.cells import FALSE, NULL
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering.dispatch import choose, either, is_among, require
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.lowering.window import joined
from jitvm.frontends.script.runtime import operators, strings, text
from jitvm.frontends.script.runtime.kit import as_cell, as_float


def _numbers(rt: Unit, left: Held, right: Held, sign: str) -> tuple[Value, Value]:
    tests = [is_among(rt, held, t.NUMBER) for held in (left, right) if not held.within(t.NUMBER)]
    if tests:
        with rt.b.if_(reduce(and_, tests) == 0):
            operators.refuse_operands(rt, left.cell, right.cell, sign)
    return as_float(left.cell), as_float(right.cell)


def as_text(rt: Unit, held: Held) -> Held:
    if held.within(t.STRING):
        return held
    return Held((text.numeral if held.within(t.NUMBER) else text.text_of)(rt, held.cell), t.MADE)


def add(rt: Unit, left: Held, right: Held) -> Held:
    """Its operands may be in pieces, and so may its result: `a + b + c` makes one string."""
    if left.within(t.NUMBER) and right.within(t.NUMBER):
        return Held(as_cell(as_float(left.cell) + as_float(right.cell)), t.NUMBER)
    if left.pieces or right.pieces or left.within(t.STRING) or right.within(t.STRING):
        pieces = [piece for held in (left, right) for piece in held.pieces or [as_text(rt, held)]]
        pieces = [piece for piece in pieces if piece.constant != b""] or pieces[:1]
        while len(pieces) > strings.MOST_PIECES:
            first = tuple(pieces[: strings.MOST_PIECES])
            pieces[: strings.MOST_PIECES] = [joined(rt, Held(left.cell, pieces=first))]
        # The type is the one that inference gives it, which a SHORT piece alone would not have.
        only = pieces[0]._replace(types=t.MADE, constant=None)
        return Held(rt.b.constant(NULL), t.MADE, pieces=tuple(pieces)) if pieces[1:] else only
    if not (left.types | right.types) & t.STRING:
        first_number, second_number = _numbers(rt, left, right, "+")
        return Held(as_cell(first_number + second_number), t.NUMBER)
    total = as_float(left.cell) + as_float(right.cell)
    return Held(
        either(rt, total == total, lambda: as_cell(total), partial(operators.add, rt, left.cell, right.cell))
    )


def subtract(rt: Unit, left: Held, right: Held) -> Held:
    first, second = _numbers(rt, left, right, "-")
    return Held(as_cell(first - second), t.NUMBER)


def multiply(rt: Unit, left: Held, right: Held) -> Held:
    first, second = _numbers(rt, left, right, "*")
    return Held(as_cell(first * second), t.NUMBER)


def divide(rt: Unit, left: Held, right: Held) -> Held:
    if not (left.types & t.STRING and right.types & t.STRING):
        dividend, divisor = _numbers(rt, left, right, "/")
        if not right.constant:
            rt.b.trap("division by zero", when=divisor == 0.0)
        return Held(as_cell(dividend / divisor), t.NUMBER)
    quotient = as_float(left.cell) / as_float(right.cell)
    general = partial(operators.divide, rt, left.cell, right.cell)
    return Held(either(rt, quotient - quotient == 0.0, lambda: as_cell(quotient), general))


def remainder(rt: Unit, left: Held, right: Held) -> Held:
    general = partial(operators.remainder, rt, left.cell, right.cell)
    if not right.within(t.WHOLE):
        return Held(general(), t.NUMBER)
    dividend = as_float(left.cell)
    part = operators.whole_part(rt, dividend, as_float(right.cell))
    if left.within(t.NUMBER) and right.constant and math.frexp(right.constant)[0] == 0.5:
        return Held(as_cell(dividend - part), t.NUMBER)  # a power of two: every step is exact
    exact = part * part < operators.EXACT_SQUARED
    return Held(either(rt, exact, lambda: as_cell(dividend - part), general), t.NUMBER)


def negate(rt: Unit, held: Held) -> Held:
    require(rt, held, t.NUMBER, lambda: rt.fail("the operand of - must be a number, not {0}", held.cell))
    # Flipping the sign bit would move it out of its register.
    return Held(as_cell(as_float(held.cell) * -1.0), t.NUMBER)


BINARY = {"SUB": subtract, "MUL": multiply, "DIV": divide, "MOD": remainder}


def compare(rt: Unit, op: str, left: Held, right: Held) -> Value:
    """1 or 0."""
    if op != "EQ":
        first, second = _numbers(rt, left, right, "a comparison")
        return first < second if op == "LT" else first <= second
    if left.within(t.NUMBER) or right.within(t.NUMBER):
        return as_float(left.cell) == as_float(right.cell)
    if any(left.types & kind and right.types & kind for kind in (t.NUMBER, rt.of["list"])):
        return operators.equal(rt, left.cell, right.cell)
    long = t.MADE | t.LITERAL
    if not (left.types & long and right.types & long and (left.types | right.types) & t.MADE):
        return left.cell == right.cell
    if not right.within(t.STRING):
        left, right = right, left
    if not right.within(t.STRING):
        return rt.b.select(left.cell == right.cell, 1, partial(operators.equal, rt, left.cell, right.cell))

    def same_text() -> Value:
        if right.constant is None:
            return strings.same_text(rt, left.cell, right.cell)
        return rt.b.all(
            rt.length(left.cell) == len(right.constant), lambda: strings.same_text(rt, left.cell, right.cell)
        )

    holds: Value = choose(rt, left, [(t.STRING, same_text)], lambda: rt.b.constant(0), fails=False)
    return holds


def is_falsy(rt: Unit, held: Held) -> Value:
    """1 or 0."""
    tests = []
    if held.types & t.NULL and held.types & t.BOOLEAN:
        tests.append(held.cell | 1 == FALSE)
    elif held.types & (t.NULL | t.BOOLEAN):
        tests.append(held.cell == (NULL if held.types & t.NULL else FALSE))
    if held.types & t.NUMBER:
        tests.append(as_float(held.cell) == 0.0)
    return reduce(or_, tests) if tests else rt.b.constant(0)
