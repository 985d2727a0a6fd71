"""The printed form and the text form of values. Long ones are put together in the work memory."""

from __future__ import annotations

from typing import Any

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import (
    DIGITS,
    DIGITS_END,
    EXACT_INTEGERS,
    HEADER,
    LIST,
    SPARE,
    STORAGE,
    STRING,
)
from jitvm.frontends.script.runtime.heap import allocate, cell_at, safepoint
from jitvm.frontends.script.runtime.kit import (
    PairRoutine,
    Runtime,
    as_float,
    in_group,
    procedure,
    routine,
    tag_of,
)
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.strings import interned, new_string, of_byte

SINGLES = {cells.NULL: "null", cells.FALSE: "false", cells.TRUE: "true"}
LONGEST_NUMERAL = 24
SIGNIFICANT = 14  # digits of a fraction


def start_text(rt: Runtime) -> None:
    rt.state["cursor"].set(0)


@procedure
def put_bytes(rt: Runtime, start: Variable, length: Variable) -> None:
    cursor = rt.state["cursor"]
    rt.reserve(rt.work, cursor + length)
    rt.work.copy(cursor, start, length, rt.heap)
    cursor += length


@procedure
def put_string(rt: Runtime, string: Variable) -> None:
    put_bytes(rt, rt.storage(string), rt.length(string))


def put(rt: Runtime, *pieces: Operand | str) -> None:
    for piece in pieces:
        put_string(rt, rt.string(piece) if isinstance(piece, str) else piece)


@routine
def finish_text(rt: Runtime) -> Value:
    """It never collects, as that needs the work memory."""
    string, first = new_string(rt, rt.state["cursor"], collects=False)
    rt.heap.copy(first, 0, rt.state["cursor"], rt.work)
    return interned(rt, string)


def _is_whole(rt: Runtime, cell: Value) -> Any:
    number = as_float(cell)
    return rt.b.all(number * number < EXACT_INTEGERS**2, lambda: rt.op("f64.trunc", number) == number)


def _write_digit(rt: Runtime, at: Variable, left: Variable) -> None:
    tens = rt.b.div_u(left, 10)
    at -= 1
    rt.put(at, 0, left - tens * 10 + ord("0"), "u8")
    left.set(tens)


@routine
def spell(rt: Runtime, number: Variable, at: Variable) -> Value:
    """Write a number so that it ends at `at`, and return where it starts."""
    b, x = rt.b, as_float(number)
    left = b.variable("left", rt.op("f64.to_i64_sat", abs(x)))
    with b.if_(b.any(left.to("f64") != abs(x), lambda: left >= int(EXACT_INTEGERS))):
        places = b.variable("places", 0)
        digits, scale = significant_digits(rt, number)
        with b.if_(digits < 0):
            length = rt.host("script.spell", x)
            rt.heap.copy(at - length, DIGITS, length)
            b.return_(at - length)
        left.set(digits)
        places.set(scale)
        with b.while_(lambda: b.all(places, lambda: b.rem_u(left, 10) == 0)):
            left.set(b.div_u(left, 10))
            places -= 1
        with b.if_(places):
            with b.for_(places):
                _write_digit(rt, at, left)
            at -= 1
            rt.put(at, 0, ord("."), "u8")
    with b.while_():
        _write_digit(rt, at, left)
        with b.if_(left == 0):
            b.break_()
    rt.put(at - 1, 0, ord("-"), "u8")
    return at - (x < 0.0)


@PairRoutine
def significant_digits(rt: Runtime, number: Variable) -> None:
    """A number's first digits as an integer, and how many of them follow the point.

    The integer is -1 if the number needs an exponent, or is too near a tie for a float to tell which way
    it rounds. Scaling errs by at most 2^-7, since each power of ten used is exact.
    """
    b, size, least = rt.b, abs(as_float(number)), 10.0 ** (SIGNIFICANT - 1)
    with b.if_((size >= 1e-4) & (size < least) == 0):
        b.return_(-1, 0)
    scale, places = b.variable("scale", 1.0), b.variable("places", 0)
    with b.while_(lambda: size * scale < least / 1000):
        scale *= 10_000.0
        places += 4
    with b.while_(lambda: size * scale < least):
        scale *= 10.0
        places += 1
    scaled = size * scale
    nearest = rt.op("f64.nearest", scaled)
    b.return_(b.select(abs(scaled - nearest) < 0.49, rt.op("f64.to_i64_sat", nearest), -1), places)


@routine
def numeral(rt: Runtime, number: Variable) -> Value:
    """The text of a number. Its digits are written straight into the string, at its end."""
    b, size = rt.b, HEADER + SPARE + LONGEST_NUMERAL
    start = allocate(rt, size)
    end = start + size
    first = spell(rt, number, end)
    length = end - first
    with b.if_(length == 1):
        b.return_(of_byte(rt.get(first, 0, "u8")))
    rt.put(start, HEADER, length)
    rt.put(start, HEADER + STORAGE, first)
    return cell_at(start, STRING)


def descend(rt: Runtime, depth: Variable, *pairs: tuple[Variable, Variable]) -> None:
    """Go one list deeper, and trap if the walk has come round to where it was.

    Each pair is a list and a landmark: the list that was met at the last depth that is a power of two.
    A walk that goes round for ever must meet its landmark once the depth is past the cycle's length.
    """
    b = rt.b
    again = b.all(*(lambda items=items, landmark=landmark: items == landmark for items, landmark in pairs))
    b.trap("stack overflow: a list contains itself", when=again)
    depth += 1
    with b.if_(depth & depth - 1 == 0):
        for items, landmark in pairs:
            landmark.set(items)


@procedure
def put_value(rt: Runtime, value: Variable, depth: Variable, landmark: Variable, *, form: str) -> None:
    b = rt.b
    with b.if_(rt.is_number(value)):
        start = spell(rt, value, DIGITS_END)
        put_bytes(rt, start, DIGITS_END - start)
    with b.elif_(lambda: tag_of(value) == STRING):
        put(rt, *(('"', value, '"') if form == "text" else (value,)))
    with b.elif_(lambda: tag_of(value) == LIST):
        descend(rt, depth, (value, landmark))
        put(rt, "[")
        with b.for_(rt.length(value)) as index:
            with b.if_(index):
                put(rt, ", ")
            put_value(rt, rt.get(item_address(rt, value, index)), depth, landmark, form=form)
        put(rt, "]")
    with b.else_(), b.switch(value):
        for cell, word in SINGLES.items():
            with b.case(cell):
                put(rt, word)
        with b.case():
            put(rt, "Unknown") if form == "text" else put_object(rt, value)


@procedure
def put_object(rt: Runtime, value: Variable) -> None:
    b = rt.b
    with b.if_(in_group(value, cells.CLOSURES)):
        put(rt, "<fn ", rt.get(value, cells.CLOSURE_NAME, "u32"), ">")
    with b.elif_(lambda: in_group(value, cells.INSTANCES)):
        put(rt, "<instance of ", rt.get(rt.get(value)), ">")
    with b.else_(), b.switch(tag_of(value)):
        with b.case(cells.MAP):
            put(rt, "{map}")
        with b.case(cells.CLASS):
            put(rt, "<class ", rt.get(value), ">")
        with b.case(cells.MODULE):
            put(rt, "<module '", rt.get(rt.get(value)), "'>")
        with b.case(cells.ITERATOR):
            put(rt, "<iterator>")
        with b.case(cells.FILE):
            put(rt, b.select(rt.get(value), rt.string("<file 'open'>"), rt.string("<file 'closed'>")))
        with b.case(cells.BOUND):
            with b.if_(in_group(rt.get(value), cells.CLOSURES)):
                put(rt, "<bound method ", rt.get(rt.get(value), cells.CLOSURE_NAME, "u32"), ">")
            with b.else_():
                put(rt, "<bound native method>")
        with b.case():
            put(rt, "<cfunc>")


@routine
def text_of(rt: Runtime, value: Variable) -> Value:
    b = rt.b
    with b.if_(tag_of(value) == STRING):
        b.return_(value)
    with b.if_(rt.is_number(value)):
        b.return_(numeral(rt, value))
    safepoint(rt)
    start_text(rt)
    put_value(rt, value, 0, 0, form="text")
    return finish_text(rt)


@procedure
def print_string(rt: Runtime, string: Variable) -> None:
    rt.heap.write(rt.storage(string), rt.length(string))
    rt.b.print()


@procedure
def print_number(rt: Runtime, number: Variable) -> None:
    b = rt.b
    with b.if_(_is_whole(rt, number)):
        rt.op("print", rt.op("f64.to_i64_sat", as_float(number)))
    with b.else_():
        start = spell(rt, number, DIGITS_END)
        rt.heap.write(start, DIGITS_END - start)
        b.print()


@procedure
def print_value(rt: Runtime, value: Variable) -> None:
    b = rt.b
    with b.if_(rt.is_number(value)):
        print_number(rt, value)
    with b.elif_(lambda: tag_of(value) == STRING):
        print_string(rt, value)
    with b.else_():
        start_text(rt)
        put_value(rt, value, 0, 0, form="printed")
        rt.work.write(0, rt.state["cursor"])
        b.print()
