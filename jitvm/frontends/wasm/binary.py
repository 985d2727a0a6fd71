"""The binary format's numbers, names and types, its limits, and the two ways to refuse a module."""

from __future__ import annotations

from typing import NamedTuple

from interp import verifier

I32, I64, F32, F64, FUNCREF, EXTERNREF = 0x7F, 0x7E, 0x7D, 0x7C, 0x70, 0x6F
TYPE_NAMES = {I32: "i32", I64: "i64", F32: "f32", F64: "f64", FUNCREF: "funcref", EXTERNREF: "externref"}
REFERENCES = (FUNCREF, EXTERNREF)
PAGE_SHIFT = 16

SIMD, THREADS, EXCEPTIONS, TAIL_CALLS = "SIMD", "threads", "exceptions", "tail calls"
GC, TYPED_REFERENCES = "garbage collection (GC)", "typed function references (part of GC)"
MEMORY64, MULTIPLE_MEMORIES = "memory64", "multiple memories"
_TYPE_FEATURES = {
    0x7B: SIMD,
    **dict.fromkeys([0x69, 0x74], EXCEPTIONS),
    **dict.fromkeys([0x63, 0x64], TYPED_REFERENCES),
    **dict.fromkeys([*range(0x6A, 0x6F), 0x71, 0x72, 0x73], GC),
}

# docs/webassembly.md states these. With what lowering adds, they stay within the machine's own.
LIMITS = {
    "types": 100_000,
    "imports": verifier.MAX_IMPORTS,
    "functions": 150_000,
    "tables": 100,
    "memories": 100,  # any past the first are refused by name
    "globals": 500_000,
    "exports": 40_000,
    "element segments": 100_000,
    "data segments": 200_000,
    "table elements": 10_000_000,
    "parameters": 1000,
    "results": 1000,
    "locals": verifier.MAX_LOCALS,
    "locals in all": 20_000_000,
    "bytes in a function": 8 << 20,
    "nested blocks": 100_000,
    "labels in a br_table": verifier.MAX_NUMBER,
    "operands on the stack": verifier.MAX_NUMBER,
    "steps to check the types": 2_000_000,
}


class Signature(NamedTuple):
    """Each value type is its byte."""

    parameters: bytes
    results: bytes


class Refusal(Exception):
    """Why a module cannot be loaded. Whoever knows the offset first sets it."""

    def __init__(self, problem: str, offset: int | None = None) -> None:
        super().__init__(problem)
        self.problem, self.offset = problem, offset


def malformed(problem: str, offset: int | None = None) -> Refusal:
    return Refusal(f"malformed module: {problem}", offset)


def invalid(problem: str, offset: int | None = None) -> Refusal:
    return Refusal(f"invalid module: {problem}", offset)


def unsupported(feature: str, offset: int | None = None) -> Refusal:
    return Refusal(f"the module needs {feature}, which jitvm does not support", offset)


def within_limit(count: int, what: str, offset: int | None = None) -> int:
    if count > LIMITS[what]:
        raise Refusal(f"too many {what}: {count:,}, and the limit is {LIMITS[what]:,}", offset)
    return count


def value_type(byte: int, offset: int | None = None) -> int:
    if byte in TYPE_NAMES:
        return byte
    if byte in _TYPE_FEATURES:
        raise unsupported(_TYPE_FEATURES[byte], offset)
    raise malformed(f"{byte:#04x} is not a value type", offset)


def reference_type(byte: int, offset: int | None = None) -> int:
    if value_type(byte, offset) not in REFERENCES:
        raise malformed(f"{TYPE_NAMES[byte]} is not a reference type", offset)
    return byte


def spell_types(types: bytes) -> str:
    return ", ".join(TYPE_NAMES[kind] for kind in types)


def unsigned_at(data: bytes, at: int) -> tuple[int, int]:
    """The LEB128 number at `at`, and the offset after it. Checks nothing."""
    value, weight = 0, 1  # Python is quicker at products and sums than at shifts and ors
    while (byte := data[at]) > 0x7F:
        value += (byte - 0x80) * weight
        weight *= 0x80
        at += 1
    return value + byte * weight, at + 1


def signed_at(data: bytes, at: int) -> tuple[int, int]:
    value, after = unsigned_at(data, at)
    return value if data[after - 1] < 0x40 else value - (1 << 7 * (after - at)), after


class Reader:
    """Reads `data` from `at` up to `end`, which is the end of `part`."""

    def __init__(self, data: bytes, at: int, end: int, part: str) -> None:
        self.data, self.at, self.end, self.part = data, at, end, part

    def byte(self) -> int:
        if self.at >= self.end:
            raise malformed(f"unexpected end of {self.part}", self.end)
        self.at += 1
        return self.data[self.at - 1]

    def take(self, length: int) -> bytes:
        start = self.skip(length)
        return self.data[start : self.at]

    def skip(self, length: int) -> int:
        """Returns where it was."""
        start = self.at
        if length > self.end - start:
            problem = f"unexpected end of {self.part}: it has {self.end - start:,} of {length:,} more bytes"
            raise malformed(problem, start)
        self.at += length
        return start

    def number(self, bits: int = 32, signed: bool = False) -> int:
        start = self.at
        if start < self.end and (value := self.data[start]) < 0x40:
            self.at += 1
            return value
        value = shift = 0
        while (byte := self.byte()) > 0x7F:
            value |= byte - 0x80 << shift
            shift += 7
            if shift >= bits:
                raise malformed("an integer's representation is too long", start)
        value |= (byte - 0x80 if signed and byte & 0x40 else byte) << shift
        if value >> bits - signed not in (0, -1):
            raise malformed(f"an integer is too large for {bits} bits", start)
        return value

    def count(self, what: str) -> range:
        """The length of a list whose items take at least a byte each."""
        start, count = self.at, self.number()
        if count > self.end - self.at:
            raise malformed(f"unexpected end of {self.part}: it cannot hold {count:,} {what}", start)
        return range(within_limit(count, what, start))

    def index(self, what: str, count: int) -> int:
        start, index = self.at, self.number()
        if index >= count:
            raise invalid(f"unknown {what} {index:,}", start)
        return index

    def name(self) -> str:
        start = self.at
        try:
            return self.take(self.number()).decode()
        except UnicodeDecodeError:
            raise malformed("a name is not UTF-8", start) from None

    def value_type(self) -> int:
        return value_type(self.byte(), self.at - 1)

    def reference_type(self) -> int:
        return reference_type(self.byte(), self.at - 1)

    def inner(self, part: str) -> Reader:
        """A reader of the part that comes next, after its length."""
        start = self.skip(self.number())
        return Reader(self.data, start, self.at, part)
