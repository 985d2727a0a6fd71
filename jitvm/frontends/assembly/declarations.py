"""The directives that declare a program's constants, globals, memories, data, imports and heaps."""

from __future__ import annotations

from typing import NamedTuple

from interp.instructions import Type
from interp.numeric import I32, I64
from interp.program import Import, Variable
from interp.verifier import MAX_MEMORY_BYTES
from jitvm.frontends.assembly.data import ELEMENT_BYTES, MAX_PADDING, Block, Layout
from jitvm.frontends.assembly.tokens import Line, Symbol
from jitvm.frontends.assembly.values import Names, Values, read_type
from jitvm.heap import DEFAULT_HEAP_BYTES, MAX_HEAP_BYTES


class WantedHeap(NamedTuple):
    """A `.heap`. It is linked after the program's own code, so that it takes none of its numbers."""

    symbol: Symbol
    maximum: int
    line: Line
    start: int


def read_results(line: Line) -> tuple[Type, ...]:
    return tuple(line.each(read_type)) if line.take("->") else ()


class Declarations:
    """Each `read_` method takes the rest of its directive's line."""

    def __init__(self) -> None:
        self.function_names: Names[int] = Names("function")
        self.global_names: Names[int] = Names("global")
        self.memory_names: Names[int] = Names("memory")
        self.import_names: Names[int] = Names("host function")
        self.values = Values(self.function_names)
        self.globals: list[Variable] = []
        self.layouts: list[Layout] = []
        self.imports: list[Import] = []
        self.heaps: list[WantedHeap] = []
        self.prompt = ""
        self.open_block: Block | None = None  # one whose last line ended in a comma
        self._block_origin: tuple[Line, int]
        self._padding = 0

    def read_const(self, line: Line) -> None:
        start, symbol = line.start, line.symbol()
        line.require("=")
        self.values.constants.define(symbol, self.values.number(line), line, start)

    def read_global(self, line: Line) -> None:
        for variable in line.each(self._global):
            self.globals.append(variable)

    def _global(self, line: Line) -> Variable:
        name = self.global_names.declare(line, len(self.globals)).name
        kind = read_type(line) if line.take(":") else "i64"
        if not line.take("="):
            return Variable(name, kind)
        if kind == "f64":
            return Variable(name, kind, self.values.float_cell(line))
        if kind == "f32":
            return Variable(name, kind, self.values.single_cell(line))
        return Variable(name, kind, self.values.bits(line, I32 if kind == "i32" else I64))

    def read_import(self, line: Line) -> None:
        name = self.import_names.declare(line, len(self.imports)).name
        parameters: tuple[Type, ...] = ()
        if line.take("(") and not line.take(")"):
            parameters = tuple(line.each(_import_parameter))
            line.require(")")
        self.imports.append(Import(name, parameters, read_results(line)))

    def read_prompt(self, line: Line) -> None:
        self.prompt = line.symbol("a string").name

    def read_memory(self, line: Line) -> None:
        location = line.location()
        layout = Layout(self.memory_names.declare(line, len(self.layouts)).name, location)
        self.layouts.append(layout)
        if line.take("external"):
            layout.external = True
            return
        if line.kind != "end" and line.word.lower() != "max":
            layout.size = self.values.integer(line, 0, MAX_MEMORY_BYTES)
        if line.take("max"):
            layout.maximum = self.values.integer(line, 0, MAX_MEMORY_BYTES)

    def read_heap(self, line: Line) -> None:
        start, symbol = line.start, line.symbol()
        maximum = self.values.integer(line, 16, MAX_HEAP_BYTES) if line.take("max") else DEFAULT_HEAP_BYTES
        self.heaps.append(WantedHeap(symbol, maximum, line, start))

    def read_string(self, line: Line) -> None:
        start, symbol = line.start, line.symbol()
        line.require("=")
        self._begin_block(Block(self._layout(line, start), symbol, "i8", None), line, start, True)

    def read_data(self, line: Line) -> None:
        start, symbol = line.start, line.symbol()
        line.require(":")
        if line.word.lower() not in ELEMENT_BYTES:
            raise line.expected(f"a type: {', '.join(ELEMENT_BYTES)}")
        element, count = line.advance().lower(), None
        if line.take("["):
            count = self.values.integer(line, 0, MAX_MEMORY_BYTES // ELEMENT_BYTES[element])
            line.require("]")
        has_values = line.take("=")
        if count is None and not has_values:
            raise line.expected("a count in brackets, or '=' and values")
        self._begin_block(Block(self._layout(line, start), symbol, element, count), line, start, has_values)

    def _layout(self, line: Line, start: int) -> Layout:
        """Data goes into the memory that was declared last."""
        if not self.layouts:
            self.memory_names.define(Symbol("memory"), 0, line, start)
            self.layouts.append(Layout("memory", line.location(start)))
        if self.layouts[-1].external:
            raise line.error(f"memory {self.layouts[-1].name!r} is external and cannot hold data", start)
        return self.layouts[-1]

    def _begin_block(self, block: Block, line: Line, start: int, has_values: bool) -> None:
        self.values.constants.define(block.symbol, block.address, line, start)
        self._block_origin = line, start
        if not has_values:
            self._end_block(block)
            return
        self._padding += block.padding
        if self._padding > MAX_PADDING:
            problem = f"more than {MAX_PADDING:,} zeros lie before these values; declare large arrays last"
            raise line.error(problem, start)
        self.continue_block(block, line)

    def continue_block(self, block: Block, line: Line) -> None:
        self.open_block = block if block.read_values(line, self.values) else None
        if self.open_block is None:
            self._end_block(block)

    def _end_block(self, block: Block) -> None:
        block.layout.end = block.address + block.size
        for suffix, value in ((".size", block.size), (".count", block.size // block.width)):
            symbol = block.symbol._replace(name=block.symbol.name + suffix)
            self.values.constants.define(symbol, value, *self._block_origin)

    def finish(self) -> None:
        if self.open_block:
            line, start = self._block_origin
            raise line.error("its values end in a comma, and no more follow", start)


def _import_parameter(line: Line) -> Type:
    """A type, which may have a name for the reader's sake."""
    start = line.start
    line.advance()
    if not line.take(":"):
        line.seek(start)
    return read_type(line)
