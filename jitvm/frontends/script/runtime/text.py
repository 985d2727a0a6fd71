"""The printed form and the text form of values. Long ones are put together in the work memory."""

from __future__ import annotations

from typing import Any

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import DIGITS, DIGITS_END, EXACT_INTEGERS, LIST, SPARE, STRING
from jitvm.frontends.script.runtime.heap import safepoint
from jitvm.frontends.script.runtime.kit import Runtime, as_float, in_group, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.strings import copied, new_string

SINGLES = {cells.NULL: "null", cells.FALSE: "false", cells.TRUE: "true"}


def start_text(rt: Runtime) -> None:
    rt.state("cursor").set(0)


@procedure
def put_bytes(rt: Runtime, start: Variable, length: Variable) -> None:
    cursor = rt.state("cursor")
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
    string = new_string(rt, rt.state("cursor"))
    rt.heap.copy(rt.address(string, SPARE), 0, rt.state("cursor"), rt.work)
    return string


def _is_whole(rt: Runtime, cell: Value) -> Any:
    number = as_float(cell)
    return rt.b.all(number * number < EXACT_INTEGERS**2, lambda: rt.op("f64.trunc", number) == number)


@routine
def spell(rt: Runtime, number: Variable) -> Value:
    """Write a number so that it ends at DIGITS_END, and return where it starts."""
    b, heap = rt.b, rt.heap
    with b.if_(_is_whole(rt, number) == 0):
        length = rt.host("script.spell", as_float(number))
        heap.copy(DIGITS_END - length, DIGITS, length)
        b.return_(DIGITS_END - length)
    whole = rt.op("f64.to_i64_sat", as_float(number))
    left, at = b.variable("left", abs(whole)), b.variable("at", DIGITS_END)
    with b.while_():
        tens = rt.op("div_u", left, 10)
        at -= 1
        heap.store(at, left - tens * 10 + ord("0"), "u8")
        left.set(tens)
        with b.if_(left == 0):
            b.break_()
    heap.store(at - 1, ord("-"), "u8")
    return at + (whole >> 63)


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
        start = spell(rt, value)
        put_bytes(rt, start, DIGITS_END - start)
    with b.elif_(lambda: tag_of(value) == STRING):
        put(rt, *(('"', value, '"') if form == "text" else (value,)))
    with b.elif_(lambda: tag_of(value) == LIST):
        descend(rt, depth, (value, landmark))
        put(rt, "[")
        with b.for_(rt.length(value)) as index:
            with b.if_(index):
                put(rt, ", ")
            put_value(rt, rt.heap.load(item_address(rt, value, index)), depth, landmark, form=form)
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
    safepoint(rt)
    with b.if_(rt.is_number(value)):
        start = spell(rt, value)
        b.return_(copied(rt, start, DIGITS_END - start))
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
        rt.heap.write(DIGITS, rt.host("script.spell", as_float(number)))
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
        rt.work.write(0, rt.state("cursor"))
        b.print()
