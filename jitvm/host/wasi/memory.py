"""The program's linear memory, as the calls use it. A bad pointer traps, as a bad load would."""

from __future__ import annotations

from struct import Struct

from interp.errors import Trap
from interp.state import READABLE, State, memory_cell
from jitvm.host.wasi.abi import TWO_U32, Errno

MAX_PATH = 4096
MAX_BUFFERS = 1024
# One read or write moves at most this much, and says so. Limits are tested between calls.
MAX_TRANSFER = 1 << 26
_UNSIGNED = 0xFFFFFFFF  # a host function gets an i32 as a signed number
_SIZE = memory_cell(0, READABLE)


class Memory:
    def __init__(self, state: State) -> None:
        self._cells, self._memories = state.cells, state.memories

    def span(self, address: int, length: int) -> memoryview:
        address &= _UNSIGNED
        end = address + length
        if end > self._cells[_SIZE]:
            size = self._cells[_SIZE]
            raise Trap(f"bad address: WASI was given {length} bytes at {address}, and the memory has {size}")
        return self._memories[0][address:end]

    def buffer(self, address: int, length: int) -> memoryview:
        """A span whose length the program gave."""
        return self.span(address, length & _UNSIGNED)

    def store(self, layout: Struct, address: int, *values: int) -> None:
        layout.pack_into(self.span(address, layout.size), 0, *values)

    def buffers(self, address: int, count: int) -> list[memoryview]:
        """Those of an array of iovecs that are not empty."""
        if not 0 <= count <= MAX_BUFFERS:
            raise Errno("EINVAL")
        found: list[memoryview] = []
        room = MAX_TRANSFER
        for start, length in TWO_U32.iter_unpack(self.span(address, 8 * count)):
            if length:
                span = self.span(start, length)
                if length >= room:
                    return [*found, span[:room]]
                found.append(span)
                room -= length
        return found

    def path(self, address: int, length: int) -> bytes:
        """A copy, so that it cannot change between being checked and being used."""
        span = self.buffer(address, length)
        if len(span) > MAX_PATH:
            raise Errno("ENAMETOOLONG")
        path = bytes(span)
        if b"\0" in path:
            raise Errno("EINVAL")
        return path
