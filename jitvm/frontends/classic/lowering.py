"""From a classic program to core instructions.

The code has three parts: prologues of functions, the statements in their own order, and stubs for
whatever is rare. So a jump goes backward only where the user's does, and only the first core
instruction of a statement needs to cost anything.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from interp.instructions import JUMPS, OPS, Operand
from interp.program import Function, Instruction, Memory, Place, Program, Source, Variable
from jitvm.frontends.classic.dialect import BAD_JUMP, Rule, Unit

PROLOGUES, STATEMENTS, STUBS = range(3)
Label = Hashable  # the address of a statement, or an object that stands for a stub


class Lowering:
    """What a dialect's rules emit through. Variables and functions are made as they are first asked for."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.cell = unit.dialect.cell
        self.following = 0  # the address after the statement in hand
        self._place = Place()
        self._cost = 0
        self._parts: tuple[list[Instruction], ...] = ([], [], [])
        self._part = STATEMENTS
        self._marks: dict[Label, tuple[int, int]] = {}
        self._statements = [statement for statement in unit.statements if statement.row.rule is not None]
        self._places = {statement.address: statement.place for statement in self._statements}
        self._names = {address: name for name, address in unit.labels.items()}
        self._locals: dict[str, int] = {}
        self._globals: dict[Variable, int] = {}
        self._memories: dict[Memory, int] = {}
        self._functions: list[tuple[Label, Function]] = []
        self._function_numbers: dict[Hashable, int] = {}
        self._function_names: set[str] = set()

    def program(self, sources: Sequence[Source]) -> Program:
        unit, dialect = self.unit, self.unit.dialect
        for name in dialect.registers:
            self.variable(name)
        for name in dialect.first_locals(unit):
            self.local(name)
        main = self._add_function(unit.start, "main")
        self._lower_statements()
        prologues, statements, stubs = self._parts
        offsets = 0, len(prologues), len(prologues) + len(statements)
        pcs = {label: offsets[part] + index for label, (part, index) in self._marks.items()}
        code = prologues + statements + stubs
        variables = tuple(Variable(name, self.cell) for name in self._locals)
        return Program(
            (i._replace(operand=pcs[i.operand]) if i.op in JUMPS else i for i in code),
            (function._replace(entry=pcs[entry], locals=variables) for entry, function in self._functions),
            main=main,
            globals=self._globals,
            memories=self._memories,
            sources=sources,
            labels={name: pcs[address] for name, address in unit.labels.items()},
            dialect=dialect.name,
            prompt=dialect.prompt,
        )

    def _lower_statements(self) -> None:
        for address, following, row, values, place in self._statements:
            if address != self.following:  # bytecode whose instructions overlap
                self.op("jump", self.following)
            self.mark(address)
            self.following, self._place, self._cost = following, place, 1
            assert row.rule is not None
            self.apply(row.rule, *values)
        self.mark(self.unit.length)
        self.emit(self.unit.dialect.edges.running_off)

    def apply(self, rule: Rule, *values: int) -> None:
        if isinstance(rule, str):
            self.emit(rule)
        else:
            rule(self, *values)

    def op(self, name: str, operand: Any = None) -> None:
        self._parts[self._part].append(Instruction(name, operand, self._cost, self._place))
        self._cost = 0

    def emit(self, instructions: str) -> None:
        """Core instructions separated by "; ". Their operands are numbers, texts or names of variables."""
        for name, kind, operand in _parsed(instructions):
            if kind is Operand.LOCAL:
                operand = self.local(operand)
            elif kind is Operand.GLOBAL:
                operand = self.variable(operand)
            self.op(name, operand)

    def mark(self, label: Label) -> None:
        self._marks[label] = self._part, len(self._parts[self._part])

    @contextmanager
    def aside(self, part: int = STUBS, place: Place | None = None) -> Iterator[Label]:
        """Emit free code out of line, and give its label. Stubs cannot nest."""
        saved = self._part, self._cost, self._place
        self._part, self._cost, self._place = part, 0, place or self._place
        self.mark(label := object())
        yield label
        self._part, self._cost, self._place = saved

    def target(self, address: int) -> Label:
        """Where a jump to the address leads: a bad one, to a stub that traps on the jump's own line."""
        if address in self._places:
            return address
        edges = self.unit.dialect.edges
        with self.aside() as stub:
            if address >= self.unit.length:
                self.emit(edges.jump_to_end if address == self.unit.length else edges.jump_beyond)
            elif address < 0:
                self.emit(BAD_JUMP)
            else:
                self.op("trap", f"bad jump: address {address} is inside an instruction")
        return stub

    def local(self, name: str) -> int:
        """All functions have the same locals, since any of them may jump into another's code."""
        return self._locals.setdefault(name, len(self._locals))

    def variable(self, name: str, initial: int = 0) -> int:
        return self._globals.setdefault(Variable(name, self.cell, initial), len(self._globals))

    def memory(self, name: str, size: int) -> int:
        return self._memories.setdefault(Memory(name, size, size), len(self._memories))

    def function(self, address: int, arity: int = 0, results: int = 0, prologue: str = "") -> int:
        """The function that runs `prologue` and then the code at the address."""
        entry = self.target(address)
        key = entry, arity
        if key not in self._function_numbers:
            if prologue:
                with self.aside(PROLOGUES, self._places.get(address)) as start:
                    self.emit(prologue)
                    self.op("jump", entry)
                entry = start
            name = self._names.get(address) or f"at_{address}".replace("-", "minus_")
            self._function_numbers[key] = self._add_function(entry, name, arity, results)
        return self._function_numbers[key]

    def support(self, name: str, body: Callable[[Lowering], None]) -> int:
        """A function of the machine's own. It is free, and its traps are reported at its caller."""
        if name not in self._function_numbers:
            with self.aside(place=Place()) as entry:
                body(self)
            self._function_numbers[name] = self._add_function(entry, name)
        return self._function_numbers[name]

    def _add_function(self, entry: Label, name: str, arity: int = 0, results: int = 0) -> int:
        while name in self._function_names:
            name += f"_{len(self._functions)}"
        self._function_names.add(name)
        self._functions.append((entry, Function(name, 0, arity, results=(self.cell,) * results)))
        return len(self._functions) - 1


@lru_cache(maxsize=1024)
def _parsed(instructions: str) -> list[tuple[str, Operand, Any]]:
    parsed = []
    for instruction in instructions.split("; "):
        name, _, operand = instruction.partition(" ")
        kind = OPS[name].operand
        parsed.append(
            (name, kind, int(operand) if kind in (Operand.INTEGER, Operand.NUMBER) else operand or None)
        )
    return parsed


# Rules that several dialects share.


def push(out: Lowering, value: int) -> None:
    out.op("push", value)


def branch(jump: str, test: str = "") -> Rule:
    """The core jump `jump`, after the instructions of `test`."""

    def rule(out: Lowering, address: int) -> None:
        if test:
            out.emit(test)
        out.op(jump, out.target(address))

    return rule


def call_shared(out: Lowering, address: int) -> None:
    out.op("call.shared", out.function(address))


class Bank(NamedTuple):
    """Numbered variables. Only those that a program mentions come to exist."""

    scope: Literal["local", "global"]
    prefix: str
    size: int

    def get(self, out: Lowering, index: int) -> None:
        self._access(out, "get", index)

    def set(self, out: Lowering, index: int) -> None:
        self._access(out, "set", index)

    def _access(self, out: Lowering, verb: str, index: int) -> None:
        if 0 <= index < self.size:
            out.emit(f"{self.scope}.{verb} {self.prefix}{index}")
        else:
            out.op("trap", f"bad address: {index} is outside 0 to {self.size - 1}")
