"""Core functions for the instructions that take more than a few, and for setting a module up.

They have no place in the module, so their traps are reported at the caller, and they cost nothing
beyond the instruction that calls them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from interp.instructions import JUMPS, Type
from interp.parts import Row
from jitvm.frontends.wasm.binary import FUNCREF, LIMITS, PAGE_SHIFT
from jitvm.frontends.wasm.layout import CELL_SHIFT, FIRST_TABLE, Layout

# An instruction as (mnemonic, operand) or a mnemonic alone, or ("label", name), or "paid" to cost one.
Item = tuple[str, Any] | str
LONGEST = 512


class Routine(NamedTuple):
    """Its locals are all i64, the parameters first. `size` is at least the number of its items."""

    name: str
    arity: int
    locals: int
    results: tuple[Type, ...]
    items: Callable[[], Iterator[Item]]
    size: int = LONGEST

    def code(self, entry: int) -> list[Row]:
        code: list[Row] = []
        labels = {}
        for item in self.items():
            op, operand = (item, None) if isinstance(item, str) else item
            if op == "label":
                labels[operand] = entry + len(code)
            elif op == "paid":
                code.append(("nop", None, 1, 0))
            else:
                code.append((op, operand, 0, 0))
        return [(op, labels[x] if op in JUMPS else x, cost, 0) for op, x, cost, _ in code]


def routines(layout: Layout) -> list[Routine]:
    module, found = layout.module, []
    if module.memories:
        found.append(Routine("memory.grow", 1, 1, ("i32",), partial(_grow, 0, PAGE_SHIFT)))
    if module.data_count:
        found.append(Routine("data.range", 5, 5, ("i64",) * 3, partial(_segment_range, 0)))
    if module.elements:
        found.append(Routine("elements.range", 5, 5, ("i64",) * 3, partial(_segment_range, CELL_SHIFT)))
    if module.tables:
        found.append(Routine("table.range", 3, 3, ("i64",) * 3, _table_range))
    for index in range(len(module.tables)):
        found += [
            Routine(f"table.set {index}", 2, 2, (), partial(_set, layout, index)),
            Routine(f"table.grow {index}", 2, 4, ("i32",), partial(_grow_table, layout, index)),
            Routine(f"table.fill {index}", 3, 4, (), partial(_fill_table, layout, index)),
        ]
    size = sum(1 for _ in _set_up(layout))
    if size > 1 or not (found or module.functions):  # a program needs at least one function
        found.append(Routine("set up", 0, 0, (), partial(_set_up, layout), size))
    return found


def thunk(index: int, arity: int, results: int) -> list[Row]:
    """An imported function as one of the module's own, for tables and exports."""
    arguments = [("local.get", n, 0, 0) for n in range(arity)]
    return [*arguments, ("call.host", index, 0, 0), ("ret", results, 0, 0)]


def _scaled(local: int, shift: int) -> Iterator[Item]:
    yield from (("local.get", local), "extend32_u", ("push", shift), "shl")


def _try_growing(memory: int, count: int, shift: int) -> Iterator[Item]:
    """Leaves the old size in bytes, or returns -1. Local `count` becomes a number of bytes."""
    yield from _scaled(count, shift)
    yield from (("local.tee", count), ("memory.room", memory), "gt", ("jz", "fits"), ("push", -1), ("ret", 1))
    yield from (("label", "fits"), ("memory.size", memory), ("local.get", count), ("memory.grow", memory))


def _grow(memory: int, shift: int) -> Iterator[Item]:
    yield from _try_growing(memory, 0, shift)
    yield from (("push", shift), "shr", "extend32", ("ret", 1))


def _segment_range(shift: int) -> Iterator[Item]:
    """(to, from, n, the segment's first, its length) -> (to, from, n), for `memory.copy`"""
    yield from (("local.get", 1), "extend32_u", ("local.get", 2), "extend32_u", "add", ("local.get", 4), "gt")
    yield "trap.if", "bad address: out of bounds of the segment"
    yield from (*_scaled(0, shift), *_scaled(1, shift), *_scaled(3, shift), "add", *_scaled(2, shift))
    yield "ret", 3


def _table_range() -> Iterator[Item]:
    """(to, from, n), from elements to bytes"""
    for local in range(3):
        yield from _scaled(local, CELL_SHIFT)
    yield "ret", 3


def _admit(layout: Layout, kind: int, value: Item) -> Iterator[Item]:
    """A call trusts the type in a table's element, so only null or a real reference may become one."""
    if kind == FUNCREF and (real := layout.reference_memory) is not None:
        yield from (value, "extend32_u", ("push", layout.memories[real].size >> CELL_SHIFT), "rem_u")
        yield from (("push", CELL_SHIFT), "shl", ("load", real), value, "ne", value, ("push", 0), "ne", "and")
        yield "trap.if", "bad reference: the host gave a funcref that is no function of this module"


def _set(layout: Layout, table: int) -> Iterator[Item]:
    memory = FIRST_TABLE + table
    yield from _admit(layout, layout.module.tables[table].type, ("local.get", 1))
    yield from (*_scaled(0, CELL_SHIFT), ("local.get", 1), ("store", memory), ("ret", 0))


def _grow_table(layout: Layout, table: int) -> Iterator[Item]:
    memory = FIRST_TABLE + table
    yield from _admit(layout, layout.module.tables[table].type, ("local.get", 0))
    yield from (*_try_growing(memory, 1, CELL_SHIFT), ("local.set", 2), *_fill(memory, 2, 0, 1))
    yield from (("local.get", 2), ("push", CELL_SHIFT), "shr", "extend32", ("ret", 1))


def _fill_table(layout: Layout, table: int) -> Iterator[Item]:
    memory = FIRST_TABLE + table
    yield from _admit(layout, layout.module.tables[table].type, ("local.get", 1))
    yield from (*_scaled(0, CELL_SHIFT), ("local.tee", 0), *_scaled(2, CELL_SHIFT), ("local.tee", 2), "add")
    yield from (("memory.size", memory), "gt", ("trap.if", "bad address: out of bounds of the table"))
    yield from (*_fill(memory, 0, 1, 2), ("ret", 0))


def _fill(memory: int, address: int, value: int, length: int) -> Iterator[Item]:
    """Store one cell, then double what is filled. That needs no loop, which would have to cost."""
    rest = 3  # a local: the bytes still to fill
    yield from (("local.get", length), ("jz", "filled"))
    yield from (("local.get", address), ("local.get", value), ("store", memory))
    for doubling in range(LIMITS["table elements"].bit_length()):
        done = 1 << CELL_SHIFT + doubling
        yield from (("local.get", length), ("push", done), "sub", ("local.tee", rest), ("push", 0), "gt")
        yield from (("jz", "filled"), ("local.get", address), ("push", done), "add", ("local.get", address))
        yield from (("local.get", rest), ("push", done), "over", "over", "lt", "select")
        yield "memory.copy", (memory, memory)
    yield "label", "filled"


def _set_up(layout: Layout) -> Iterator[Item]:
    """What depends on imported globals, or may trap. Each piece costs one, as there may be many."""
    module = layout.module
    for index, (_, _, initial) in enumerate(module.globals):
        if initial and initial.imported:
            yield from ("paid", ("global.get", initial.value), ("global.set", index))
    for segment, place in zip(module.elements, layout.elements, strict=True):
        for index, (value, imported) in enumerate(segment.content, place.first):
            if imported:
                yield from ("paid", *_admit(layout, segment.type, ("global.get", value)))
                yield from (
                    ("push", index << CELL_SHIFT),
                    ("global.get", value),
                    ("store", layout.element_memory),
                )
    for target, offset, source, first, length in layout.copies:
        shift = CELL_SHIFT if target else 0
        yield from ("paid", ("global.get" if offset.imported else "push", offset.value), "extend32_u")
        yield from (("push", shift), "shl", ("push", first << shift), ("push", length << shift))
        yield "memory.copy", (target, source)
    yield "ret", 0
