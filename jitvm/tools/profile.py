"""Exact counts by line, loop and function, taken at the JIT's speed by a probe in each block."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

from interp.errors import printable
from interp.instructions import CALLS
from interp.profile import Counts
from interp.program import Program
from interp.state import DEPTH
from jitvm.tools.outline import Line, Outline
from jitvm.tools.probes import Probed
from jitvm.tools.recording import Recording
from jitvm.tools.regions import RegionView
from jitvm.vm import VM

# How many calls deep support code is followed back to the user's lines.
ATTRIBUTION_DEPTH = 32


class LineCount(NamedTuple):
    runs: int  # of its busiest instruction
    instructions: int  # its own, and an estimate of those in the support code that it called
    native: bool  # whether any of it was compiled


class Hotspot(NamedTuple):
    """A loop or a function."""

    name: str
    pc: int
    place: str
    times: int  # calls, or arrivals at the top of the loop
    instructions: int  # without those of its callees
    native: bool


class SideExit(NamedTuple):
    pc: int
    times: int
    reason: str


class Profile:
    """Runs the program in the VM that `start` makes. Every pc here is one of `program`."""

    def __init__(self, program: Program, start: Callable[[Program], VM], call: Sequence[Any] = ()) -> None:
        self.program = program = program.expanded()
        self.outline = Outline(program)
        probes = {block: [("probe.visit", number)] for number, block in enumerate(program.flow.ends)}
        self._probed = probed = Probed(program, probes, len(probes))
        vm = start(probed.program)
        self.recording = recording = Recording(vm, action=(lambda: vm.call(*call)) if call else None)
        self.stats = recording.stats
        self.stats.instructions += probed.uncounted(recording.machine.state, recording.ending)
        self.counts = self._count()
        self.native = {
            program.flow.block_at(probed.origins[block])
            for region in recording.regions
            for routine in region.routines
            for block in routine.blocks.order
        }
        self._before = [0, *accumulate(n * i.cost for n, i in zip(self.counts, program.code, strict=True))]

    def _count(self) -> list[int]:
        """How often each instruction ran."""
        state, code, ends = self.recording.machine.state, self.program.code, self.outline.ends
        counts: list[int] = []
        for (start, end), visits in zip(ends.items(), self._probed.counters(state), strict=True):
            counts += [visits] * (end - start)
        if state.cells[DEPTH]:
            # The last block was left part-way. The total tells whether the instruction at the stop counted.
            stop = self._probed.origins[state.pc]
            if not self._probed.is_probe(state.pc):
                for pc in range(stop, ends[self.program.flow.block_at(stop)]):
                    counts[pc] = max(0, counts[pc] - 1)
            if sum(n * i.cost for n, i in zip(counts, code, strict=True)) < self.stats.instructions:
                counts[stop] += 1
        return counts

    def _instructions(self, start: int, end: int) -> int:
        return self._before[end] - self._before[start]

    @cached_property
    def lines(self) -> dict[Line, LineCount]:
        """Every line that has code."""
        outline, support = self.outline, self._support_by_caller()
        found: dict[Line, LineCount] = {}
        for start, end in outline.ends.items():
            for pc in range(start, end):
                cost, line = outline.code[pc].cost, outline.line(pc)
                if cost and line.number:
                    runs, instructions, native = found.get(line, (0, round(support.get(line, 0)), False))
                    count = self.counts[pc]
                    native |= count > 0 and start in self.native
                    found[line] = LineCount(max(runs, count), instructions + count, native)
        return found

    @cached_property
    def _callers(self) -> dict[int, dict[int, float]]:
        """For each function, its call sites and their counts. An indirect call's are shared out as seen."""
        machine, callers = self.recording.machine, defaultdict[int, dict[int, float]](dict)
        for copy, (op, operand, _, _) in enumerate(self._probed.program.code):
            if op in CALLS and self.counts[pc := self._probed.origins[copy]]:
                targets = Counter(machine.tiering.seen(copy) if op == "call.indirect" else [operand])
                del targets[-1]  # those that were not told apart
                for function, times in targets.items():
                    callers[function][pc] = self.counts[pc] * times / targets.total()
        return callers

    def _support_by_caller(self) -> dict[Line, float]:
        """Pass the work of support code up to its callers, in proportion to their calls."""
        outline, flow = self.outline, self.program.flow
        charged, owed = defaultdict[Line, float](float), defaultdict[int, float](float)
        for start, function in outline.owners.items():
            if outline.is_support(start):
                owed[function] += self._instructions(start, outline.ends[start])
        for _ in range(ATTRIBUTION_DEPTH):
            passing, owed = owed, defaultdict(float)
            for function, amount in passing.items():
                sites = self._callers.get(function, {})
                owners = {pc: outline.owners[flow.block_at(pc)] for pc in sites}
                outside = {pc: times for pc, times in sites.items() if owners[pc] != function}
                total = sum(outside.values())
                for pc, times in outside.items():
                    if outline.is_support(pc):
                        owed[owners[pc]] += amount * times / total
                    else:
                        charged[outline.line(pc)] += amount * times / total
        return charged

    @cached_property
    def functions(self) -> list[Hotspot]:
        """Those that ran, the busiest first."""
        outline, found = self.outline, []
        for index, blocks in outline.functions(outline.owners).items():
            entry = self.program.functions[index].entry
            calls = self.counts[entry]
            if outline.predecessors[entry]:  # it is also jumped to
                calls = round(sum(self._callers.get(index, {}).values())) + (index == self.program.main)
            work = sum(self._instructions(start, outline.ends[start]) for start in blocks)
            place = "runtime" if outline.is_support(entry) else outline.place(entry)
            native = not self.native.isdisjoint(blocks)
            found.append(Hotspot(outline.function_name(entry), entry, place, calls, work, native))
        return _busiest_first(found)

    @cached_property
    def loops(self) -> list[Hotspot]:
        """The user's loops that went round, the busiest first. One reaches to the last jump back."""
        outline, found = self.outline, []
        for top, last in outline.back_jumps.items():
            if self.counts[top] > 1 and not outline.is_support(top) and self._goes_round(top):
                name = outline.function_name(top) + (
                    f", {outline.labels[top]}" if top in outline.labels else ""
                )
                place, work = outline.span(range(top, last + 1)), self._instructions(top, last + 1)
                found.append(Hotspot(name, top, place, self.counts[top], work, top in self.native))
        return _busiest_first(found)

    def _goes_round(self, top: int) -> bool:
        seen, unseen = set[int](), [top]
        while unseen and top not in seen:
            onward = {at for at in self.outline.successors(unseen.pop()) if at >= top and self.counts[at]}
            unseen += onward - seen
            seen |= onward
        return top in seen

    @cached_property
    def side_exits(self) -> list[SideExit]:
        """Where and why native code was left, the most frequent first."""
        merged: dict[tuple[str, str], SideExit] = {}
        for (copy, reason), times in self.recording.exits.items():
            pc = self._probed.origins[copy]
            key = self.outline.place(pc), reason
            merged[key] = SideExit(pc, times + (merged[key].times if key in merged else 0), reason)
        return sorted(merged.values(), key=lambda side_exit: -side_exit.times)

    def decisions(self) -> Iterator[tuple[int | None, str]]:
        """What the compiler did at each hot place."""
        for region in self.recording.regions:
            took = f"compiled in {1000 * region.seconds:.0f} ms"
            yield self._probed.origins[region.pc], f"{region.kind} {region.cause}, {took}"
        for pc, reason in self.recording.refusals:
            yield None if pc is None else self._probed.origins[pc], f"stays interpreted: {printable(reason)}"

    def plain_regions(self) -> list[RegionView]:
        """The run's regions, compiled again from the same evidence but without probes, and with their IR."""
        return [self._without_probes(region) for region in self.recording.regions]

    def _without_probes(self, view: RegionView) -> RegionView:
        from jitvm.compiler.plan.region import Plan
        from jitvm.compiler.plan.survey import Survey

        program, origins, recipe, evidence = self.program, self._probed.origins, view.region.recipe, {}
        for copy, counts in view.region.evidence().items():
            if program.code[origins[copy]].op == "switch":
                counts = counts._replace(
                    seen={origins[target]: times for target, times in counts.seen.items()}
                )
            evidence[origins[copy]] = counts
        pc, distrusted = (
            program.flow.block_at(origins[view.pc]),
            tuple(origins[entry] for entry in recipe.distrusted),
        )
        survey = Survey(program, self.recording.machine.shared.direct_imports)
        recipe = recipe._replace(pc=pc, distrusted=distrusted)
        return RegionView(
            view.region, Plan(program, survey, recipe, lambda pc: evidence.get(pc, Counts(0, 0, {})))
        )


def _busiest_first(hotspots: list[Hotspot]) -> list[Hotspot]:
    return sorted((spot for spot in hotspots if spot.instructions), key=lambda spot: -spot.instructions)
