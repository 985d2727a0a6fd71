"""How a script's values look in a cell, and its objects in memory. The runtime and its host share this.

A number is its own 64 bits. Any other value is a NaN that arithmetic never makes: its high half is a
tag and its low half a payload, which for an object is its address in the memory "heap". A tag also
holds a function's arity and an instance's shape, so that testing those needs no load.

The eight bytes before an object are its size, header included, and the last collection that reached it.

Programs in stored files bring their own runtime, so what the host reads and writes here cannot change.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

HEAP, WORK = "heap", "work"

# Tags, as `cell >> 32` gives them. Each group shares its high 16 bits.
IMMEDIATES, INSTANCES, CLOSURES, OBJECTS = (group << 16 for group in (-7, -6, -5, -4))
(
    SINGLE,  # null, false, true, or no value yet
    BUILTIN,  # the number of a core function (receiver, count), which finds its arguments at ARGUMENTS
    BUILTIN_METHOD,  # the same, before it is bound
    HOST,  # the address of the name of one of the host's functions
    HOST_METHOD,  # the same, before it is bound
    PYTHON,  # the number of one of the embedder's functions
    PENDING,  # the bytes that the host needs in order to deliver its result
) = range(IMMEDIATES, IMMEDIATES + 7)
FUNCTION, METHOD = CLOSURES, CLOSURES + 256  # plus the arity. A METHOD is never seen unbound.
(
    STRING,  # length and hash (32 bits each), where its bytes are, then those bytes or the spare room
    BYTES,  # storage that the collector does not look into
    LIST,  # length and capacity (32 bits each), BYTES of items
    MAP,  # cells in use, BYTES of keys and values in order, then as runtime/maps.py says
    RECORD,  # cells: a boxed variable, a link in a chain
    BOUND,  # method, receiver
    CLASS,  # name, shape number and instance size (32 bits each), init, other methods, a new instance
    MODULE,  # a CLASS with its name
    ITERATOR,  # subject, position
    FILE,  # the host's number for it
) = range(OBJECTS, OBJECTS + 10)
# A closure is its core function and the address of its name (32 bits each), then its upvalues.
# An instance is its class, then a MAP of further fields if its shape needs one, then its fields.

NULL, FALSE, TRUE, UNSET = range(SINGLE << 32, (SINGLE << 32) + 4)
PAYLOAD = 0xFFFF_FFFF
MAX_SHAPES = 0xFFFF
GLOB_SHAPE = 0  # the host reads instances of glob.Glob

HEADER = 8
LENGTH, HASH, CAPACITY, STORAGE, SPARE = 0, 4, 4, 8, 16
CLOSURE_NAME, UPVALUES = 4, 8
CLASS_SHAPE, CLASS_SIZE, CLASS_INIT = 8, 12, 16
OVERFLOW, FIELDS = 8, 16  # in an instance that has both
# Counted against the heap, so that forgotten files are collected before descriptors run out.
FILE_SIZE = 1 << 14

# The start of the heap.
CONSTANT_OBJECTS = 0  # holds their number
CONSTANTS_END = 8  # holds the address where the collected part begins
HOLES = 16  # the first hole of each size class
DIGITS = HOLES + 8 * 32  # where a number is spelled
DIGITS_END = ARGUMENTS = DIGITS + 32  # of a call that takes the general path
TRACER = ARGUMENTS + 8 * 256  # holds the number of the function that marks the script's globals
WATCHED = TRACER + 8  # holds whether the host wants to hear of collections
DRAFT = WATCHED + 8  # where a map is put together
CONSTANTS = DRAFT + 32
# The first constants are the strings of one byte, and then the empty one. No other string is that short.
SHORT_STRINGS, SHORT_SIZE = CONSTANTS + HEADER, 32

EXACT_INTEGERS = 2.0**53


def boxed(tag: int, payload: int) -> int:
    return tag << 32 | payload


def number_text(number: float) -> str:
    return str(int(number)) if number.is_integer() and abs(number) < EXACT_INTEGERS else f"{number:.14g}"


def short_string(text: bytes) -> int:
    return boxed(STRING, SHORT_STRINGS + SHORT_SIZE * (text[0] if text else 256))


class Image:
    """Objects laid out from Python, to lie at `base`: a program's constants, or a host function's result.

    `interned` says that the heap has the SHORT_STRINGS.
    """

    def __init__(self, base: int, interned: bool = True) -> None:
        self.base = base
        self.interned = interned
        self.data = bytearray()
        self.count = 0
        self._strings: dict[bytes, int] = {}

    def reserve(self, tag: int, length: int) -> int:
        """A new object of zeros."""
        size = HEADER + length + 7 & -8
        cell = boxed(tag, self.base + len(self.data) + HEADER)
        self.count += 1
        self.data += size.to_bytes(size, "little")
        return cell

    def offset(self, cell: int) -> int:
        """Where an object is in `data`."""
        return (cell & PAYLOAD) - self.base

    def fill(self, cell: int, words: Sequence[int]) -> int:
        struct.pack_into(f"<{len(words)}q", self.data, self.offset(cell), *words)
        return cell

    def object(self, tag: int, words: Sequence[int]) -> int:
        return self.fill(self.reserve(tag, 8 * len(words)), words)

    def string(self, text: bytes) -> int:
        if len(text) < 2 and self.interned:
            return short_string(text)
        if text not in self._strings:
            self._strings[text] = self.new_string(text)
        return self._strings[text]

    def new_string(self, text: bytes) -> int:
        cell = self.reserve(STRING, SPARE + len(text))
        start = (cell & PAYLOAD) + SPARE
        self.data[start - self.base : start - self.base + len(text)] = text
        return self.fill(cell, [len(text), start])
