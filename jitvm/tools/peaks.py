"""The highest stack between two source instructions, and the deepest call of the user's own functions."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from interp.instructions import CALLS, OPS, RETURNS
from interp.program import Program
from interp.state import DEPTH, SP, State
from jitvm.tools.outline import Outline
from jitvm.tools.probes import Probe, Probed

STACK, CALL_DEPTH = range(2)


class Peaks(NamedTuple):
    stack: int
    call_depth: int


class PeakMeter(Probed):
    """Run `program`, then ask for `peaks`."""

    def __init__(self, original: Program) -> None:
        outline = Outline(original := original.expanded())
        probes: defaultdict[int, list[Probe]] = defaultdict(list)
        for entry in original.flow.entries:
            if not outline.is_support(entry):
                probes[entry].append(("probe.depth", CALL_DEPTH))
        # At the end of each block: how far the stack can rise and surely not set a record.
        headroom: dict[int, float] = {}
        for start, end in outline.ends.items():
            known = [headroom.get(earlier, -math.inf) for earlier in outline.predecessors[start]]
            record = -math.inf if start in original.flow.entries else min(known, default=-math.inf)
            heights = _heights(original, start, end)
            paid = [pc for pc in range(start, end) if original.code[pc].cost]
            if paid and heights[highest := max(paid, key=heights.__getitem__)] > record:
                probes[highest].append(("probe.stack", STACK))
                record = heights[highest]
            headroom[start] = -math.inf if original.code[end - 1].op in CALLS else record - heights[end]
        super().__init__(original, probes, 2)

    def peaks(self, state: State) -> Peaks:
        stack, depth = self.counters(state)
        if not state.cells[DEPTH]:
            return Peaks(max(stack, state.cells[SP]), depth)
        # The run ended inside a block, perhaps before its probe.
        stop = self.origins[state.pc]
        start = self.original.flow.block_at(stop)
        heights = _heights(self.original, start, stop)
        passed = (heights[pc] for pc in heights if self.original.code[pc].cost)
        return Peaks(
            max([stack, *(state.cells[SP] + height - heights[stop] for height in passed)]), max(1, depth)
        )


def _heights(program: Program, start: int, end: int) -> dict[int, int]:
    """The height of the stack before each pc from `start` to `end`, relative to the first."""
    heights = {start: 0}
    for pc in range(start, end):
        op, operand, _, _ = program.code[pc]
        change = 0 if op in CALLS | RETURNS else OPS[op].pushes - OPS[op].pops
        if op == "call.host":
            change = len(program.imports[operand].results) - len(program.imports[operand].parameters)
        elif op == "slide":
            change = -operand[1]
        heights[pc + 1] = heights[pc] + change
    return heights
