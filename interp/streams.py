"""A program's output and input, as bytes."""

from __future__ import annotations

import codecs
from collections.abc import Callable

from interp.errors import OutputLimitExceeded, Trap
from interp.numeric import I32, I64, Integers, float_bits
from interp.state import OUTPUT_BUFFER, OUTPUT_ROOM, OUTPUT_USED, State

WHITE_SPACE = b" \t\n\r\f\v"
DIGITS = b"0123456789"
LONGEST_NUMBER = 4096


class Output:
    """Collects bytes in the state's buffer, where native code adds its own, and hands them to a sink."""

    def __init__(self, state: State, sink: Callable[[bytes], object]) -> None:
        self._cells, self._buffer, self._limit = state.cells, state.output, state.limits.output
        self.sink = sink
        self.restart()

    def restart(self) -> None:
        """Give the program its whole allowance again."""
        self.flushed = 0
        self._send(b"")

    def write(self, data: bytes | memoryview) -> None:
        used = self._cells[OUTPUT_USED]
        end = used + len(data)
        if end <= self._cells[OUTPUT_ROOM]:
            self._buffer[used:end] = data
            self._cells[OUTPUT_USED] = end
        else:
            self._make_way(len(data))
            self._send(bytes(data))

    def spend(self, size: int) -> None:
        """Count bytes that the program is about to write somewhere else."""
        self._make_way(size)
        self.flushed += size
        self._send(b"")

    def _make_way(self, size: int) -> None:
        if self._limit is not None and self.flushed + self._cells[OUTPUT_USED] + size > self._limit:
            raise OutputLimitExceeded(f"output limit: more than {self._limit:,} bytes")
        self.flush()

    def flush(self) -> None:
        if used := self._cells[OUTPUT_USED]:
            self._send(bytes(self._buffer[:used]))

    def _send(self, data: bytes) -> None:
        self.flushed += len(data)
        left = OUTPUT_BUFFER if self._limit is None else self._limit - self.flushed
        self._cells[OUTPUT_USED], self._cells[OUTPUT_ROOM] = 0, min(OUTPUT_BUFFER, left)
        if data:
            self.sink(data)


class Input:
    """Reads from what was fed, then from `refill`, which returns no bytes at the end of input."""

    def __init__(self, refill: Callable[[], bytes] = bytes) -> None:
        self.refill = refill
        self._data = b""
        self._at = 0

    def feed(self, data: bytes) -> None:
        self._data, self._at = self._data[self._at :] + data, 0

    def pending(self) -> int:
        """How many bytes can be read without waiting."""
        return len(self._data) - self._at

    def fill(self) -> int:
        """Wait for some bytes, if there are none. Returns how many there are: 0 at the end."""
        self._peek()
        return self.pending()

    def read_into(self, buffer: memoryview) -> int:
        """Take as many of the pending bytes as fit."""
        data = self._data[self._at : self._at + len(buffer)]
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def read(self, op: str) -> int:
        """The cell that an input instruction pushes."""
        match op:
            case "read":
                return self._integer(I64)
            case "i32.read":
                return self._integer(I32)
            case "f64.read":
                return self._float()
            case "read.byte":
                byte = self._peek()
                self._at += byte >= 0
                return byte
            case _:
                return int(self._skip_space() >= 0)

    def _peek(self) -> int:
        if self._at == len(self._data):
            self.feed(self.refill())
        return self._data[self._at] if self._at < len(self._data) else -1

    def _skip_space(self) -> int:
        while (byte := self._peek()) >= 0:
            if byte in WHITE_SPACE:
                self._at += 1
            elif self._data.startswith(codecs.BOM_UTF8, self._at):  # as Windows starts a text file
                self._at += len(codecs.BOM_UTF8)
            else:
                break
        return byte

    def _take(self, allowed: bytes, most: int = LONGEST_NUMBER) -> bytes:
        taken = bytearray()
        while len(taken) < most and (byte := self._peek()) >= 0 and byte in allowed:
            taken.append(byte)
            self._at += 1
        return bytes(taken)

    def _no_number(self) -> Trap:
        if self._data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), self._at):
            return Trap("bad input: it is UTF-16; save it as UTF-8")
        found = self._data[self._at : self._at + 20].split()
        what = repr(found[0].decode(errors="replace")) if found else "the end of the input"
        return Trap(f"bad input: expected a number, found {what}")

    def _integer(self, width: Integers) -> int:
        self._skip_space()
        sign, digits = self._take(b"+-", 1), self._take(DIGITS)
        if not digits:
            raise self._no_number()
        value = int(sign + digits)
        if not width.smallest <= value <= width.largest:
            raise Trap(f"bad input: {(sign + digits).decode():.40} does not fit {width.bits} bits")
        return value

    def _float(self) -> int:
        self._skip_space()
        text = self._take(b"+-", 1) + self._take(DIGITS) + self._take(b".", 1) + self._take(DIGITS)
        if exponent := self._take(b"eE", 1):
            text += exponent + self._take(b"+-", 1) + self._take(DIGITS)
        try:
            return float_bits(float(text))
        except ValueError:
            raise self._no_number() from None
