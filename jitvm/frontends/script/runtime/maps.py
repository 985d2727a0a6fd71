"""Maps: entries in the order of their insertion, and after them an open-addressed index of their addresses.

A whole number is its own hash, so that runs of them fall in order. The high bits of a hash are
stirred in only after a collision.
"""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import (
    BYTES,
    EMPTY,
    HASH,
    HEADER,
    LENGTH,
    MAP,
    MAP_INDEX,
    MAP_MASK,
    MAP_SIZE,
    STORAGE,
    STRING,
    boxed,
)
from jitvm.frontends.script.runtime.heap import allocate, new_record
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, as_float, procedure, routine, tag_of, tagged
from jitvm.frontends.script.runtime.strings import compute_hash, same_bytes

ENTRY, VALUE = 16, 8
LEAST_ENTRIES = 4
MINUS_ZERO = -1 << 63


def new_map(rt: Runtime) -> Value:
    return new_record(rt, 0, boxed(BYTES, EMPTY), EMPTY, 0, tag=MAP)


@routine
def probe(rt: Runtime, table: Variable, key: Variable, hashed: Variable, *, keys: str) -> None:
    """The address of the key's entry; or, negated, that of the free place in the index where it belongs."""
    b, heap = rt.b, rt.heap
    index, mask, slot = rt.get(table, MAP_INDEX), rt.get(table, MAP_MASK), b.variable("slot", hashed)
    with b.while_():
        place = index + ((slot & mask) << 2)
        entry = heap.load(place, "u32")
        with b.if_(entry == 0):
            b.return_(-place)
        found = heap.load(entry)
        with b.if_(found == key):
            b.return_(entry)
        if keys == "strings":
            alike = b.all(
                tag_of(found) == STRING,
                lambda: rt.get(found) == rt.get(key),  # the lengths and the hashes, at once
                lambda: same_bytes(rt, rt.storage(found), rt.storage(key), rt.length(key)),
            )
            with b.if_(alike):
                b.return_(entry)
        hashed.set(rt.op("shr_u", hashed, 5))
        slot.set(slot * 5 + hashed + 1)


@routine
def find(rt: Runtime, table: Variable, key: Variable) -> Value:
    """As `probe`, for any key."""
    b, number = rt.b, as_float(key)
    with b.if_(number * number < 2.0**126):
        whole = rt.op("f64.to_i64_sat", number)
        exact = whole.to("f64")
        with b.if_(exact == number):
            b.return_(probe(rt, table, as_cell(exact), whole, keys="cells"))
    with b.if_(tag_of(key) == STRING):
        known = rt.get(key, HASH, "u32")
        b.return_(
            probe(rt, table, key, b.select(known, known, lambda: compute_hash(rt, key)), keys="strings")
        )
    with b.if_(rt.is_number(key)):
        rt.fail("invalid map key {0}: a number must be whole, and below 2^63", key)
    return probe(rt, table, key, rt.address(key) >> 3, keys="cells")


@routine
def map_get(rt: Runtime, table: Variable, key: Variable) -> Value:
    entry = find(rt, table, key)
    with rt.b.if_(entry < 0):
        rt.fail("key not found: {0}", key)
    return rt.heap.load(entry + VALUE)


@procedure
def map_set(rt: Runtime, table: Variable, key: Variable, value: Variable) -> None:
    b, heap = rt.b, rt.heap

    def next_entry() -> Value:
        return rt.storage(table) + (rt.length(table) << 3)

    with b.if_(next_entry() == rt.get(table, MAP_INDEX)):
        rebuild(rt, table)
    found = find(rt, table, key)
    with b.if_(found > 0):
        heap.store(found + VALUE, value)
        b.return_()
    entry = next_entry()
    heap.store(entry, b.select(key == MINUS_ZERO, 0, key))
    heap.store(entry + VALUE, value)
    rt.put(table, LENGTH, rt.length(table) + 2)
    heap.store(-found, entry, "u32")


@procedure
def rebuild(rt: Runtime, table: Variable) -> None:
    """Move the entries to storage with room for more, and index them."""
    heap = rt.heap
    used = rt.length(table)
    capacity = rt.larger(1 << 64 - rt.op("clz", used >> 1), LEAST_ENTRIES)
    entries = allocate(rt, capacity * (ENTRY + 8) + HEADER)  # two places in the index for each entry
    index = entries + capacity * ENTRY
    heap.copy(entries, rt.storage(table), used * 8)
    heap.fill(index, 0, capacity * 8)
    # The map changes in one step at the end, so a run that is stopped meanwhile leaves it whole.
    draft = allocate(rt, MAP_SIZE)
    heap.store(draft + LENGTH, used)
    heap.store(draft + STORAGE, tagged(BYTES, entries))
    heap.store(draft + MAP_INDEX, index)
    heap.store(draft + MAP_MASK, capacity * 2 - 1)
    with rt.each(entries, entries + used * 8, ENTRY) as entry:
        heap.store(-find(rt, draft, heap.load(entry)), entry, "u32")
    heap.copy(rt.address(table), draft, MAP_SIZE - HEADER)
