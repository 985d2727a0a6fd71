"""The methods of lists and strings, and the functions `iter`, `next` and `gc.collect`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from jitvm.builder import Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import FILE, ITERATOR, LIST, MAP, NULL, STRING, UNSET, boxed
from jitvm.frontends.script.interface import GC_MODES
from jitvm.frontends.script.runtime.containers import item_at
from jitvm.frontends.script.runtime.heap import collect, new_record, safepoint
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Routine, Runtime, as_boolean, as_cell, routine, tag_of
from jitvm.frontends.script.runtime.lists import append, new_list, pop, sliced
from jitvm.frontends.script.runtime.strings import change_case, character, copied, search, trim
from jitvm.frontends.script.runtime.text import finish_text, put, put_bytes, start_text

FILE_METHODS = ("read", "readLine", "write", "close")
ITERATOR_POSITION = 8


@routine
def substring(rt: Runtime, string: Variable, start: Variable, end: Variable) -> Value:
    with rt.b.if_(rt.is_number(start) == 0):
        rt.fail("bad argument: sub needs a number to start at, not {0}", start)
    return sliced(rt, string, start, rt.b.select(rt.is_number(end), end, NULL), NULL)


@routine
def find_text(rt: Runtime, string: Variable, wanted: Variable) -> Value:
    return as_cell(rt.b.select(tag_of(wanted) == STRING, lambda: search(rt, string, wanted, 0), -1))


@routine
def split(rt: Runtime, string: Variable, separator: Variable) -> Value:
    b = rt.b
    with b.if_(tag_of(separator) != STRING):
        rt.fail("bad argument: split needs a string, not {0}", separator)
    pieces = new_list(rt, 4)
    text, length = rt.storage(string), rt.length(string)
    with b.if_(rt.length(separator) == 0):
        with rt.each(text, text + length, 1) as at:
            append(rt, pieces, character(rt, at))
        b.return_(pieces)
    start = b.variable("start", 0)
    with b.while_(lambda: start <= length):
        found = search(rt, string, separator, start)
        end = b.select(found < 0, length, found)
        append(rt, pieces, copied(rt, text + start, end - start))
        start.set(end + rt.length(separator))
    return pieces


@routine
def replace(rt: Runtime, string: Variable, old: Variable, new: Variable) -> Value:
    b = rt.b
    with b.if_(b.any(tag_of(old) != STRING, lambda: tag_of(new) != STRING, lambda: rt.length(old) == 0)):
        b.return_(string)
    safepoint(rt)
    start_text(rt)
    start = b.variable("start", 0)
    with b.while_():
        found = search(rt, string, old, start)
        put_bytes(rt, rt.storage(string) + start, b.select(found < 0, rt.length(string), found) - start)
        with b.if_(found < 0):
            b.break_()
        put(rt, new)
        start.set(found + rt.length(old))
    return finish_text(rt)


class Method(NamedTuple):
    """`forms` has the code for each number of arguments, and `otherwise` for the rest."""

    receiver: int
    forms: dict[int, Callable[..., Any]]
    otherwise: Callable[[Runtime, Value], Value]
    gives_number: bool = False


def _length(rt: Runtime, receiver: Value) -> Value:
    return as_cell(rt.length(receiver))


def _refusing(usage: str) -> Callable[[Runtime, Value], Value]:
    def refuse(rt: Runtime, receiver: Value) -> Value:
        rt.b.trap(f"bad argument: the call must be {usage}")
        return receiver

    return refuse


METHODS = {
    "push": Method(
        LIST, {1: lambda rt, *both: as_cell(append(rt, *both))}, _refusing("push(value, ...)"), True
    ),
    "pop": Method(LIST, {}, pop),
    "size": Method(LIST, {}, _length, True),
    "len": Method(STRING, {}, _length, True),
    "upper": Method(STRING, {}, lambda rt, string: change_case(rt, string, first="a")),
    "lower": Method(STRING, {}, lambda rt, string: change_case(rt, string, first="A")),
    "trim": Method(STRING, {}, trim),
    "sub": Method(
        STRING,
        {1: lambda rt, string, start: substring(rt, string, start, NULL), 2: substring},
        _refusing("sub(start) or sub(start, end)"),
    ),
    "find": Method(STRING, {1: find_text}, lambda rt, _: as_cell(rt.b.constant(-1.0)), True),
    "split": Method(STRING, {1: split}, _refusing("split(separator)")),
    "replace": Method(STRING, {2: replace}, lambda _, string: string),
}


def apply_method(rt: Runtime, name: str, receiver: Value, arguments: list[Value]) -> Any:
    """The code of a call whose arguments are at hand."""
    method = METHODS[name]
    if name == "push" and arguments:
        for argument in arguments[:-1]:
            append(rt, receiver, argument)
        arguments = arguments[-1:]
    form = method.forms.get(len(arguments))
    return form(rt, receiver, *arguments) if form else method.otherwise(rt, receiver)


@routine
def builtin_method(rt: Runtime, receiver: Variable, count: Variable, *, name: str) -> Value:
    """The same, for a method that was first taken as a value."""
    b, method = rt.b, METHODS[name]
    if name == "push":
        with b.for_(count) as index:
            append(rt, receiver, rt.argument(index))
        return b.select(count, lambda: _length(rt, receiver), lambda: method.otherwise(rt, receiver))
    for arity, form in method.forms.items():
        with b.if_(count == arity):
            b.return_(form(rt, receiver, *map(rt.argument, range(arity))))
    return method.otherwise(rt, receiver)


def method_cell(rt: Runtime, name: str) -> int:
    return boxed(cells.BUILTIN_METHOD, builtin_method.version(rt, name=name).number)


@routine
def new_iterator(rt: Runtime, receiver: Variable, count: Variable) -> Value:
    b = rt.b
    with b.if_(count != 1):
        b.return_(NULL)
    subject = rt.argument(0)
    with b.if_(b.all(*(lambda tag=tag: tag_of(subject) != tag for tag in (LIST, MAP, FILE)))):
        rt.fail("not iterable: iter needs a list, a map or a file, not {0}", subject)
    return new_record(rt, subject, 0, tag=ITERATOR)


@routine
def next_item(rt: Runtime, receiver: Variable, count: Variable) -> Value:
    b, iterator = rt.b, rt.argument(0)
    with b.if_((count != 1) | (tag_of(iterator) != ITERATOR)):
        b.return_(NULL)
    subject, position = rt.get(iterator), rt.get(iterator, ITERATOR_POSITION)
    if "fs" in rt.plan.standard:
        with b.if_(tag_of(subject) == FILE):
            b.return_(call_service(rt, "next", subject))
    item = item_at(rt, subject, position)
    with b.if_(item == UNSET):
        b.return_(NULL)
    rt.put(iterator, ITERATOR_POSITION, position + 1)
    return item


@routine
def collect_now(rt: Runtime, receiver: Variable, count: Variable) -> Value:
    allowed = rt.state("mode") != GC_MODES.index("off")
    with rt.b.if_(allowed):
        rt.state("due").set(1)
        collect(rt)
    return as_boolean(allowed)


PREDEFINED = {"iter": new_iterator, "next": next_item}


def function_cell(rt: Runtime, function: Routine) -> int:
    return boxed(cells.BUILTIN, function.version(rt).number)
