"""The inline code of indexing lists, strings and maps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from jitvm.builder import Value
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering.dispatch import Arm, Code, choose, either
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.runtime import containers, lists, maps, strings

MOST_TEMPLATES = 2  # that one site tries before it hashes

# Reads or writes at an address, or in an object, and an offset from there.
Access = Callable[[Value, int], Any]


def kind_of_keys(rt: Unit, key: Held) -> str:
    """Which version of a map's routines to use. A literal is hashed now."""
    if isinstance(key.constant, bytes):
        strings.hashed_constant(rt.image, key.constant)
    if key.within(t.STRING) or key.within(t.NUMBER):
        return "string" if key.within(t.STRING) else "number"
    return "any" if key.types & (t.STRING | t.NUMBER) else "other"


def get_index(rt: Unit, container: Held, key: Held) -> Value:
    general = partial(containers.get_index, rt, container.cell, key.cell)
    hashed = partial(maps.map_get, rt, container.cell, key.cell, keys=kind_of_keys(rt, key))
    arms = _arms(rt, container, key, rt.get, hashed, general, gives=True)
    if key.types & t.NUMBER and (container.types & t.MADE or not container.types & rt.of["list"]):

        def character(index: Value) -> Value:
            return strings.character(rt, rt.storage(container.cell) + index)

        arms.append((t.STRING, partial(_if_inside, rt, container, key, character, general, True)))
    found: Value = choose(rt, container, arms[:2], general, fails=False)
    return found


def set_index(rt: Unit, container: Held, key: Held, value: Value) -> None:
    general = partial(containers.set_index, rt, container.cell, key.cell, value)
    hashed = partial(maps.map_set, rt, container.cell, key.cell, value, keys=kind_of_keys(rt, key))
    arms = _arms(
        rt, container, key, lambda at, offset: rt.put(at, offset, value), hashed, general, gives=False
    )
    choose(rt, container, arms, general, fails=False, gives=False)


def _arms(
    rt: Unit, container: Held, key: Held, use: Access, hashed: Code, general: Code, gives: bool
) -> list[Arm]:
    arms: list[Arm] = []
    if key.types & t.NUMBER and container.types & rt.of["list"]:
        arms.append((rt.of["list"], partial(_item, rt, container, key, use, general, gives)))
    if container.types & rt.of["map"]:
        arms.append((rt.of["map"], partial(_entry, rt, container, key, use, hashed, gives)))
    return arms


def _if_inside(
    rt: Unit, whole: Held, key: Held, use: Callable[[Value], Any], general: Code, gives: bool
) -> Any:
    if key.within(t.WHOLE) and key.constant is not None and -(2**28) < key.constant < 0:
        index = rt.length(whole.cell) + int(key.constant)
        return either(rt, index >= 0, lambda: use(index), general, gives)
    index = lists.quick_index(rt, key.cell, whole=not key.types & t.REAL)
    return either(rt, rt.below(index, rt.length(whole.cell)), lambda: use(index), general, gives)


def _item(rt: Unit, items: Held, key: Held, use: Access, general: Code, gives: bool) -> Any:
    if not isinstance(key.constant, float) or not 0 <= key.constant < 2**28:
        return _if_inside(
            rt, items, key, lambda index: use(lists.item_address(rt, items.cell, index), 0), general, gives
        )
    index = int(key.constant)

    def inside() -> Any:
        return use(rt.storage(items.cell), 8 * index)

    sites = rt.atoms.each(items.types & rt.of["list"])
    if all(index < site.what and not rt.facts[site.bit, "shrinks"] for site in sites):
        return inside()
    return either(rt, rt.length(items.cell) > index, inside, general, gives)


def _entry(rt: Unit, table: Held, key: Held, use: Access, hashed: Code, gives: bool) -> Any:
    """A key that the map's literal had is where the literal put it."""
    if not isinstance(key.constant, bytes) or rt.facts.vague:
        return hashed()
    sites, facts = rt.atoms.each(table.types & rt.of["map"]), rt.facts
    offsets = {
        site.what: site.what.index(key.constant) * maps.ENTRY + maps.VALUE
        for site in sites
        if key.constant in site.what
    }
    lasting = all(site.what in offsets and not facts[site.bit, "shrinks"] for site in sites)
    if lasting and len(places := set(offsets.values())) == 1:
        if any(facts[site.bit, "grows"] for site in sites):
            return use(rt.storage(table.cell), places.pop())
        return use(table.cell, maps.FIRST_ENTRY + places.pop())
    code = hashed
    for keys, offset in reversed(list(offsets.items())[:MOST_TEMPLATES]):
        code = partial(
            _if_unchanged,
            rt,
            table.cell,
            keys,
            partial(use, table.cell, maps.FIRST_ENTRY + offset),
            code,
            gives,
        )
    return code()


def _if_unchanged(
    rt: Unit, table: Value, keys: tuple[bytes, ...], usual: Code, rare: Code, gives: bool
) -> Any:
    """One word has the address of the index, and the count of removed entries."""
    return either(rt, rt.get(table, maps.INDEX) == rt.template(keys)[1], usual, rare, gives)
