"""The routines that lead every script's Program."""

from __future__ import annotations

from interp.parts import Parts
from jitvm.frontends.script.runtime import (
    collector,
    containers,
    heap,
    host,
    lists,
    maps,
    methods,
    operators,
    strings,
    text,
)
from jitvm.frontends.script.runtime.kit import Runtime


def build_prelude(counting: bool) -> Parts:
    """These, and all that they call. Each is common enough to be worth having at hand, and compiled."""
    rt = Runtime("<prelude>", "", counting)
    strings.lay_out_short_strings(rt.image)
    for listed in (
        *(collector.visit, lists.filled, lists.substring, maps.new_map, maps.empty_map, maps.map_remove),
        *(containers.get_index, containers.set_index, containers.item_at),
        *(operators.add, operators.divide, operators.remainder, operators.equal, text.print_value),
        *(strings.change_case, strings.trim, strings.comes_before),
        *(methods.split, methods.replace, methods.join_items, methods.keys_of),
    ):
        listed.version(rt)
    for count in range(1, 5):
        heap.new_record.version(rt, count)
        host.pass_arguments.version(rt, count - 1)
    for count in range(1, strings.MOST_PIECES):
        strings.join.version(rt, count)
    rt.build_routines()
    rt.preload({})
    return Parts(**rt.b.fields())
