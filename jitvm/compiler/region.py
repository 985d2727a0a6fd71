"""Choosing a region: the blocks that ran, from a hot place on, and the functions they called."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from interp.flow import jump_targets
from interp.instructions import ASKS_HOST, CALLS, NO_FALL_THROUGH, OPS
from interp.profile import Profile
from interp.program import Program
from jitvm.compiler.abi import Reason

# LLVM's time grows faster than a function's size, so longer code is split between regions.
MAX_ROUTINE_SIZE = 2000
MAX_BLOCKS_TIMES_LOCALS = 8000  # any block may have an exit, which may write any local
MAX_REGION_SIZE = 60_000
MAX_CALL_TARGETS = 64
RARE = 1 / 200
INTERPRETED_ONLY = frozenset({"halt", "trap", "roots", "roots.any", "slide", "f64.from_f32"}) | {
    name for name, op in OPS.items() if name.endswith(".at") or (name.startswith("f32.") and not op.layout)
}


def has_effect(op: str) -> bool:
    """Whether an instruction changes more than its frame's cells and locals, and so must run only once."""
    if OPS[op].group == "Memory":
        return not OPS[op].pushes
    return op in CALLS | ASKS_HOST | {"global.set", "frame.set"} or OPS[op].group in ("Output", "Probes")


class Counts(NamedTuple):
    """One instruction's share of a Profile."""

    taken: int
    fallen: int
    seen: Counter[int]


class Routine:
    """Code that runs in one frame, and becomes one native function unless it is inlined.

    The root of a region continues a frame that already exists, so its `function` is None.
    `frame` is the number of cells in the frame at entry, if that is known.
    """

    def __init__(self, entry: int, function: int | None, frame: int | None) -> None:
        self.entry = entry
        self.function = function
        self.frame = frame
        self.successors: dict[int, list[int]] = {}  # for each block, those in this routine
        self.order: list[int] = []  # the blocks in reverse postorder
        self.beyond: dict[int, Reason] = {}  # blocks that ran, but are left to other regions
        self.callees: dict[int, list[Routine]] = {}  # by the pc of the call
        self.size = 0
        self.busiest = 0  # see `Plan.share`
        self.seldom = False  # all the ways to it are rare, and it has no loop
        self.written_locals = 0  # a bit mask
        self.used_locals = 0
        # Found by `stack.analyse`:
        self.depth: dict[int, int | None] = {}  # at each block, relative to the entry; None if it varies
        self.takes = 0  # cells below the entry's top that it touches: they arrive in registers
        self.returns = False
        self.gives = 0  # cells that it returns in registers
        self.drops = 0  # cells of the caller's that those replace
        self.spills = False  # somewhere it needs its cells in memory
        self.in_memory = False  # cells arrive and leave in memory, not in registers
        self.height = 0  # the most that it adds to the stack from a known or tested height
        # Found by `variables.choose`, callees included:
        self.touches: set[int] = set()
        self.writes: set[int] = set()

    @cached_property
    def loops(self) -> dict[int, list[int]]:
        """For each block that is jumped back to, the blocks on the way round, in order."""
        rank = {start: n for n, start in enumerate(self.order)}
        predecessors: dict[int, list[int]] = {start: [] for start in self.order}
        for start in self.order:
            for successor in self.successors[start]:
                predecessors[successor].append(start)
        loops = {}
        for header in self.order:
            unseen = [start for start in predecessors[header] if rank[start] >= rank[header]]
            if unseen:
                body = {header}
                while unseen:
                    start = unseen.pop()
                    if start not in body and rank[start] > rank[header]:
                        body.add(start)
                        unseen += predecessors[start]
                loops[header] = sorted(body, key=rank.__getitem__)
        return loops

    def has_space(self) -> bool:
        written_back = len(self.successors) * self.written_locals.bit_count()
        return self.size < MAX_ROUTINE_SIZE and written_back < MAX_BLOCKS_TIMES_LOCALS

    def is_entered_only_at(self, header: int) -> bool:
        inside = set(self.loops[header][1:])
        return all(
            inside.isdisjoint(self.successors[s]) for s in self.order if s != header and s not in inside
        )


class Plan:
    """The routines of one region; the first is its root.

    With `everything`, both sides of every branch count as having run.
    """

    def __init__(self, program: Program, profile: Profile, entry: int, everything: bool = False) -> None:
        self.program = program
        self._profile = profile
        self.evidence: dict[int, Counts] = {}
        self.everything = everything
        self.hasty = False  # it will not be optimised, so copying code would only cost time
        self.addresses_wrap = False
        self.root = Routine(entry, None, None)
        self.routines = [self.root]
        self.size = 0
        self._known: dict[tuple[int, int | None], Routine] = {}
        self.at_function = entry in program.flow.entries
        for routine in self.routines:  # grows as callees are found
            self._explore(routine)
        self._find_seldom()

    def _find_seldom(self) -> None:
        unseen = [routine for routine in self.routines if routine is self.root or routine.loops]
        for routine in self.routines:
            routine.seldom = bool(routine is not self.root and not routine.loops)
        while unseen:
            caller = unseen.pop()
            for pc, callees in caller.callees.items():
                for callee in callees:
                    if callee.seldom and (self.share(caller, pc) >= RARE or caller is callee):
                        callee.seldom = False
                        unseen.append(callee)

    def extent(self) -> tuple[int, int, int]:
        """Grows when the profile has shown something new."""
        edges = sum(len(after) for routine in self.routines for after in routine.successors.values())
        calls = sum(len(callees) for routine in self.routines for callees in routine.callees.values())
        return self.size, edges, calls

    def instructions(self, start: int) -> Iterator[int]:
        """The instructions of a block that native code may reach."""
        for pc in range(start, self.program.flow.ends[start]):
            yield pc
            if self.program.code[pc].op in INTERPRETED_ONLY:
                return

    def counts(self, pc: int) -> Counts:
        """The profile of an instruction as it was when first asked for: other threads go on counting."""
        if pc not in self.evidence:
            profile = self._profile
            self.evidence[pc] = Counts(
                profile.taken[pc], profile.fallen[pc], Counter(dict(profile.seen.get(pc, ())))
            )
        return self.evidence[pc]

    def share(self, routine: Routine, call: int) -> float:
        """How often a call was made, relative to the busiest branch or call of its routine."""
        if not routine.busiest:
            lasts = (self.counts(self.program.flow.ends[start] - 1) for start in routine.order)
            routine.busiest = max(1, *(max(taken + fallen, seen.total()) for taken, fallen, seen in lasts))
        return self.counts(call).taken / routine.busiest

    def edges(self, pc: int) -> Counter[int]:
        """How often control went where from the last instruction of a block, within its frame."""
        instruction, (taken, fallen, seen) = self.program.code[pc], self.counts(pc)
        counts: Counter[int] = Counter()
        if instruction.op in ("jz", "jnz"):
            counts[pc + 1] += fallen
            counts[instruction.operand] += taken
        elif instruction.op == "switch":
            counts.update(seen)
        elif instruction.op == "jump":
            counts[instruction.operand] = 1
        elif instruction.op in CALLS:
            counts[pc + 1] = taken
        elif instruction.op not in NO_FALL_THROUGH | INTERPRETED_ONLY:
            counts[pc + 1] = 1
        if self.everything and instruction.op in ("jz", "jnz", "switch"):
            counts.update({*counts, *jump_targets(instruction)})
        return +counts

    def _explore(self, routine: Routine) -> None:
        # Code before a hot loop is an enclosing loop's. Compiled from its own header, it nests properly.
        lowest = routine.entry if routine is self.root and not self.at_function else 0
        path = [(routine.entry, self._add_block(routine, routine.entry))]
        while path:
            start, unvisited = path[-1]
            if not unvisited:
                routine.order.append(path.pop()[0])
                continue
            target = unvisited.pop()
            if target < lowest:
                routine.beyond[target] = Reason.OUTER
            elif target in routine.successors or routine.has_space():
                routine.successors[start].append(target)
                if target not in routine.successors:
                    path.append((target, self._add_block(routine, target)))
            else:
                routine.beyond[target] = Reason.OVERFLOW
        routine.order.reverse()

    def _add_block(self, routine: Routine, start: int) -> list[int]:
        """Returns where it leads, the most frequent last."""
        routine.successors[start] = []
        pc = start
        for pc in self.instructions(start):
            op, operand, _, _ = self.program.code[pc]
            if op.startswith("local."):
                routine.used_locals |= 1 << operand
                routine.written_locals |= (op != "local.get") << operand
        routine.size += pc + 1 - start
        self.size += pc + 1 - start
        if self.program.code[pc].op in CALLS:
            routine.callees[pc] = self._callees(pc)
        return [target for target, _ in reversed(self.edges(pc).most_common())]

    def _callees(self, pc: int) -> list[Routine]:
        op, operand, _, _ = self.program.code[pc]
        if not self.counts(pc).taken:
            return []
        keys: list[tuple[int, int | None]]
        if op == "call.indirect":
            keys = [(function, 0) for function, _ in self.counts(pc).seen.most_common(MAX_CALL_TARGETS)]
        elif op == "call.frame":
            sizes = list(self.counts(pc).seen)
            keys = [(operand, sizes[0] if len(sizes) == 1 else None)]
        else:
            keys = [(operand, 0 if op == "call" else None)]
        for function, frame in keys:
            if (function, frame) not in self._known and self.size < MAX_REGION_SIZE:
                self._known[function, frame] = Routine(
                    self.program.functions[function].entry, function, frame
                )
                self.routines.append(self._known[function, frame])
        return [self._known[key] for key in keys if key in self._known]
