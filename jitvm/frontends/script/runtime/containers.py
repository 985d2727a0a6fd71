"""Indexing and iterating over any value: the general paths behind the inline ones."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import LIST, MAP, STRING, UNSET
from jitvm.frontends.script.runtime.kit import PairRoutine, Runtime, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import checked_index, item_address
from jitvm.frontends.script.runtime.maps import map_get, map_set, next_key
from jitvm.frontends.script.runtime.strings import character


@routine
def get_index(rt: Runtime, container: Variable, key: Variable) -> Value:
    b, tag = rt.b, tag_of(container)
    with b.if_(tag == MAP):
        b.return_(map_get(rt, container, key, keys="any"))
    with b.if_(tag == STRING):
        b.return_(character(rt, rt.storage(container) + checked_index(rt, key, rt.length(container))))
    with b.if_(tag != LIST):
        rt.fail("cannot index {0}", container)
    return rt.get(item_address(rt, container, checked_index(rt, key, rt.length(container))))


@procedure
def set_index(rt: Runtime, container: Variable, key: Variable, value: Variable) -> None:
    b = rt.b
    with b.if_(tag_of(container) == MAP):
        map_set(rt, container, key, value, keys="any")
        b.return_()
    with b.if_(tag_of(container) != LIST):
        rt.fail("cannot index {0} to assign: only lists and maps can be changed", container)
    rt.put(item_address(rt, container, checked_index(rt, key, rt.length(container))), 0, value)


@PairRoutine
def item_at(rt: Runtime, subject: Variable, position: Variable) -> None:
    """The item, key or character at a position, or UNSET past the end; and the position after it."""
    b, tag = rt.b, tag_of(subject)
    with b.if_(tag == MAP):
        next_key(rt, subject, position)
    with b.if_((tag != LIST) & (tag != STRING)):
        rt.fail("not iterable: {0}", subject)
    with b.if_(position >= rt.length(subject)):
        b.return_(UNSET, position)
    with b.if_(tag == STRING):
        b.return_(character(rt, rt.storage(subject) + position), position + 1)
    b.return_(rt.get(item_address(rt, subject, position)), position + 1)
