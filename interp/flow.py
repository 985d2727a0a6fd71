"""Control flow within a frame: basic blocks, and which locals can still be read."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from interp.instructions import ASKS_HOST, ENDS_BLOCK, JUMPS, NO_FALL_THROUGH
from interp.parts import Function, Instruction, Row

# Straight code is cut this often, so that the compiler can split a long stretch between regions.
LONGEST_BLOCK = 256
_ENDS_OR_ASKS = ENDS_BLOCK | ASKS_HOST

Vertex = TypeVar("Vertex")


def jump_targets(instruction: Row) -> tuple[int, ...]:
    op, operand, _, _ = instruction
    if op not in JUMPS:
        return ()
    return tuple(operand) if op == "switch" else (operand,)


def successors(code: Sequence[Instruction], pc: int) -> tuple[int, ...]:
    """Where this frame can be next. A call counts as going on to its return point."""
    targets = jump_targets(instruction := code[pc])
    return targets if instruction.op in NO_FALL_THROUGH else (*targets, pc + 1)


def reverse_postorder(entry: Vertex, following: Callable[[Vertex], list[Vertex]]) -> list[Vertex]:
    """What `entry` leads to, each before what it leads to, loops aside. The last way out is tried first."""
    order, seen, path = [], {entry}, [(entry, following(entry).copy())]
    while path:
        unvisited = path[-1][1]
        if not unvisited:
            order.append(path.pop()[0])
        elif (target := unvisited.pop()) not in seen:
            seen.add(target)
            path.append((target, following(target).copy()))
    return order[::-1]


def members(mask: int) -> Iterator[int]:
    """The positions of the one bits."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class _BySection(dict[int, int]):
    """A table by pc that gains a section's rows when it is asked about one. It iterates over those so far."""

    def __init__(self, survey: Callable[[int], None]) -> None:
        self._survey = survey

    def __missing__(self, pc: int) -> int:
        if pc not in self:
            raise KeyError(pc)
        return self[pc]

    def __contains__(self, pc: object) -> bool:
        if not super().__contains__(pc) and isinstance(pc, int):
            self._survey(pc)
        return super().__contains__(pc)

    def get(self, pc: int, default: Any = None, /) -> Any:
        return self[pc] if pc in self else default  # noqa: SIM401


class Flow:
    """The basic blocks of a program, and the liveness of its locals, worked out on demand.

    With `section`, which gives the range of code around a pc, blocks are found a section at a time.
    `rows` is a quicker way to slice the code.
    """

    def __init__(
        self,
        code: Sequence[Instruction],
        functions: Sequence[Function],
        section: Callable[[int], range] | None = None,
        rows: Callable[[int, int], Sequence[Row]] | None = None,
    ) -> None:
        self.code = code
        self._rows = rows or (lambda first, stop: code[first:stop])
        self.entries = {function.entry for function in functions}
        self.ends: dict[int, int] = {}  # the start of each block, and the index after its last instruction
        self.loop_ends: dict[int, int] = {}  # for each place that is jumped back to, the last such jump
        self._ordered_entries = sorted(self.entries)
        self._live: dict[int, int] = {}
        if section is None:
            self._find_blocks(range(len(code)))
            return
        surveyed: set[int] = set()

        def survey(pc: int) -> None:
            if 0 <= pc < len(code) and (pcs := section(pc)).start not in surveyed:
                self._find_blocks(pcs)
                surveyed.add(pcs.start)

        self.ends, self.loop_ends = _BySection(survey), _BySection(survey)

    def _find_blocks(self, pcs: range) -> None:
        entries = self._ordered_entries
        starts = {pcs.start, pcs.stop}
        starts.update(entries[bisect_left(entries, pcs.start) : bisect_left(entries, pcs.stop)])
        loop_ends = {}
        for pc, instruction in enumerate(self._rows(pcs.start, pcs.stop), pcs.start):
            if instruction[0] in _ENDS_OR_ASKS:
                starts.add(pc + 1)
                for target in jump_targets(instruction):
                    starts.add(target)
                    if target <= pc:
                        loop_ends[target] = pc
        self.loop_ends.update(loop_ends)
        for start, end in pairwise(sorted(starts)):
            for piece in range(start, end, LONGEST_BLOCK):
                self.ends[piece] = min(piece + LONGEST_BLOCK, end)

    def all_ends(self) -> dict[int, int]:
        """`ends` for the whole program, in order."""
        if not isinstance(self.ends, _BySection):
            return self.ends
        for entry in self.entries:
            self.ends.get(entry)
        return dict(sorted(self.ends.items()))

    def block_at(self, pc: int) -> int:
        """The start of the block that holds `pc`."""
        while pc not in self.ends:
            pc -= 1
        return pc

    def live(self, pc: int) -> int:
        """A bit mask of the locals that may be read from `pc` on before they are written.

        The others are not part of the machine's state: no program can tell what they hold.
        """
        if pc not in self._live:
            start = self.block_at(pc)
            if start not in self._live:
                self._solve(start)
            reads, writes = self._uses(pc, self.ends[start])
            for successor in successors(self.code, self.ends[start] - 1):
                reads |= self._live[successor] & ~writes
            self._live[pc] = reads
        return self._live[pc]

    def _uses(self, start: int, end: int) -> tuple[int, int]:
        reads = writes = 0
        for op, operand, _, _ in self._rows(start, end):
            if op == "local.get":
                reads |= 1 << operand & ~writes
            elif op in ("local.set", "local.tee"):
                writes |= 1 << operand
        return reads, writes

    def _solve(self, entry: int) -> None:
        """Find the live locals of every unsolved block that `entry` reaches."""
        predecessors: dict[int, list[int]] = {entry: []}
        live: dict[int, int] = {}
        written: dict[int, int] = {}
        unseen = [entry]
        while unseen:
            start = unseen.pop()
            live[start], written[start] = self._uses(start, self.ends[start])
            for successor in successors(self.code, self.ends[start] - 1):
                if successor in self._live:
                    live[start] |= self._live[successor] & ~written[start]
                    continue
                if successor not in predecessors:
                    predecessors[successor] = []
                    unseen.append(successor)
                predecessors[successor].append(start)
        changed = sorted(live)
        while changed:
            start = changed.pop()
            for earlier in predecessors[start]:
                if added := live[start] & ~written[earlier] & ~live[earlier]:
                    live[earlier] |= added
                    changed.append(earlier)
        self._live.update(live)  # all at once: another thread must not see half a solution
