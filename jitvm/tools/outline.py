"""A program as its author thinks of it: functions, blocks, loops and lines.

Support code, such as a script's runtime, has line 0. Tools step over it, and name it by its function.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from interp.errors import printable
from interp.flow import jump_targets, successors
from interp.program import Program

LONGEST_TEXT = 200
_BEFORE_COMMENT = re.compile(r"""(?: "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | [^;] )*""", re.VERBOSE)


class Line(NamedTuple):
    source: int
    number: int


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "\u2026"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Outline:
    """Every text that it gives is printable."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.code = program.code
        self.ends = program.flow.all_ends()
        self.by_line = program.dialect == "script"  # a step is a line, not an instruction
        self.has_lines = any(instruction.place.line for instruction in self.code)

    def line(self, pc: int) -> Line:
        return Line(*self.code[pc].place[:2])

    def is_support(self, pc: int) -> bool:
        return self.has_lines and not self.code[pc].place.line

    def file(self, source: int) -> str:
        return printable(os.path.basename(self.program.sources[source].name))

    def source_lines(self, source: int) -> dict[int, str]:
        lines = self.program.numbered_lines(source)
        return {number: printable(line.expandtabs(4)).rstrip() for number, line in lines.items()}

    def place(self, pc: int) -> str:
        """Such as `prime.asm:14`."""
        source, number = self.line(pc)
        if number:
            return f"{self.file(source)}:{self.program.spell_line(number)}"
        return f"runtime {self.function_name(pc)}" if self.has_lines else f"{self.function_name(pc)}@{pc}"

    def span(self, pcs: Iterable[int]) -> str:
        """Such as `prime.asm:14-20`."""
        first, *others = pcs
        source, number = self.line(first)
        if not number:
            return self.place(first)
        numbers = [number, *(n for s, n in map(self.line, others) if n and s == source)]
        low, high = map(self.program.spell_line, (min(numbers), max(numbers)))
        return f"{self.file(source)}:{low}" + f"-{high}" * (high != low)

    def text(self, pc: int) -> str:
        """The user's own instruction, or for a script the whole line."""
        op, operand, _, place = self.code[pc]
        text = place.text
        if not text:
            start = 0 if self.by_line else max(0, place.column - 1)
            text = self.program.location(pc).text[start : start + 2 * LONGEST_TEXT]
            if not self.by_line and (found := _BEFORE_COMMENT.match(text)):
                text = found[0]
        text = text.strip() or (op if operand is None else f"{op} {operand}")
        return printable(shorten(text, LONGEST_TEXT))

    def texts(self, start: int) -> list[tuple[int, str]]:
        """What the user wrote for a block, each piece with its first pc."""
        pcs = [start, *(pc for pc in range(start + 1, self.ends[start]) if pc in self.steps)]
        return [(pc, self.text(pc)) for pc in pcs]

    def successors(self, start: int) -> list[int]:
        return list(dict.fromkeys(successors(self.code, self.ends[start] - 1)))

    @cached_property
    def predecessors(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {start: [] for start in self.ends}
        for start in self.ends:
            for following in self.successors(start):
                found[following].append(start)
        return found

    @cached_property
    def owners(self) -> dict[int, int]:
        """The function of each reachable block. Shared code goes to the first that reaches it."""
        functions = self.program.functions
        owners = {function.entry: index for index, function in reversed(list(enumerate(functions)))}
        for index, function in enumerate(functions):
            unseen = [function.entry]
            while unseen:
                fresh = [start for start in self.successors(unseen.pop()) if start not in owners]
                owners.update(dict.fromkeys(fresh, index))
                unseen += fresh
        return dict(sorted(owners.items()))

    def functions(self, blocks: Iterable[int]) -> dict[int, list[int]]:
        """Blocks, sorted under their functions."""
        grouped: dict[int, list[int]] = {}
        for start in sorted(blocks):
            grouped.setdefault(self.owners[start], []).append(start)
        return grouped

    def function_name(self, pc: int) -> str:
        owner = self.owners.get(self.program.flow.block_at(pc))
        return "?" if owner is None else printable(shorten(self.program.functions[owner].name, 60))

    @cached_property
    def labels(self) -> dict[int, str]:
        """Without the function's name that the assembler puts before a label that several have."""
        return {
            pc: printable(shorten(name.removeprefix(f"{self.function_name(pc)}."), 60))
            for name, pc in reversed(self.program.labels.items())
        }

    @cached_property
    def block_names(self) -> dict[int, str]:
        return {start: f"B{number}" for number, start in enumerate(self.ends)}

    @cached_property
    def back_jumps(self) -> dict[int, int]:
        """For each place that is jumped back to, the last jump to it."""
        lasts = (end - 1 for end in self.ends.values())
        return {target: pc for pc in lasts for target in jump_targets(self.code[pc]) if target <= pc}

    @cached_property
    def steps(self) -> frozenset[int]:
        """The places where a trace or a debugger stops."""
        paid = (pc for pc, (_, _, cost, _) in enumerate(self.code) if cost and not self.is_support(pc))
        return frozenset(filter(self.starts_line, paid) if self.by_line else paid)

    def starts_line(self, pc: int) -> bool:
        """Whether control comes here from another line, or goes round a loop that is all on this one."""
        line = self.line(pc)
        if pc not in self.ends:
            return self.line(pc - 1) != line
        if pc in self.program.flow.entries:
            return True
        if any(self.line(self.ends[start] - 1) != line for start in self.predecessors[pc]):
            return True
        return pc in self.back_jumps and all(self.line(at) == line for at in range(pc, self.back_jumps[pc]))
