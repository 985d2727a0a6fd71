"""Turning any Program into assembly.

Where each function has a stretch of code to itself, it is written with its body, as a person would.
Otherwise the functions are declared `at` labels in one `.code` section.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

from interp.errors import printable
from interp.flow import jump_targets
from interp.instructions import NO_FALL_THROUGH, OPS, Operand
from interp.program import Function, Instruction, Memory, Place, Program, Variable
from jitvm.frontends.assembly.spelling import spell_bytes, spell_float, spell_names, spell_single, spell_text

COMMENT_COLUMN = 36
LONGEST_COMMENT = 100
BYTES_PER_LINE = 32
LOCALS_PER_LINE = 8


class Disassembler:
    def __init__(self, program: Program) -> None:
        self.program = program = program.expanded()
        names = [function.name for function in program.functions]
        # A function that is spelt `main` would become the main function.
        functions = spell_names(names, ["main"] if program.main is None else [])
        self.memories = spell_names(memory.name for memory in program.memories)
        self.symbols = {
            Operand.FUNCTION: functions,
            Operand.GLOBAL: spell_names(variable.name for variable in program.globals),
            Operand.IMPORT: spell_names(wanted.name for wanted in program.imports),
            Operand.MEMORY: self.memories,
        }
        self.bodies = _separate_bodies(program)
        self.labels = self._name_labels()
        self._local_symbols = cache(lambda frame: spell_names(variable.name for variable in frame))

    def lines(self) -> Iterator[str]:
        yield from self._declarations()
        yield from self._functions()

    def _name_labels(self) -> dict[int, str]:
        program = self.program
        names = {pc: f"L{pc}" for instruction in program.code for pc in jump_targets(instruction)}
        if self.bodies is None:
            names.update((function.entry, function.name) for function in reversed(program.functions))
        names.update((pc, name) for name, pc in reversed(program.labels.items()))
        return dict(zip(names, spell_names(names.values()), strict=True))

    def _declarations(self) -> Iterator[str]:
        program, symbols = self.program, self.symbols
        yield printable(f"; {program.name} ({program.dialect}), {len(program.code):,} instructions")
        if program.main is not None and symbols[Operand.FUNCTION][program.main] != "main":
            yield f".main {symbols[Operand.FUNCTION][program.main]}"
        if program.prompt:
            yield f".prompt {spell_text(program.prompt)}"
        for symbol, wanted in zip(symbols[Operand.IMPORT], program.imports, strict=True):
            yield f".import {symbol}({', '.join(wanted.parameters)}){_results(wanted.results)}"
        for symbol, variable in zip(symbols[Operand.GLOBAL], program.globals, strict=True):
            initial = {"f64": spell_float, "f32": spell_single}.get(variable.type, str)(variable.initial)
            yield f".global {_typed(symbol, variable)}" + (f" = {initial}" if variable.initial else "")
        for index, memory in enumerate(program.memories):
            yield from _memory(self.memories[index], memory, f"data{index}")

    def _functions(self) -> Iterator[str]:
        program = self.program
        for index, function in enumerate(program.functions):
            yield ""
            yield from self._header(self.symbols[Operand.FUNCTION][index], function)
            if self.bodies:
                yield from self._code(self.bodies[index], self._local_symbols(function.locals))
        if self.bodies is None:
            yield from ("", ".code")
            yield from self._code(range(len(program.code)), [])

    def _header(self, symbol: str, function: Function) -> Iterator[str]:
        variables = list(map(_typed, self._local_symbols(function.locals), function.locals))
        listed = variables[: function.arity]
        for name, element, position, memory in function.arrays:
            listed.insert(position, f"{spell_names([name])[0]}: {element}[] in {self.memories[memory]}")
        parameters = f"({', '.join(listed)})" if listed else ""
        export = " export" if function.exported else ""
        entry = "" if self.bodies else f" at {self.labels[function.entry]}"
        yield f".func {symbol}{parameters}{_results(function.results)}{export}{entry}"
        for first in range(function.arity, len(variables), LOCALS_PER_LINE):
            yield f"    .local {', '.join(variables[first : first + LOCALS_PER_LINE])}"

    def _code(self, stretch: range, local_symbols: list[str]) -> Iterator[str]:
        previous = Place()
        for pc in stretch:
            instruction = self.program.code[pc]
            if pc in self.labels:
                yield f"{self.labels[pc]}:"
            operand = self._operand(instruction, local_symbols)
            line = f"  {' ' if instruction.cost else '+'} {instruction.op} {operand}".rstrip(" ")
            if instruction.place.line and instruction.place[:2] != previous[:2]:
                line = f"{line:<{COMMENT_COLUMN - 1}} ; {self._source_line(pc)}"
            previous = instruction.place
            yield line

    def _source_line(self, pc: int) -> str:
        location = self.program.location(pc)
        line = self.program.spell_line(location.line)
        where = f"{location.file}:{line}" if self.program.code[pc].place.source else line
        text = location.text[: 4 * LONGEST_COMMENT].strip()[:LONGEST_COMMENT]
        return printable(f"{where}: {text}").rstrip()

    def _operand(self, instruction: Instruction, local_symbols: list[str]) -> str:
        kind, operand = OPS[instruction.op].operand, instruction.operand
        match kind:
            case Operand.NONE:
                return ""
            case Operand.LOCAL if operand < len(local_symbols):
                return str(local_symbols[operand])
            case Operand.LABEL | Operand.LABELS:
                return ", ".join(self.labels[pc] for pc in jump_targets(instruction))
            case Operand.FLOAT:
                return spell_float(operand)
            case Operand.SINGLE:
                return spell_single(operand)
            case Operand.COUNTS:
                return "{}, {}".format(*operand)
            case Operand.ACCESS:
                return f"{operand[1]}, {self.memories[operand[0]]}"
            case Operand.TEXT:
                return spell_text(operand)
            case Operand.MEMORIES:
                return ", ".join(self.memories[index] for index in operand)
            case Operand.SIGNATURE:
                return "{} -> {}".format(*operand)
        return self.symbols[kind][operand] if kind in self.symbols else str(operand)


def _separate_bodies(program: Program) -> list[range] | None:
    """Each function's own stretch of code, if they lie in order and control stays inside each."""
    code, entries = program.code, [function.entry for function in program.functions]
    bodies = list(map(range, entries, [*entries[1:], len(code)]))
    if entries[0] != 0 or not all(body and code[body[-1]].op in NO_FALL_THROUGH for body in bodies):
        return None
    closed = all(target in body for body in bodies for pc in body for target in jump_targets(code[pc]))
    return bodies if closed else None


def _typed(symbol: str, variable: Variable) -> str:
    return symbol if variable.type == "i64" else f"{symbol}: {variable.type}"


def _results(types: Sequence[str]) -> str:
    return f" -> {', '.join(types)}" if types else ""


def _memory(symbol: str, memory: Memory, data_name: str) -> Iterator[str]:
    if memory.external:
        yield f".memory {symbol} external"
        return
    yield f".memory {symbol} {memory.size}" + (
        f" max {memory.maximum}" if memory.maximum > memory.size else ""
    )
    if data := memory.data:
        pieces = (spell_bytes(data[at : at + BYTES_PER_LINE]) for at in range(0, len(data), BYTES_PER_LINE))
        yield f".string {data_name} = " + ",\n    ".join(pieces)
