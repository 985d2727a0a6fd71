"""Laying out `.data` and `.string` in a memory."""

from __future__ import annotations

from interp.errors import LoadError, Location
from interp.numeric import I8, I16, I32, I64, single_bits
from interp.program import Memory
from jitvm.frontends.assembly.tokens import Line, Symbol
from jitvm.frontends.assembly.values import Values

ELEMENT_BYTES = {"i8": 1, "i16": 2, "i32": 4, "i64": 8, "f32": 4, "f64": 8}
# The zeros before a value are held in the Program, and a short line can ask for any number of them.
MAX_PADDING = 1 << 26

_INTEGERS = {"i8": I8, "i16": I16, "i32": I32, "i64": I64}


class Layout:
    """A memory as declared so far. Without a size, it is as large as its data."""

    def __init__(self, name: str, location: Location) -> None:
        self.name, self.location = name, location
        self.size: int | None = None
        self.maximum: int | None = None
        self.external = False
        self.data = bytearray()
        self.end = 0  # past the last block, whose zeros `data` may not hold

    def memory(self) -> Memory:
        size = self.end if self.size is None else self.size
        maximum = size if self.maximum is None else self.maximum
        if self.end > size:
            problem = f"memory {self.name!r} has {size:,} bytes, and its data needs {self.end:,}"
            raise LoadError(problem, self.location)
        if size > maximum:
            problem = f"memory {self.name!r} starts with {size:,} bytes, more than its max of {maximum:,}"
            raise LoadError(problem, self.location)
        return Memory(self.name, size, maximum, bytes(self.data), self.external)


class Block:
    """One `.data` or `.string`. Its values may go on over several lines."""

    def __init__(self, layout: Layout, symbol: Symbol, element: str, count: int | None) -> None:
        self.layout, self.symbol, self.element, self.count = layout, symbol, element, count
        self.width = ELEMENT_BYTES[element]
        self.address = layout.end + -layout.end % self.width
        self.filled = 0

    @property
    def size(self) -> int:
        return self.filled if self.count is None else self.count * self.width

    @property
    def padding(self) -> int:
        """The zeros between the memory's earlier values and this block's first."""
        return max(0, self.address - len(self.layout.data))

    def read_values(self, line: Line, values: Values) -> bool:
        """Returns whether the line ends in a comma, so that the next has more."""
        self.layout.data += bytes(self.padding)
        while True:
            start, data = line.start, self._value(line, values)
            self.layout.data += data
            self.filled += len(data)
            if self.filled > self.size:
                raise line.error(f"more than the {self.count:,} values that were declared", start)
            if not line.take(","):
                return False
            if line.kind == "end":
                return True

    def _value(self, line: Line, values: Values) -> bytes:
        if self.element == "i8" and line.kind == "string" and line.word.endswith('"'):
            return line.quoted()
        if self.element == "f32":
            return single_bits(float(values.number(line))).to_bytes(4, "little")
        cell = (
            values.float_cell(line) if self.element == "f64" else values.bits(line, _INTEGERS[self.element])
        )
        return cell.to_bytes(self.width, "little", signed=True)
