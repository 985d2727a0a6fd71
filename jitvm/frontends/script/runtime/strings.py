"""Strings: making, joining, comparing, hashing and searching them.

Every string of less than two bytes is one of the SHORT_STRINGS, so comparing with one is comparing cells.
"""

from __future__ import annotations

import struct

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import (
    BYTES,
    HASH,
    HEADER,
    SHORT_SIZE,
    SPARE,
    STORAGE,
    STRING,
    Image,
    short_string,
)
from jitvm.frontends.script.runtime.heap import allocate, cell_at
from jitvm.frontends.script.runtime.kit import Runtime, routine

EMPTY = short_string(b"")
LONG = 64  # bytes; a string that grows past this gets room to grow further
MOST_PIECES = 4  # that are joined at once
MIXER = 0x9E37_79B9_7F4A_7C15  # 2**64 over the golden ratio
HASHED = 1 << 31  # in every hash, so that 0 can mean none yet
ONES, HIGH_BITS = 0x0101_0101_0101_0101, 0x8080_8080_8080_8080


def lay_out_short_strings(image: Image) -> None:
    for text in (*(bytes([byte]) for byte in range(256)), b""):
        cell = image.new_string(text)
        assert cell == short_string(text)


def new_string(rt: Runtime, length: Value, collects: bool = True) -> tuple[Value, Value]:
    """Its cell, and the address where its bytes are yet to be written."""
    start = allocate(rt, length + (HEADER + SPARE + 7) & -8, collects=collects)
    first = start + (HEADER + SPARE)
    rt.put(start, HEADER, length)
    rt.put(start, HEADER + STORAGE, first)
    return cell_at(start, STRING), first


def of_byte(byte: Value) -> Value:
    return (byte.reinterpret("i64") << SHORT_SIZE.bit_length() - 1) + short_string(b"\0")


def character(rt: Runtime, address: Value) -> Value:
    """The string of the one byte there."""
    return of_byte(rt.get(address, 0, "u8"))


@routine
def piece(rt: Runtime, string: Variable, offset: Variable, length: Variable) -> Value:
    b = rt.b
    with b.if_(length < 2):
        b.return_(b.select(length, lambda: character(rt, rt.storage(string) + offset), EMPTY))
    made, first = new_string(rt, length)
    rt.heap.copy(first, rt.storage(string) + offset, length)
    return made


def interned(rt: Runtime, string: Value) -> Value:
    """For a string that was made without regard to its length."""
    length = rt.length(string)
    return rt.b.select(length < 2, lambda: piece(rt, string, 0, length), string)


@routine
def join(rt: Runtime, first: Variable, *others: Variable) -> None:
    b = rt.b
    kept, *lengths = (rt.length(string) for string in (first, *others))
    added = sum(lengths[1:], lengths[0])
    with b.if_(added == 0):
        b.return_(first)
    total = kept + added
    with b.if_(kept == 0):
        for string, length in zip(others, lengths, strict=True):
            with b.if_(length == total):
                b.return_(string)
    made, at = b.variable("made"), b.variable("at")
    with b.if_(kept >= LONG):
        made.set(extend(rt, first, added))
        at.set(rt.storage(made) + kept)
    with b.else_():
        cell, target = new_string(rt, total)
        made.set(cell)
        rt.heap.copy(target, rt.storage(first), kept)
        at.set(target + kept)
    for string, length in zip(others, lengths, strict=True):
        rt.heap.copy(at, rt.storage(string), length)
        if string is not others[-1]:
            at += length
    b.return_(made)


@routine
def extend(rt: Runtime, left: Variable, added: Variable) -> Value:
    """A string that starts as `left`, and has `added` more bytes yet to be written.

    Long strings keep their bytes apart, with spare room after them. The new string shares those bytes and
    takes the room over; the old one is still their first part, and so unchanged. So `s += piece` takes
    time in proportion to the piece.
    """
    b = rt.b
    string = allocate(rt, HEADER + SPARE + 8)
    kept = rt.length(left)
    total = kept + added
    storage, spare = b.variable("storage", rt.get(left, STORAGE)), b.variable("spare")
    with b.if_(b.all(storage < 0, lambda: rt.get(left, SPARE) >= added)):  # a cell, and no bare address
        spare.set(rt.get(left, SPARE) - added)
        rt.put(left, SPARE, 0)
    with b.else_():
        spare.set((kept >> 1) + LONG)
        block = allocate(rt, total + spare + (HEADER + 7) & -8, collects=False)
        rt.heap.copy(block + HEADER, rt.storage(left), kept)
        storage.set(cell_at(block, BYTES))
    rt.put(string, HEADER, total)
    rt.put(string, HEADER + STORAGE, storage)
    rt.put(string, HEADER + SPARE, spare)
    return cell_at(string, STRING)


def _first_bytes(word: Value, count: Value) -> Value:
    return word & (1 << (count << 3)) - 1


def _compare_bytes(rt: Runtime, one: Variable, other: Variable, length: Variable) -> Value:
    b = rt.b
    with b.while_(lambda: length >= 8):
        with b.if_(rt.get(one) != rt.get(other)):
            b.return_(0)
        one += 8
        other += 8
        length -= 8
    return _first_bytes(rt.get(one) ^ rt.get(other), length) == 0


@routine
def same_bytes(rt: Runtime, one: Variable, other: Variable, length: Variable) -> Value:
    return _compare_bytes(rt, one, other, length)


@routine
def same_text(rt: Runtime, one: Variable, other: Variable) -> Value:
    """1 or 0, for two strings."""
    length = rt.b.variable("length", rt.length(one))
    with rt.b.if_(length != rt.length(other)):
        rt.b.return_(0)
    with rt.b.if_(one == other):
        rt.b.return_(1)
    one.set(rt.storage(one))
    other.set(rt.storage(other))
    return _compare_bytes(rt, one, other, length)


@routine
def comes_before(rt: Runtime, one: Variable, other: Variable) -> Value:
    """1 or 0, by the values of their bytes."""
    b, first, second = rt.b, rt.storage(one), rt.storage(other)
    common = b.min(rt.length(one), rt.length(other))
    with rt.each(0, common) as at:
        differing = rt.get(first + at) ^ rt.get(second + at)
        with b.if_(differing):
            at += b.ctz(differing) >> 3
            with b.if_(at < common):
                b.return_(rt.get(first + at, 0, "u8") < rt.get(second + at, 0, "u8"))
    return rt.length(one) < rt.length(other)


@routine
def compute_hash(rt: Runtime, string: Variable) -> Value:
    b = rt.b
    at, left = b.variable("at", rt.storage(string)), b.variable("left", rt.length(string))
    mixed = b.variable("mixed", left)
    with b.while_(lambda: left >= 8):
        mixed.set(b.rotl((mixed ^ rt.get(at)) * MIXER, 32))
        at += 8
        left -= 8
    mixed.set((mixed ^ _first_bytes(rt.get(at), left)) * MIXER)
    mixed.set(b.shr_u((mixed ^ b.shr_u(mixed, 32)) * MIXER, 32) | HASHED)
    rt.put(string, HASH, mixed, "u32")
    return mixed


def hashed_constant(image: Image, text: bytes) -> tuple[int, int]:
    """The cell of a string among the constants, with its hash in place, and that hash."""
    mixed, word = len(text), (1 << 64) - 1
    for at in range(0, len(text) + 1, 8):
        mixed = (mixed ^ int.from_bytes(text[at : at + 8], "little")) * MIXER & word
        if at + 8 <= len(text):
            mixed = (mixed << 32 | mixed >> 32) & word
    mixed = ((mixed ^ mixed >> 32) * MIXER & word) >> 32 | HASHED
    cell = image.string(text)
    struct.pack_into("<I", image.data, image.offset(cell) + HASH, mixed)
    return cell, mixed


@routine
def search(rt: Runtime, string: Variable, wanted: Variable, start: Variable) -> Value:
    """The offset of the first `wanted` from `start` on, or -1. It looks at eight bytes at once."""
    b, length = rt.b, rt.length(wanted)
    with b.if_(length == 0):
        b.return_(start)
    text, pattern = rt.storage(string), rt.storage(wanted)
    firsts = rt.get(pattern, 0, "u8").reinterpret("i64") * ONES
    at, last = b.variable("at", text + start), text + rt.length(string) - length
    with b.while_(lambda: at <= last):
        word = rt.get(at) ^ firsts
        zeros = word - ONES & ~word & HIGH_BITS  # the lowest bit of these is in the first byte that is zero
        with b.if_(zeros == 0):
            at += 8
            b.continue_()
        at += b.ctz(zeros) >> 3
        with b.if_(at > last):
            b.break_()
        with b.if_(b.any(length == 1, lambda: same_bytes(rt, at, pattern, length))):
            b.return_(at - text)
        at += 1
    return b.constant(-1)


@routine
def change_case(rt: Runtime, string: Variable, first: Variable) -> Value:
    """Flip the case of the 26 letters that start at the byte `first`."""
    length = rt.length(string)
    changed, target = new_string(rt, length)
    source = rt.storage(string)
    bias = (0x80 - first) * ONES  # which carries into the high bit of each byte from `first` on
    with rt.each(0, length) as at:
        word = rt.get(source + at)
        low = word & 0x7F * ONES
        letters = low + bias & ~(low + (bias - 26 * ONES) | word) & HIGH_BITS
        rt.put(target + at, 0, word ^ rt.b.shr_u(letters, 2))
    return interned(rt, changed)


@routine
def trim(rt: Runtime, string: Variable) -> Value:
    b, text = rt.b, rt.storage(string)

    def is_blank(offset: Value) -> Value:
        byte = rt.get(text + offset, 0, "u8")
        return (byte == ord(" ")) | rt.below(byte - ord("\t"), len("\t\n\v\f\r"))

    start, end = b.variable("start", 0), b.variable("end", rt.length(string))
    with b.while_(lambda: b.all(start < end, lambda: is_blank(start))):
        start += 1
    with b.while_(lambda: b.all(start < end, lambda: is_blank(end - 1))):
        end -= 1
    with b.if_(end - start == rt.length(string)):
        b.return_(string)
    return piece(rt, string, start, end - start)
