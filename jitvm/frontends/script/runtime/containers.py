"""Indexing and iterating over any value: the general paths behind the inline ones for lists."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import LIST, MAP, STRING, UNSET
from jitvm.frontends.script.runtime.kit import Runtime, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import checked_index, item_address
from jitvm.frontends.script.runtime.maps import map_get, map_set
from jitvm.frontends.script.runtime.strings import character


@routine
def get_index(rt: Runtime, container: Variable, key: Variable) -> Value:
    b, tag = rt.b, tag_of(container)
    with b.if_(tag == MAP):
        b.return_(map_get(rt, container, key))
    with b.if_(tag == STRING):
        b.return_(character(rt, rt.storage(container) + checked_index(rt, key, rt.length(container))))
    with b.if_(tag != LIST):
        rt.fail("cannot index {0}", container)
    return rt.heap.load(item_address(rt, container, checked_index(rt, key, rt.length(container))))


@procedure
def set_index(rt: Runtime, container: Variable, key: Variable, value: Variable) -> None:
    b = rt.b
    with b.if_(tag_of(container) == MAP):
        map_set(rt, container, key, value)
        b.return_()
    with b.if_(tag_of(container) != LIST):
        rt.fail("cannot index {0} to assign: only lists and maps can be changed", container)
    rt.heap.store(item_address(rt, container, checked_index(rt, key, rt.length(container))), value)


@routine
def item_at(rt: Runtime, subject: Variable, position: Variable) -> Value:
    """The item, key or character at a position, or UNSET past the end."""
    b, tag = rt.b, tag_of(subject)
    with b.if_(tag == MAP):
        position *= 2
    with b.elif_(lambda: (tag != LIST) & (tag != STRING)):
        rt.fail("not iterable: {0}", subject)
    with b.if_(position >= rt.length(subject)):
        b.return_(UNSET)
    with b.if_(tag == STRING):
        b.return_(character(rt, rt.storage(subject) + position))
    return rt.heap.load(item_address(rt, subject, position))
