"""The assembler's two passes.

The first reads directives, labels and mnemonics, and so learns every name. The second reads operands.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from interp.errors import LoadError, Location
from interp.instructions import ELEMENTS, INTERNAL, NO_FALL_THROUGH, OPS, Type
from interp.program import Array, Function, Instruction, Memory, Place, Program, Source, Variable
from interp.verifier import MAX_INSTRUCTIONS, MAX_LOCALS, MAX_MEMORIES
from jitvm.frontends.assembly.declarations import Declarations, read_results
from jitvm.frontends.assembly.operands import Scope, read_operand
from jitvm.frontends.assembly.tokens import Line, Symbol
from jitvm.frontends.assembly.values import Names, read_type
from jitvm.frontends.text import suggestion, without_line_numbers, without_stray_bytes
from jitvm.heap import link_heap

MNEMONICS = {name: name for name, op in OPS.items() if op.group != INTERNAL}
NO_FUNCTION = "the program has no function; put .func main before its variables and code"


class Header:
    """A `.func` and its `.local` lines."""

    def __init__(self, symbol: Symbol, location: Location) -> None:
        self.symbol, self.location = symbol, location
        self.local_names: Names[int] = Names("local")
        self.locals: list[Variable] = []
        self.arity = 0
        self.arrays: list[tuple[Array, Line]] = []  # each line stands at the name of its memory
        self.results: tuple[Type, ...] = ()
        self.exported = False
        self.entry: int | Line = 0  # with `at`, the line, standing at the label

    def read_locals(self, line: Line, parameters: bool = False) -> None:
        while True:
            if len(self.locals) == MAX_LOCALS:
                raise line.error(f"too many locals: the limit is {MAX_LOCALS:,}")
            if not (parameters and self._read_array(line)):
                name = self.local_names.declare(line, len(self.locals)).name
                self.locals.append(Variable(name, read_type(line) if line.take(":") else "i64"))
            if not line.take(","):
                return

    def _read_array(self, line: Line) -> bool:
        """`xs: f64[] in memory`, if that is what follows."""
        start, name = line.start, line.symbol().name
        element = line.advance().lower() if line.take(":") else ""
        if element not in ELEMENTS or not line.take("["):
            line.seek(start)
            return False
        line.require("]")
        line.require("in")
        array = Array(name, element, len(self.locals) + len(self.arrays), 0)
        self.arrays.append((array, _for_later(line, "the name of an external memory")))
        return True


class Body(NamedTuple):
    """The instructions from `start` on, of one function or of `.code`."""

    start: int
    scope: Scope
    header: Header | None


class Assembler:
    def __init__(self, text: str, name: str) -> None:
        self.source = Source(name, without_stray_bytes(text))
        self.lines = without_line_numbers(text).split("\n")
        self.declared = declared = Declarations()
        self.code: list[Instruction] = []  # until the second pass, an operand is its offset in its line
        self.headers: list[Header] = []
        self.bodies: list[Body] = []
        self.header: Header | None = None
        self.body: Body | None = None
        self.shared_labels: Names[int] = Names("label")
        self.last_label = -1
        self.last_line = 0
        self.main: Line | None = None
        self.directives: dict[str, Callable[[Line], None]] = {
            ".func": self._read_func,
            ".local": self._read_local,
            ".end": self._read_end,
            ".code": self._read_code,
            ".main": self._read_main,
            ".const": declared.read_const,
            ".global": declared.read_global,
            ".memory": declared.read_memory,
            ".data": declared.read_data,
            ".string": declared.read_string,
            ".heap": declared.read_heap,
            ".import": declared.read_import,
            ".prompt": declared.read_prompt,
        }

    def assemble(self) -> Program:
        for number, text in enumerate(self.lines, 1):
            line = Line(self.source.name, number, text)
            if line.kind != "end":
                self._read_line(line)
        self._close_body()
        declared = self.declared
        declared.finish()
        if not self.headers:
            raise LoadError(NO_FUNCTION, Location(self.source.name))
        own_code = len(self.code)
        functions = [self._function(header) for header in self.headers]
        memories = [layout.memory() for layout in declared.layouts]
        self._link_heaps(functions, memories)
        main = self._find_main()
        ends = [*(body.start for body in self.bodies), own_code][1:]
        for body, end in zip(self.bodies, ends, strict=True):
            self._read_operands(body, end, None if main is None else self.headers[main])
        return Program(
            self.code,
            functions,
            main=main,
            globals=declared.globals,
            memories=memories,
            imports=declared.imports,
            sources=[self.source],
            labels=self._labels(),
            prompt=declared.prompt,
        )

    def _read_line(self, line: Line) -> None:
        if block := self.declared.open_block:
            line.problem = "the line above ends in a comma, so values go on here: "
            self.declared.continue_block(block, line)
        elif line.kind == "directive":
            start, word = line.start, line.advance().lower()
            if word not in self.directives:
                raise line.error(f"unknown directive {word!r:.40}{suggestion(word, self.directives)}", start)
            line.problem = f"bad {word}: "
            self.directives[word](line)
        elif line.kind == "number":
            raise line.error("a line cannot begin with a number, unless every line has a pasted line number")
        else:
            self._read_statement(line)
            return
        line.finish()

    def _read_statement(self, line: Line) -> None:
        """Any labels, then perhaps an instruction."""
        self.last_line = line.number
        while line.kind != "end":
            free = line.word == "+" and line.take("+")
            start, symbol = line.start, line.symbol("an instruction, a label or a directive")
            if self.body is None:
                word = symbol.name.lower()
                if f".{word}" in self.directives:
                    raise line.error(f"a directive begins with a dot: .{word}", start)
                problem = (
                    f"{symbol.name!r:.40} is outside any function; code follows .func, and a comment ';'"
                )
                raise self._outside(line, problem, start)
            if free or line.word != ":":
                self._emit(
                    _mnemonic(symbol, line, start), line.start, not free, Place(0, line.number, start + 1)
                )
                return
            line.advance()
            self.body.scope.labels.define(symbol, len(self.code), line, start)
            self.last_label = len(self.code)

    def _emit(self, op: str, offset: int | None, paid: bool, place: Place) -> None:
        if len(self.code) == MAX_INSTRUCTIONS:
            problem = f"too many instructions: the limit is {MAX_INSTRUCTIONS:,}"
            raise LoadError(problem, Location(self.source.name, place.line))
        self.code.append(Instruction(op, offset, int(paid), place))

    def _read_func(self, line: Line) -> None:
        self._close_body()
        location = line.location()
        header = Header(self.declared.function_names.declare(line, len(self.headers)), location)
        if line.take("(") and not line.take(")"):
            header.read_locals(line, parameters=True)
            line.require(")")
        header.arity, header.results = len(header.locals), read_results(line)
        header.exported = line.take("export")
        self.headers.append(header)
        self.header = header
        if line.take("at"):
            header.entry = _for_later(line, "a label")
        else:
            header.entry = len(self.code)
            self._open_body(Scope(Names("label"), header.local_names), line)

    def _read_local(self, line: Line) -> None:
        if self.header is None:
            raise self._outside(
                line, "it is outside any function; a variable of the whole program is a .global", line.start
            )
        self.header.read_locals(line)

    def _outside(self, line: Line, problem: str, start: int) -> LoadError:
        if re.search(r"(?im)^[^;#\n]*\.func\b", self.source.text):
            return line.error(problem, start)
        return LoadError(NO_FUNCTION, line.location(start))

    def _read_code(self, line: Line) -> None:
        self._close_body()
        self._open_body(Scope(self.shared_labels), line)

    def _read_end(self, line: Line) -> None:
        if self.header is None and self.body is None:
            raise line.error("there is no function to end")
        self.last_line = line.number
        self._close_body()

    def _read_main(self, line: Line) -> None:
        if self.main:
            raise line.error(f"there is one already, on line {self.main.number}")
        self.main = _for_later(line, "the name of a function")

    def _open_body(self, scope: Scope, line: Line) -> None:
        self.body = Body(len(self.code), scope, self.header)
        self.bodies.append(self.body)
        self.last_line = line.number

    def _close_body(self) -> None:
        """Falling off the end of a function returns."""
        body, end = self.body, len(self.code)
        if body and (end in (body.start, self.last_label) or self.code[-1].op not in NO_FALL_THROUGH):
            self._emit("ret" if body.header else "ret.all", None, True, Place(0, self.last_line, 0, "ret"))
        self.body = self.header = None

    def _function(self, header: Header) -> Function:
        entry = self.shared_labels.read(header.entry) if isinstance(header.entry, Line) else header.entry
        arrays = tuple([array._replace(memory=self._external(line)) for array, line in header.arrays])
        signature = header.arity, tuple(header.locals), header.results
        return Function(header.symbol.name, entry, *signature, header.exported, arrays)

    def _external(self, line: Line) -> int:
        start, memory = line.start, self.declared.memory_names.read(line)
        if not self.declared.layouts[memory].external:
            raise line.error("an array needs a memory that is declared external", start)
        return memory

    def _link_heaps(self, functions: list[Function], memories: list[Memory]) -> None:
        declared = self.declared
        for symbol, maximum, line, start in declared.heaps:
            if len(memories) >= MAX_MEMORIES:
                raise line.error(f"too many memories: the limit is {MAX_MEMORIES}", start)
            heap = link_heap(self.code, functions, declared.globals, memories, symbol.name, maximum)
            declared.memory_names.define(symbol, heap.memory, line, start)
            for index in (heap.allocate, heap.free, heap.reallocate):
                declared.function_names.define(
                    symbol._replace(name=functions[index].name), index, line, start
                )

    def _find_main(self) -> int | None:
        names = self.declared.function_names
        main = names.read(self.main) if self.main else names.meanings.get(Symbol("main"))
        if main is not None and (
            main >= len(self.headers) or self.headers[main].arity or self.headers[main].arrays
        ):
            place = self.main.location(0) if self.main else self.headers[main].location
            raise LoadError("the main function cannot have parameters", place)
        return main

    def _read_operands(self, body: Body, end: int, main: Header | None) -> None:
        scope, header = body.scope, body.header
        if header:
            keeps_stack = header is main and not header.results
            scope.bare_return = ("ret.all", None) if keeps_stack else ("ret", len(header.results))
        known: dict[tuple[str, str], tuple[str, Any]] = {}  # most lines of a long function are repeats
        for pc in range(body.start, end):
            op, offset, cost, place = self.code[pc]
            text = self.lines[place.line - 1]
            offset = len(text) if offset is None else offset
            key = op, text[offset:]
            if key not in known:
                line = Line(self.source.name, place.line, text, offset, f"bad operand for {op}: ")
                try:
                    known[key] = read_operand(op, line, scope, self.declared)
                    line.finish()
                except LoadError as error:
                    from jitvm.frontends.assembly.advice import with_advice

                    line.seek(offset)
                    raise with_advice(error, op, line, scope, self.declared) from None
            self.code[pc] = Instruction(*known[key], cost, place)

    def _labels(self) -> dict[str, int]:
        """Labels for tools. One that an earlier function has too is called `function.label`."""
        labels = {str(symbol): pc for symbol, pc in self.shared_labels.meanings.items()}
        for _, scope, header in self.bodies:
            if header:
                for symbol, pc in scope.labels.meanings.items():
                    name = str(symbol)
                    labels.setdefault(f"{header.symbol!s:.100}.{name}" if name in labels else name, pc)
        return labels


def _for_later(line: Line, what: str) -> Line:
    """Pass over a name that may not be defined yet, and return a line that stands at it."""
    later = Line(line.file, line.number, line.text, line.start, line.problem)
    line.symbol(what)
    return later


def _mnemonic(symbol: Symbol, line: Line, start: int) -> str:
    word = str(symbol).lower()
    if word in MNEMONICS:
        return MNEMONICS[word]
    from jitvm.frontends.assembly.advice import about_instruction

    hint = about_instruction(word, line, MNEMONICS)
    raise line.error(f"unknown instruction {str(symbol)!r:.40}{hint}", start)
