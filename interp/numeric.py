"""What the awkward operations compute. Every edge has WebAssembly's answer.

A cell is a signed 64-bit integer. A 32-bit operation reads the low half of its operands and
sign-extends its result. A float is the cell with the same bits; those of an f32 are sign-extended.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable

from interp.errors import Trap

SIGN_BIT = -(1 << 63)
SIGN_BIT_32 = -(1 << 31)
CANONICAL_NAN = 0x7FF8_0000_0000_0000
CANONICAL_NAN_32 = 0x7FC0_0000


def float_bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


def bits_float(cell: int) -> float:
    return float(struct.unpack("<d", struct.pack("<q", cell))[0])


def single_bits(value: float) -> int:
    """The bits of the nearest 32-bit float, as an unsigned number."""
    if value != value:
        return CANONICAL_NAN_32
    try:
        packed = struct.pack("<f", value)
    except OverflowError:
        packed = struct.pack("<f", math.copysign(math.inf, value))
    return int.from_bytes(packed, "little")


def single_cell(value: float) -> int:
    """The cell of the nearest 32-bit float."""
    return I32.wrap(single_bits(value))


def cell_single(cell: int) -> float:
    return float(struct.unpack("<f", struct.pack("<I", cell & 0xFFFF_FFFF))[0])


def on_singles(compute: Callable[..., float]) -> Callable[..., int]:
    """An f64 operation, for the cells of f32s. With over twice the digits, rounding twice does no harm."""
    return lambda *cells: single_cell(compute(*map(cell_single, cells)))


def integer_to_single(value: int) -> int:
    # Here it would: keep a trace of the bits that an f64 has no room for.
    size = abs(value)
    if size >> 53 and size & 0x7FF:
        size = size & ~0x7FF | 0x800
    return single_cell(math.copysign(size, value))


class Integers:
    """Two's-complement arithmetic of one width."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.mask = (1 << bits) - 1
        self.smallest = -(1 << bits - 1)
        self.largest = (1 << bits - 1) - 1

    def wrap(self, value: int) -> int:
        if self.smallest <= value <= self.largest:
            return value
        return ((value - self.smallest) & self.mask) + self.smallest

    def exact(self, value: int) -> int:
        if self.smallest <= value <= self.largest:
            return value
        raise Trap("integer overflow")

    def div(self, a: int, b: int) -> int:
        return self.exact(_truncating_divide(self.wrap(a), self.wrap(b)))

    def rem(self, a: int, b: int) -> int:
        a, b = self.wrap(a), self.wrap(b)
        return a - b * _truncating_divide(a, b)

    def rem_checked(self, a: int, b: int) -> int:
        return self.wrap(a - b * self.div(a, b))

    def div_u(self, a: int, b: int) -> int:
        return self.wrap(_truncating_divide(a & self.mask, b & self.mask))

    def rem_u(self, a: int, b: int) -> int:
        return self.wrap(a - b * self.div_u(a, b))

    def rotl(self, a: int, count: int) -> int:
        a, count = a & self.mask, count % self.bits
        return self.wrap(a << count | a >> self.bits - count)

    def clz(self, a: int) -> int:
        return self.bits - (a & self.mask).bit_length()

    def ctz(self, a: int) -> int:
        return (a & -a).bit_length() - 1 if a & self.mask else self.bits

    def range(self, signed: bool) -> tuple[int, int]:
        return (self.smallest, self.largest) if signed else (0, self.mask)

    def truncate(self, value: float, signed: bool) -> int:
        if value != value:
            raise Trap("invalid conversion to integer")
        low, high = self.range(signed)
        if not low - 1 < value < high + 1:
            raise Trap("integer overflow")
        return self.wrap(int(value))

    def saturate(self, value: float, signed: bool) -> int:
        low, high = self.range(signed)
        return 0 if value != value else self.wrap(int(min(max(value, low), high)))


I8, I16, I32, I64 = Integers(8), Integers(16), Integers(32), Integers(64)


def _truncating_divide(a: int, b: int) -> int:
    # Python's // rounds down; machines round toward zero.
    if b == 0:
        raise Trap("division by zero")
    return a // b if (a < 0) == (b < 0) else -(-a // b)


def float_divide(a: float, b: float) -> float:
    # Python raises where IEEE 754 has an answer.
    return a / b if b != 0 else a * math.copysign(math.inf, b)


def float_sqrt(a: float) -> float:
    return math.sqrt(a) if a >= 0 else math.nan


def float_min(a: float, b: float) -> float:
    if a != a or b != b:
        return math.nan
    return a if a < b or (a == b and math.copysign(1, a) < 0) else b


def float_max(a: float, b: float) -> float:
    return -float_min(-a, -b)


def rounding(to_integer: Callable[[float], int]) -> Callable[[float], float]:
    """A float-to-float rounding that keeps infinities, NaN and the sign of zero."""
    return lambda a: math.copysign(to_integer(a), a) if math.isfinite(a) else a
