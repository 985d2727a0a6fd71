"""The longer methods of strings, lists and maps, and iterators."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import FILE, ITERATOR, LIST, MAP, NULL, STRING, UNSET
from jitvm.frontends.script.runtime.containers import item_at
from jitvm.frontends.script.runtime.heap import record, safepoint
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Runtime, routine, tag_of
from jitvm.frontends.script.runtime.lists import LEAST_CAPACITY, append, item_address, new_list
from jitvm.frontends.script.runtime.maps import ENTRY, size_of
from jitvm.frontends.script.runtime.strings import character, piece, search
from jitvm.frontends.script.runtime.text import finish_text, put, put_bytes, put_value, start_text

ITERATOR_POSITION = 8


@routine
def split(rt: Runtime, string: Variable, separator: Variable) -> Value:
    b, length = rt.b, rt.length(string)
    with b.if_(rt.length(separator) == 0):
        characters = new_list(rt, length)
        with rt.each(0, length, 1) as at:
            append(rt, characters, character(rt, rt.storage(string) + at))
        b.return_(characters)
    pieces = new_list(rt, LEAST_CAPACITY)
    start = b.variable("start", 0)
    with b.while_(lambda: start <= length):
        found = search(rt, string, separator, start)
        end = b.select(found < 0, length, found)
        append(rt, pieces, piece(rt, string, start, end - start))
        start.set(end + rt.length(separator))
    return pieces


@routine
def replace(rt: Runtime, string: Variable, old: Variable, new: Variable) -> Value:
    b = rt.b
    with b.if_(b.any(tag_of(old) != STRING, lambda: tag_of(new) != STRING, lambda: rt.length(old) == 0)):
        b.return_(string)
    found = b.variable("found", search(rt, string, old, 0))
    with b.if_(found < 0):
        b.return_(string)
    safepoint(rt)
    start_text(rt)
    start = b.variable("start", 0)
    with b.while_(lambda: found >= 0):
        put_bytes(rt, rt.storage(string) + start, found - start)
        put(rt, new)
        start.set(found + rt.length(old))
        found.set(search(rt, string, old, start))
    put_bytes(rt, rt.storage(string) + start, rt.length(string) - start)
    return finish_text(rt)


@routine
def join_items(rt: Runtime, items: Variable, separator: Variable) -> Value:
    b = rt.b
    safepoint(rt)
    start_text(rt)
    with b.for_(rt.length(items)) as index:
        with b.if_(b.all(index, lambda: rt.length(separator))):
            put_bytes(rt, rt.storage(separator), rt.length(separator))
        item = rt.get(item_address(rt, items, index))
        with b.if_(tag_of(item) == STRING):
            put_bytes(rt, rt.storage(item), rt.length(item))
        with b.else_():
            put_value(rt, item, 0, 0, form="text")
    return finish_text(rt)


@routine
def keys_of(rt: Runtime, table: Variable) -> Value:
    keys = new_list(rt, size_of(rt, table))
    with rt.each(0, rt.length(table) << 3, ENTRY) as at:
        key = rt.get(rt.storage(table) + at)
        with rt.b.if_(key != UNSET):
            append(rt, keys, key)
    return keys


@routine
def new_iterator(rt: Runtime, subject: Variable) -> Value:
    with rt.b.if_(rt.b.all(*(lambda tag=tag: tag_of(subject) != tag for tag in (LIST, MAP, FILE)))):
        rt.fail("not iterable: iter needs a list, a map or a file, not {0}", subject)
    return record(rt, ITERATOR, subject, 0)


@routine
def next_item(rt: Runtime, iterator: Variable) -> Value:
    b = rt.b
    with b.if_(tag_of(iterator) != ITERATOR):
        b.return_(NULL)
    subject = rt.get(iterator)
    with b.if_(tag_of(subject) == FILE):
        b.return_(call_service(rt, "next", subject))
    item, position = item_at(rt, subject, rt.get(iterator, ITERATOR_POSITION))
    rt.put(iterator, ITERATOR_POSITION, position)
    return b.select(item == UNSET, NULL, item)
