"""Decoding instructions to slots, a stretch at a time, as the threaded interpreter reaches them."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from threading import Lock
from typing import Any

from interp.instructions import OPS, Op, Operand
from interp.parts import Row
from interp.program import Program
from interp.state import LOCAL, global_cell, memory_cell, reserve
from jitvm.compiler import abi
from jitvm.compiler.plan.survey import stack_effect
from jitvm.compiler.threaded import layout
from jitvm.compiler.threaded.layout import (
    DECLINE,
    ENDS_RUN,
    HANDLERS,
    MAX_GROW,
    MAX_NEED,
    MAX_REST,
    SLOT,
    Pattern,
)

# One request decodes at least this many instructions, since asking costs as much as decoding twenty.
STRETCH = 96
# Offsets within threaded code have 32 bits.
MAX_INSTRUCTIONS = 1 << 26
_AS_IT_IS, _NO_OPERAND, _LOCAL, _LABEL, _ACCESS, _OTHER = range(6)
_LONGEST = max(map(len, HANDLERS))
_LOW_HALF = (1 << 32) - 1


class Choice(dict[str, "Choice"]):
    """A state of the automaton that picks handlers, going backward. Its keys are earlier instructions."""

    __slots__ = ("ahead", "handler", "offsets", "states")

    def __init__(self, ahead: Pattern, offsets: Mapping[Pattern, int], states: dict[Pattern, Choice]) -> None:
        self.ahead, self.offsets, self.states = ahead, offsets, states
        self.handler = next((offsets[ahead[:n]] for n in range(len(ahead), 0, -1) if ahead[:n] in offsets), 0)

    def __missing__(self, name: str) -> Choice:
        ahead = (layout.SAME_AS.get(name, name), *self.ahead)[:_LONGEST]
        while len(ahead) > 1 and ahead not in _ENDINGS:
            ahead = ahead[:-1]
        self[name] = self.states.setdefault(ahead, Choice(ahead, self.offsets, self.states))
        return self[name]


_ENDINGS = {pattern[start:] for pattern in HANDLERS for start in range(len(pattern))}


def choices(offsets: Sequence[int]) -> Choice:
    """The automaton's start, given the offset of each of HANDLERS."""
    return Choice(
        (), {pattern: offset & _LOW_HALF for pattern, offset in zip(HANDLERS, offsets, strict=True)}, {}
    )


# What has been decoded of a program, as plain data for the cache: the first pc and the slots of each
# stretch; and the pc, the place and the contents of each side table.
Decoded = tuple[list[tuple[int, bytes]], list[tuple[int, int, bytes]]]


class ThreadedCode:
    """A program's slots, followed by their side tables. Holds no reference to the program."""

    def __init__(self, size: int, start: Choice, pure_imports: Mapping[int, bool]) -> None:
        self.start, self.pure_imports = start, pure_imports
        self.buffer = reserve(2 * SLOT * size + (1 << 20))
        self.words = self.buffer.cast("Q")
        self.stretches: dict[int, int] = {}  # the first pc of each, and the one after its last
        self._used = SLOT * size
        self._tables: dict[int, tuple[int, int]] = {}  # the place and size of each

    def decode(self, program: Program, first: int) -> None:
        """A cold start waits for this loop, so the usual instructions make no call in it."""
        code = self._stretch(program, first)
        operands: list[int] = []
        halves: list[int] = []  # of each slot's first word, the upper one first
        start = choice = self.start
        pc, rest, need, grow = first + len(code), 0, 0, 0
        for op, operand, cost, _ in reversed(code):
            pc -= 1
            form, pops, change, ends_run = _ROWS[op]
            if ends_run:
                choice, rest, need, grow = start, 0, 0, 0
            if form == _LOCAL:
                operand = LOCAL - operand
            elif form == _NO_OPERAND:
                operand = 0
            elif form == _ACCESS:
                operand = memory_cell(operand[0], 0) | operand[1] << 32
            elif form == _LABEL:
                operand = (operand - pc) * SLOT & _LOW_HALF | pc << 32
            elif form == _OTHER:
                pops, pushes = stack_effect(program, op, operand)
                (op, operand), change = self._encode(program, pc, op, operand), pushes - pops
            rest += cost
            need = need - change if need - change > pops else pops
            grow = grow + change if grow + change > 0 else 0
            if rest > MAX_REST or need > MAX_NEED or grow > MAX_GROW:
                op, rest, need, grow = DECLINE, 0, 0, 0  # which ends the run for the slots before it
            choice = choice[op]
            operands.append(operand if operand >= 0 else operand & 0xFFFF_FFFF_FFFF_FFFF)
            halves += rest + need * 0x1_0000 + (grow + 1) * 0x100_0000, choice.handler
        slots = array("Q", bytes(SLOT * len(code)))
        slots[::2] = array("Q", array("I", halves[::-1]).tobytes())
        slots[1::2] = array("Q", operands[::-1])
        self._publish(first, slots.tobytes())

    def _stretch(self, program: Program, first: int) -> Sequence[Row]:
        end, length = program.section(first).stop, STRETCH
        while True:
            code = program.rows(first, min(end, first + 2 * length))
            for n in range(min(length, len(code)) - 1, len(code)):
                if code[n][0] in ENDS_RUN:
                    return code[: n + 1]
            if first + len(code) == end:
                raise AssertionError("a section runs off its end")
            length *= 2

    def _publish(self, first: int, slots: bytes) -> None:
        """Another thread may be in this code, so a slot counts as decoded only once its run is whole."""
        start, hidden = SLOT * first, bytearray(slots)
        if self.buffer[start + layout.GROW]:
            return
        # A run that is decoded already may be in use, and its counts have begun.
        marks = self.buffer[start + layout.GROW : start + len(slots) : SLOT]
        new = len(marks) - len(marks.tobytes().lstrip(b"\0"))
        del hidden[SLOT * new :]
        hidden[layout.GROW :: SLOT] = bytes(new)
        self.buffer[start : start + len(hidden)] = hidden
        # Noted first: a run that leads into this one must never be exported without it.
        self.stretches[first] = max(first + new, self.stretches.get(first, 0))
        with Lock():  # as a fence
            marks[:new] = slots[layout.GROW : SLOT * new : SLOT]

    def _encode(self, program: Program, pc: int, op: str, operand: Any) -> tuple[str, int]:
        """The handler's name, and the operand as it reads it."""
        match OPS[op].operand:
            case Operand.FUNCTION if op != "call.frame":
                return op, operand | pc << 32
            case Operand.GLOBAL:
                return op, global_cell(program, operand)
            case Operand.MEMORY:
                return op, memory_cell(operand, 0) | program.memories[operand].maximum << 16
            case Operand.MEMORIES:
                return op, memory_cell(operand[0], 0) | memory_cell(operand[1], 0) << 32
            case Operand.COUNTS:
                return op, operand[0] | operand[1] << 32
            case Operand.NUMBER:
                return layout.RETURN_ONE if operand == 1 else op, operand
            case Operand.IMPORT:
                wanted = program.imports[operand]
                if self.pure_imports.get(operand):
                    return layout.PURE_UNARY if len(wanted.parameters) == 1 else layout.PURE_BINARY, operand
                return op, abi.FIRST_IMPORT + operand | len(wanted.parameters) << 16 | len(
                    wanted.results
                ) << 32
            case Operand.NONE:
                return op, abi.INPUT_SERVICES[op] | 1 << 32
            case Operand.TEXT if op == "write.text":
                return self._with_table(pc, op, data := operand.encode(), len(data))
            case Operand.TEXT:
                return op, 0
            case Operand.LABELS:
                cells = [cell for target in operand for cell in ((target - pc) * SLOT, 0)]
                return self._with_table(pc, op, array("q", cells).tobytes(), len(operand) - 1)
        cells = [operand if op == "call.frame" else abi.signature(*operand)] + [0] * (
            layout.OBSERVED_CELLS - 1
        )
        return self._with_table(pc, op, array("q", cells).tobytes(), pc)

    def _with_table(self, pc: int, op: str, contents: bytes, upper: int) -> tuple[str, int]:
        if pc not in self._tables:
            size = len(contents) + 7 & -8
            self._used = (at := self._used) + size
            if at + size > len(self.buffer):
                return DECLINE, 0
            self.buffer[at : at + len(contents)] = contents
            self._tables.setdefault(pc, (at, len(contents)))
        return op, self._tables[pc][0] - SLOT * pc | upper << 32

    def observed(self, program: Program, pc: int) -> dict[int, int]:
        """What the instruction has seen, as `Profile.seen` has it. -1 stands for keys that were not kept."""
        if pc not in self._tables or (op := program.code[pc].op) == "write.text":
            return {}
        at, size = self._tables[pc]
        cells, seen = self.buffer[at : at + size].cast("q").tolist(), dict[int, int]()
        for n, (key, count) in enumerate(zip(cells[::2], cells[1::2], strict=True)):
            if count:
                key = pc + key // SLOT if op == "switch" else key if n else -1
                seen[key] = seen.get(key, 0) + count
        return seen

    def export(self) -> Decoded:
        stretches = [
            (first, self.buffer[SLOT * first : SLOT * end].tobytes())
            for first, end in list(self.stretches.items())
        ]
        tables = list(self._tables.items())
        return stretches, [(pc, at, self.buffer[at : at + size].tobytes()) for pc, (at, size) in tables]

    def restore(self, decoded: Decoded) -> None:
        """Before anything has been decoded, or runs."""
        for pc, at, contents in decoded[1]:
            self.buffer[at : at + len(contents)] = contents
            self._tables[pc], self._used = (at, len(contents)), max(self._used, at + len(contents) + 7 & -8)
        for first, slots in decoded[0]:
            self.buffer[SLOT * first : SLOT * first + len(slots)] = slots
            self.stretches[first] = first + len(slots) // SLOT


def _form(op: Op) -> int:
    """How its operand is written in a slot."""
    if op.name in abi.INPUT_SERVICES or op.name == "ret":
        return _OTHER
    if op.operand in (Operand.INTEGER, Operand.FLOAT, Operand.SINGLE, Operand.NUMBER):
        return _AS_IT_IS
    forms = {Operand.NONE: _NO_OPERAND, Operand.LOCAL: _LOCAL, Operand.LABEL: _LABEL, Operand.ACCESS: _ACCESS}
    return forms.get(op.operand, _OTHER)


# Each instruction's form; its pops and its change to the stack, if those are fixed; and if it ends a run.
_ROWS = {name: (_form(op), op.pops, op.pushes - op.pops, name in ENDS_RUN) for name, op in OPS.items()}
