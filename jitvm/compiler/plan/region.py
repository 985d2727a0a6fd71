"""Choosing a region: the blocks of a function or a loop that ran, and the small functions they called."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush

from interp.flow import jump_targets, reverse_postorder, successors
from interp.instructions import CALLS, NO_FALL_THROUGH
from interp.parts import Instruction
from interp.profile import Counts
from interp.program import Program
from jitvm.compiler.abi import MAX_SHARED_CELLS, Reason, Recipe
from jitvm.compiler.plan.routine import CallSite, Routine
from jitvm.compiler.plan.survey import MAX_NATIVE_LOCALS, Survey

# Sizes are in instructions. LLVM's time grows faster than a function's size, so the coldest blocks of a
# longer one are left to the threaded interpreter.
MAX_ROUTINE_SIZE = 20_000
MAX_REGION_SIZE = 40_000
# A callee this large is inlined at a call that is as busy as its caller's code is on average; and so on in
# proportion, up to a limit. So LLVM's time goes where the program's does.
INLINED_ON_AVERAGE, MAX_INLINED_CALLEE = 150, 450
MAX_INLINED_LOCALS = 64
# A detour that never ran is compiled anyway if it is no longer than this: a side exit would be as long.
SHORT_DETOUR = 12
HOT = 1 / 10  # as a share of calls
MAX_CALL_TARGETS = 64
INTERPRETED_ONLY = frozenset({"halt", "trap", "roots", "roots.any"})
COUNTED = CALLS | {"jz", "jnz", "switch"}  # by the profile


def inlining_limit(caller: Routine, share: float) -> int:
    return min(MAX_INLINED_CALLEE, int(INLINED_ON_AVERAGE * share * caller.peak))


class Plan:
    """The routines of one region; the first is its root."""

    def __init__(
        self, program: Program, survey: Survey, recipe: Recipe, counts: Callable[[int], Counts]
    ) -> None:
        self.program, self.survey, self.recipe = program, survey, recipe
        self.evidence: dict[int, Counts] = {}  # as first read, since the interpreters go on counting
        self.code: dict[int, Sequence[Instruction]] = {}  # by block: what compiled code may reach of it
        self._counts = counts
        self._edges: dict[int, dict[int, int]] = {}
        self._known: dict[tuple[int, int | None, bool], Routine] = {}
        self._least: dict[int, int] = {}  # what is known of the sizes of functions that were too large
        self._span = range(len(program.code))
        if recipe.whole:
            self.root = self._known[recipe.function, 0, True] = Routine(recipe.pc, recipe.function, 0, True)
        else:
            self.root = Routine(recipe.pc, None, None)
            # What lies around a loop is left to the loop around that, in which it then nests properly.
            for head, last in survey.loops(program, recipe.pc):
                self._span = range(head, last + 1) if head == recipe.pc else self._span
        self._explore(self.root, MAX_ROUTINE_SIZE)
        self.routines, self.size = [self.root], self.root.size
        for routine in self.routines:  # grows as callees are found
            self._find_calls(routine)

    def extent(self) -> tuple[int, int, int]:
        """Grows when the profile has shown something new."""
        edges = sum(len(after) for routine in self.routines for after in routine.blocks.successors.values())
        calls = sum(
            len(site.callees) + site.open for routine in self.routines for site in routine.calls.values()
        )
        return self.size, edges, calls

    def last(self, start: int) -> int:
        return start + len(self.code[start]) - 1

    def counts(self, pc: int) -> Counts:
        if pc not in self.evidence:
            self.evidence[pc] = self._counts(pc)
        return self.evidence[pc]

    def edges(self, start: int) -> dict[int, int]:
        """How often control went where from a block, within its frame."""
        if start not in self._edges:
            found = self._seen_edges(start)
            if self.recipe.everything:
                found.update(self._guessed_edges(start))
            self._edges[start] = +found
        return self._edges[start]

    def traffic(self, blocks: Iterable[int]) -> int:
        """How many branches and calls the profile saw at the ends of these blocks."""
        return sum(sum(self.edges(start).values()) for start in blocks)

    def _seen_edges(self, start: int) -> Counter[int]:
        pc, (op, operand, _, _) = self.last(start), self.code[start][-1]
        edges: Counter[int] = Counter()
        if op in ("jz", "jnz"):
            edges[pc + 1] += self.counts(pc).fallen
            edges[operand] += self.counts(pc).taken
        elif op == "switch":
            edges.update(self.counts(pc).seen)
        elif op == "jump":
            edges[operand] = 1
        elif op in CALLS:
            edges[pc + 1] = self.counts(pc).taken
        elif op not in NO_FALL_THROUGH and op not in INTERPRETED_ONLY:
            edges[pc + 1] = 1
        return edges

    def _guessed_edges(self, start: int) -> dict[int, int]:
        """With no profile to go by, loops are taken to turn many times."""
        pc, instruction = self.last(start), self.code[start][-1]
        if instruction.op in CALLS:
            return {pc + 1: 16}
        if instruction.op not in ("jz", "jnz"):
            return dict.fromkeys(jump_targets(instruction), 1)
        head, last = [(0, len(self.program.code)), *self.survey.loops(self.program, pc)][-1]
        return {target: 32 if head <= target <= last else 1 for target in (instruction.operand, pc + 1)}

    def _read(self, start: int) -> Sequence[Instruction]:
        if start not in self.code:
            code = self.program.code[start : self.program.flow.ends[start]]
            stops = (n for n, instruction in enumerate(code, 1) if instruction.op in INTERPRETED_ONLY)
            self.code[start] = code[: next(stops, len(code))]
        return self.code[start]

    def _explore(self, routine: Routine, most: int) -> None:
        """Take in the blocks that ran, the busiest first, until there are `most` instructions."""
        blocks, waiting = routine.blocks, [(0, routine.entry)]
        while waiting:
            count, start = heappop(waiting)
            if start in blocks.successors:
                continue
            if routine is self.root and start not in self._span:
                blocks.beyond[start] = Reason.OUTER
            elif routine.size >= most:
                blocks.beyond[start] = Reason.OVERFLOW
            else:
                self._add_block(routine, start)
                edges = self.edges(start)
                for target, taken in edges.items():
                    heappush(waiting, (-taken if len(edges) > 1 else count, target))
        for start in list(blocks.successors):
            edges = self.edges(start)
            # The most frequent last, so that it is the first to be visited.
            blocks.successors[start] = sorted(
                edges.keys() & blocks.successors.keys(), key=lambda t: (edges[t], t)
            )
            if len(edges) == 1 and self.code[start][-1].op in ("jz", "jnz"):
                self._add_detour(routine, start)
        blocks.order = reverse_postorder(routine.entry, blocks.successors.__getitem__)

    def _add_block(self, routine: Routine, start: int) -> None:
        routine.blocks.successors[start] = []
        routine.size += len(code := self._read(start))
        read = written = 0
        for op, operand, _, _ in code:
            if op == "local.get":
                read |= 1 << operand
            elif op == "local.set" or op == "local.tee":
                written |= 1 << operand
        routine.variables.used_locals |= read | written
        routine.variables.written_locals[start] = written

    def _add_detour(self, routine: Routine, start: int) -> None:
        """Add the side of a branch that never ran, if it soon comes back to code that did."""
        known = routine.blocks.successors
        for target in set(successors(self.program.code, self.last(start))) - self.edges(start).keys():
            if target not in known:
                code = self._read(target)
                plain = len(code) <= SHORT_DETOUR and code[-1].op not in COUNTED | {"call.host"}
                onward = self.edges(target) if plain else {}
                if not onward or not onward.keys() <= known.keys():
                    continue
                self._add_block(routine, target)
                known[target] = list(onward)
            known[start].insert(0, target)

    def _find_calls(self, routine: Routine) -> None:
        traffic = {start: sum(self.edges(start).values()) for start in routine.blocks.order}
        busiest = max(1, *traffic.values())
        counted = [count for start, count in traffic.items() if self.code[start][-1].op in COUNTED]
        routine.peak = busiest * len(counted) / max(1, sum(counted))
        for start, calls in traffic.items():
            if calls and self.code[start][-1].op in CALLS:
                routine.calls[self.last(start)] = self._call_site(routine, self.last(start), calls / busiest)

    def _call_site(self, caller: Routine, pc: int, share: float) -> CallSite:
        op, operand, _, _ = self.program.code[pc]
        seen = self.counts(pc).seen
        if op in ("call.frame", "call.shared"):
            frame = next(iter(seen)) if len(seen) == 1 and min(seen) >= 0 else None
            return CallSite([*filter(None, [self._private(operand, frame)])], False, share)
        total = sum(seen.values())
        parts = (
            {operand: 1.0}
            if op == "call"
            else {f: n / total for f, n in Counter(seen).most_common(MAX_CALL_TARGETS)}
        )
        callees: list[Routine] = []
        open = not parts or len(parts) < len(seen) or (self.recipe.everything and op != "call")
        for function, part in parts.items():
            if function < 0:  # stands for those that the threaded interpreter had no room to count
                open = True
            elif not self.survey.is_regular(self.program, function):
                callees += filter(None, [self._private(function, 0)])
            elif part >= HOT and (callee := self._inlinable(function, inlining_limit(caller, share * part))):
                callees.append(callee)
            else:
                open = True
        return CallSite(callees, open and (op == "call" or max(operand) <= MAX_SHARED_CELLS), share)

    def _private(self, function: int, frame: int | None) -> Routine | None:
        if len(self.program.functions[function].locals) > MAX_NATIVE_LOCALS:
            return None
        return self._routine(function, frame, False, MAX_ROUTINE_SIZE)

    def _inlinable(self, function: int, most: int) -> Routine | None:
        if len(self.program.functions[function].locals) > MAX_INLINED_LOCALS:
            return None
        return self._routine(function, 0, True, most)

    def _routine(self, function: int, frame: int | None, shared: bool, most: int) -> Routine | None:
        key = function, frame, shared
        if key not in self._known and self.size < MAX_REGION_SIZE and most > self._least.get(function, 0):
            routine = Routine(self.program.functions[function].entry, function, frame, shared)
            self._explore(routine, most)
            if shared and routine.blocks.beyond:
                self._least[function] = routine.size
            else:
                self._known[key] = routine
                self.routines.append(routine)
                self.size += routine.size
        return self._known.get(key)
