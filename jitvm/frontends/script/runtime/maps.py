"""Maps: entries in the order of their insertion, and an open-addressed index of where their values are.

A whole number is its own hash, so that runs of them fall in order. The high bits of a hash are stirred
in only after a collision.

A removed entry keeps its place, with UNSET as its key, until the map is next rebuilt. So that a loop over
the map can go on after that, a map that has closed such gaps keeps a serial number for each place.

A literal whose keys are all literal strings is a copy of a template. Until it gains a key it shares the
template's index, which so serves as its hidden class.
"""

from __future__ import annotations

import struct
from collections.abc import Callable

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import (
    BYTES,
    DRAFT,
    HASH,
    HEADER,
    LENGTH,
    MAP,
    NULL,
    PAYLOAD,
    STORAGE,
    STRING,
    UNSET,
    Image,
)
from jitvm.frontends.script.runtime.heap import allocate, cell_at, safepoint
from jitvm.frontends.script.runtime.kit import Routine, Runtime, as_cell, as_float, procedure, routine, tag_of
from jitvm.frontends.script.runtime.strings import compute_hash, hashed_constant, same_bytes

# A map's parts, of 32 bits each. LENGTH, ROOM and REMOVED count cells, and MASK bytes of the index.
MASK, INDEX, REMOVED, ROOM, SERIALS = 4, 16, 20, 24, 28
MAP_SIZE = HEADER + 32
FIRST_ENTRY = MAP_SIZE  # of a copy of a template, whose storage is straight after it
ENTRY, VALUE = 16, 8
LEAST_ENTRIES = 4
FEW = 32  # below this many entries, a map grows fourfold
KEYS = ("string", "number", "other")  # each kind has its own versions of the routines, and "any" chooses


def lay_out_template(image: Image, keys: tuple[bytes, ...]) -> tuple[int, int]:
    """The addresses of a template's header and of its index. Its values are null."""
    places = [0] * (1 << (2 * len(keys)).bit_length())
    mask, entries = 4 * len(places) - 4, []
    for number, key in enumerate(keys):
        cell, hashed = hashed_constant(image, key)
        entries += [cell, NULL]
        slot = hashed & mask
        while places[slot >> 2]:
            hashed >>= 5
            slot = slot * 5 + hashed + 4 & mask
        places[slot >> 2] = number * ENTRY + VALUE
    index = image.reserve(BYTES, 4 * len(places))
    struct.pack_into(f"<{len(places)}I", image.data, image.offset(index), *places)
    table = image.object(MAP, [len(entries) | mask << 32, 0, index & PAYLOAD, len(entries)])
    image.object(BYTES, entries)
    return (table & PAYLOAD) - HEADER, index & PAYLOAD


@routine
def new_map(rt: Runtime, template: Variable, size: Variable) -> Value:
    """`size` is that of the template and its storage together."""
    start = allocate(rt, size)
    rt.heap.copy(start, template, size)
    rt.put(start, HEADER + STORAGE, cell_at(start, BYTES, MAP_SIZE))
    return cell_at(start, MAP)


@routine
def empty_map(rt: Runtime) -> Value:
    """With room for a few entries, as it is about to get some."""
    index = MAP_SIZE + HEADER + LEAST_ENTRIES * ENTRY
    size = index + LEAST_ENTRIES * 8
    start = allocate(rt, size, header=MAP_SIZE)
    rt.put(start, HEADER, LEAST_ENTRIES * 8 - 4 << 32)
    rt.put(start, HEADER + STORAGE, cell_at(start, BYTES, MAP_SIZE))
    rt.put(start, HEADER + INDEX, start + index)
    rt.put(start, HEADER + ROOM, LEAST_ENTRIES * 2)
    rt.put(start, MAP_SIZE, size - MAP_SIZE)
    for offset in range(index, size, 8):
        rt.put(start, offset, 0)
    return cell_at(start, MAP)


def _probe(
    rt: Runtime,
    table: Value,
    key: Variable,
    keys: str,
    found: Callable[[Value], object],
    missing: Callable[[Value], object],
    reuses: bool = False,
) -> None:
    """Call `found` with the address of the key's value, or `missing` with its place in the index.

    Both must return. A probe that `reuses` offers the place of a removed entry, if it passed one.
    """
    b = rt.b
    hashed = b.variable("hashed")
    if keys == "string":
        hashed.set(rt.get(key, HASH, "u32"))
        with b.if_(hashed == 0):
            hashed.set(compute_hash(rt, key))
    elif keys == "number":
        number = as_float(key)
        whole = rt.op("f64.to_i64_sat", number)
        exact = whole.to("f64")
        with b.if_(b.any(exact != number, lambda: number * number >= 2.0**126)):
            rt.fail("invalid map key {0}: a number must be whole, and below 2^63", key)
        key.set(as_cell(exact))  # -0 becomes 0
        hashed.set(whole << 2)
    else:
        hashed.set(rt.address(key) >> 1)
    slot = b.variable("slot", hashed)
    vacated = b.variable("vacated") if reuses else None
    with b.while_():
        slot &= rt.get(table, MASK, "u32")
        place = rt.get(table, INDEX, "u32") + slot
        offset = rt.get(place, 0, "u32")
        with b.if_(offset == 0):
            missing(place if vacated is None else b.select(vacated, vacated, place))
        at = rt.storage(table) + offset
        held = rt.get(at - VALUE)
        with b.if_(held == key):
            found(at)
        if keys == "string":
            alike = b.all(
                tag_of(held) == STRING,
                lambda: rt.get(held) == rt.get(key),  # the lengths and the hashes, at once
                lambda: same_bytes(rt, rt.storage(held), rt.storage(key), rt.length(key)),
            )
            with b.if_(alike):
                found(at)
        if vacated is not None:
            vacated.set(b.select(held == UNSET, place, vacated))
        hashed.set(b.shr_u(hashed, 5))
        slot.set(slot * 5 + hashed + 4)


def _by_kind(rt: Runtime, specialised: Routine, table: Value, key: Value, *more: Value) -> None:
    def go(keys: str) -> None:
        result = specialised(rt, table, key, *more, keys=keys)
        rt.b.return_(*[result] * specialised.results)

    with rt.b.if_(tag_of(key) == STRING):
        go("string")
    with rt.b.if_(rt.is_number(key)):
        go("number")
    go("other")


@routine
def find(rt: Runtime, table: Variable, key: Variable, *, keys: str) -> None:
    """The address of the key's value; or, negated, that of the free place in the index where it belongs."""
    if keys == "any":
        return _by_kind(rt, find, table, key)
    return _probe(rt, table, key, keys, rt.b.return_, lambda place: rt.b.return_(-place))


@routine
def map_get(rt: Runtime, table: Variable, key: Variable, *, keys: str) -> None:
    if keys == "any":
        return _by_kind(rt, map_get, table, key)
    return _probe(
        rt,
        table,
        key,
        keys,
        lambda at: rt.b.return_(rt.get(at)),
        lambda _: rt.fail("key not found: {0}", key),
    )


@procedure
def map_set(rt: Runtime, table: Variable, key: Variable, value: Variable, *, keys: str) -> None:
    b = rt.b

    def replace(at: Value) -> None:
        rt.put(at, 0, value)
        b.return_()

    def insert(place: Value) -> None:
        used = rt.length(table)
        with b.if_(used == rt.get(table, ROOM, "u32")):
            safepoint(rt)
            rebuild(rt, table)
            map_set(rt, table, key, value, keys=keys)
            b.return_()
        offset = used << 3
        entry = rt.storage(table) + offset
        rt.put(entry, 0, UNSET)  # until all else is in place, in case the run is stopped for good
        rt.put(entry, VALUE, value)
        rt.put(table, LENGTH, used + 2, "u32")
        rt.put(place, 0, offset + VALUE, "u32")
        rt.put(entry, 0, key)
        b.return_()

    if keys == "any":
        return _by_kind(rt, map_set, table, key, value)
    return _probe(rt, table, key, keys, replace, insert, reuses=True)


@routine
def map_remove(rt: Runtime, table: Variable, at: Variable) -> Value:
    """Take out what `find` gave, if it found anything. 1 or 0."""
    with rt.b.if_(at < 0):
        rt.b.return_(0)
    rt.put(at - VALUE, 0, UNSET)
    rt.put(at, 0, NULL)
    rt.put(table, REMOVED, rt.get(table, REMOVED, "u32") + 2, "u32")
    return rt.b.constant(1)


def size_of(rt: Runtime, table: Value) -> Value:
    return rt.length(table) - rt.get(table, REMOVED, "u32") >> 1


def _serial(rt: Runtime, table: Value, place: Value) -> Value:
    serials = rt.get(table, SERIALS, "u32")
    return rt.b.select(serials, lambda: rt.get(serials + (place << 3)), place)


@procedure
def rebuild(rt: Runtime, table: Variable) -> None:
    """Move the entries to storage with room for more, and index them. It never collects."""
    b, count, used = rt.b, size_of(rt, table), rt.length(table) >> 1
    wanted = b.max(count + b.select(count < FEW, count, count >> 1), LEAST_ENTRIES - 1)
    capacity = 1 << 64 - b.clz(wanted)
    numbered = (rt.get(table, REMOVED, "u32") | rt.get(table, SERIALS, "u32")) != 0
    size = capacity * (ENTRY + 8) + b.select(numbered, (capacity << 3) + 8, 0)  # two places for each entry
    start = allocate(rt, size + HEADER, collects=False)
    entries = start + HEADER
    index = entries + capacity * ENTRY
    serials = b.select(numbered, index + (capacity << 3), 0)
    rt.heap.fill(index, 0, capacity << 3)
    # The map changes in one step at the end, so a run that is stopped meanwhile leaves it whole.
    rt.put(DRAFT, MASK, (capacity << 3) - 4, "u32")
    rt.put(DRAFT, STORAGE, cell_at(start, BYTES))
    rt.put(DRAFT, INDEX, index)
    rt.put(DRAFT, ROOM, capacity << 1 | serials << 32)
    offset = b.variable("offset", 0)
    with rt.each(0, used, 1) as place:
        entry = rt.storage(table) + place * ENTRY
        key = rt.get(entry)
        with b.if_(key != UNSET):
            rt.put(entries + offset, 0, key)
            rt.put(entries + offset, VALUE, rt.get(entry, VALUE))
            rt.put(-find(rt, DRAFT, key, keys="any"), 0, offset + VALUE, "u32")
            with b.if_(numbered):
                rt.put(serials + (offset >> 1), 0, _serial(rt, table, place))
            offset += ENTRY
    with b.if_(numbered):
        kept = offset >> 4
        shift = _serial(rt, table, used) - kept
        with rt.each(kept, capacity + 1, 1) as place:
            rt.put(serials + (place << 3), 0, place + shift)
    rt.put(DRAFT, LENGTH, offset >> 3, "u32")
    rt.heap.copy(rt.address(table), DRAFT, MAP_SIZE - HEADER)


def next_key(rt: Runtime, table: Value, position: Value) -> None:
    """Return the first key whose serial number is `position` or more, and the position after it."""
    b, used, serials = rt.b, rt.length(table) >> 1, rt.get(table, SERIALS, "u32")
    place = b.variable("place", position)
    with b.if_(serials):
        place.set(0)
        high = b.variable("high", used)
        with b.while_(lambda: place < high):
            middle = place + high >> 1
            with b.if_(rt.get(serials + (middle << 3)) < position):
                place.set(middle + 1)
            with b.else_():
                high.set(middle)
    with b.while_(lambda: place < used):
        key = rt.get(rt.storage(table) + (place << 4))
        with b.if_(key != UNSET):
            b.return_(key, _serial(rt, table, place) + 1)
        place += 1
    b.return_(UNSET, position)
