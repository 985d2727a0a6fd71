"""Strings: making, joining, comparing and hashing them, and their methods."""

from __future__ import annotations

from itertools import accumulate

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import BYTES, HASH, HEADER, SPARE, STORAGE, STRING
from jitvm.frontends.script.runtime.heap import allocate, safepoint
from jitvm.frontends.script.runtime.kit import Runtime, routine, tag_of, tagged

LONG = 64  # bytes; a string that grows past this gets room to grow further
CHARACTER_SIZE = 32
MIXER = 0x9E37_79B9_7F4A_7C15  # 2**64 over the golden ratio
HASHED = 1 << 31  # in every hash, so that 0 can mean none yet


@routine
def new_string(rt: Runtime, length: Variable) -> Value:
    """Its bytes are yet to be written."""
    string = allocate(rt, length + (HEADER + SPARE + 7) & -8)
    rt.heap.store(string, length)
    rt.heap.store(string + STORAGE, string + SPARE)
    return tagged(STRING, string)


@routine
def copied(rt: Runtime, start: Variable, length: Variable) -> Value:
    return assembled(rt, (start, length))


def assembled(rt: Runtime, *pieces: tuple[Value, Value]) -> Value:
    """A new string of these pieces of the heap, each an address and a length."""
    *offsets, total = accumulate(length for _, length in pieces)
    string = new_string(rt, total)
    first = rt.address(string, SPARE)
    for target, (start, length) in zip([first, *(first + offset for offset in offsets)], pieces, strict=True):
        rt.heap.copy(target, start, length)
    return string


def character(rt: Runtime, address: Value) -> Value:
    """The string of the one byte there. All 256 are constants."""
    if not rt.characters:
        rt.characters = min([rt.image.new_string(bytes([byte])) for byte in range(256)])
    return rt.heap.load(address, "u8").to("i64") * CHARACTER_SIZE + rt.characters


@routine
def concatenate(rt: Runtime, left: Variable, right: Variable) -> Value:
    kept, added = rt.length(left), rt.length(right)
    with rt.b.if_(kept >= LONG):
        rt.b.return_(extend(rt, left, right))
    return assembled(rt, (rt.storage(left), kept), (rt.storage(right), added))


@routine
def extend(rt: Runtime, left: Variable, right: Variable) -> Value:
    """Join so that `s += piece` takes time in proportion to the piece.

    Long strings keep their bytes apart, with spare room after them. The new string shares those
    bytes and takes the room over; the old one is still their first part, and so unchanged.
    """
    b, heap = rt.b, rt.heap
    kept, added = rt.length(left), rt.length(right)
    total = kept + added
    storage, spare = b.variable("storage", rt.get(left, STORAGE)), b.variable("spare")
    with b.if_(b.all(tag_of(storage) == BYTES, lambda: rt.get(left, SPARE) >= added)):
        spare.set(rt.get(left, SPARE) - added)
        rt.put(left, SPARE, 0)
    with b.else_():
        spare.set(kept >> 1)
        storage.set(tagged(BYTES, allocate(rt, total + spare + (HEADER + 7) & -8)))
        heap.copy(rt.address(storage), rt.storage(left), kept)
    heap.copy(rt.address(storage, kept), rt.storage(right), added)
    string = allocate(rt, HEADER + SPARE + 8)
    heap.store(string, total)
    heap.store(string + STORAGE, storage)
    heap.store(string + SPARE, spare)
    return tagged(STRING, string)


def _first_bytes(word: Value, count: Value) -> Value:
    return word & (1 << count * 8) - 1


@routine
def same_bytes(rt: Runtime, one: Variable, other: Variable, length: Variable) -> Value:
    b, heap = rt.b, rt.heap
    with b.while_(lambda: length >= 8):
        with b.if_(heap.load(one) != heap.load(other)):
            b.return_(0)
        one += 8
        other += 8
        length -= 8
    return _first_bytes(heap.load(one) ^ heap.load(other), length) == 0


@routine
def compute_hash(rt: Runtime, string: Variable) -> Value:
    b = rt.b
    at, left = b.variable("at", rt.storage(string)), b.variable("left", rt.length(string))
    mixed = b.variable("mixed", left)
    with b.while_(lambda: left >= 8):
        mixed.set(rt.op("rotl", (mixed ^ rt.heap.load(at)) * MIXER, 32))
        at += 8
        left -= 8
    mixed.set((mixed ^ _first_bytes(rt.heap.load(at), left)) * MIXER)
    mixed.set(rt.op("shr_u", (mixed ^ rt.op("shr_u", mixed, 32)) * MIXER, 32) | HASHED)
    rt.put(string, HASH, mixed, "u32")
    return mixed


@routine
def search(rt: Runtime, string: Variable, wanted: Variable, start: Variable) -> Value:
    """The offset of the first `wanted` from `start` on, or -1."""
    b, length = rt.b, rt.length(wanted)
    with b.if_(length == 0):
        b.return_(start)
    text, pattern = rt.storage(string), rt.storage(wanted)
    first = rt.heap.load(pattern, "u8")
    with (
        rt.each(text + start, text + rt.length(string) - length + 1, 1) as at,
        b.if_(b.all(rt.heap.load(at, "u8") == first, lambda: same_bytes(rt, at, pattern, length))),
    ):
        b.return_(at - text)
    return b.constant(-1)


@routine
def change_case(rt: Runtime, string: Variable, *, first: str) -> Value:
    """Flip the case of the 26 letters that start at `first`."""
    safepoint(rt)
    changed = copied(rt, rt.storage(string), rt.length(string))
    with rt.each(rt.storage(changed), rt.storage(changed) + rt.length(changed), 1) as at:
        byte = rt.heap.load(at, "u8")
        rt.heap.store(at, byte ^ rt.below(byte - ord(first), 26) << 5, "u8")
    return changed


@routine
def trim(rt: Runtime, string: Variable) -> Value:
    b = rt.b

    def is_blank(address: Value) -> Value:
        byte = rt.heap.load(address, "u8")
        return (byte == ord(" ")) | rt.below(byte - ord("\t"), len("\t\n\v\f\r"))

    safepoint(rt)
    start = b.variable("start", rt.storage(string))
    end = b.variable("end", start + rt.length(string))
    with b.while_(lambda: b.all(start < end, lambda: is_blank(start))):
        start += 1
    with b.while_(lambda: b.all(start < end, lambda: is_blank(end - 1))):
        end -= 1
    return copied(rt, start, end - start)
