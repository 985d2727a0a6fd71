"""A routine: the part of a region that runs in one frame."""

from __future__ import annotations

from functools import cached_property

from jitvm.compiler.abi import Reason


class Blocks:
    """A routine's control flow. A block is named by its first pc."""

    def __init__(self) -> None:
        self.successors: dict[int, list[int]] = {}  # for each block, those in this routine
        self.order: list[int] = []  # reverse postorder
        self.beyond: dict[int, Reason] = {}  # blocks that ran, but are left to an interpreter

    @cached_property
    def predecessors(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {start: [] for start in self.order}
        for start in self.order:
            for successor in self.successors[start]:
                found[successor].append(start)
        return found

    @cached_property
    def loops(self) -> dict[int, list[int]]:
        """For each block that is jumped back to, the blocks on the way round, in order."""
        rank = {start: n for n, start in enumerate(self.order)}
        loops = {}
        for header in self.order:
            unseen = [start for start in self.predecessors[header] if rank[start] >= rank[header]]
            if unseen:
                body = {header}
                while unseen:
                    start = unseen.pop()
                    if start not in body and rank[start] > rank[header]:
                        body.add(start)
                        unseen += self.predecessors[start]
                loops[header] = sorted(body, key=rank.__getitem__)
        return loops

    def is_natural(self, header: int) -> bool:
        """Whether a loop is entered only at its header."""
        body = self.loops[header]
        inside = set(body)
        return all(inside.issuperset(self.predecessors[start]) for start in body[1:])


class StackUse:
    """What a routine does to the operand stack. `stack.analyse` finds it."""

    def __init__(self) -> None:
        self.depth: dict[int, int | None] = {}  # at each block, relative to the entry; None if it varies
        self.height = 0  # the most that it adds to the stack from a known or tested height
        self.takes = 0  # cells below the entry's top that it touches: they arrive in registers
        self.returns = False
        self.gives = 0  # cells that it returns in registers
        self.drops = 0  # cells of the caller's that those replace
        self.spills = False  # somewhere it needs its cells in memory
        self.in_memory = False  # cells arrive and leave in memory, not in registers


class VariableUse:
    """The locals that a routine uses, as bit masks; and the state's cells, which `variables.choose` finds."""

    def __init__(self) -> None:
        self.used_locals = 0
        self.written_locals: dict[int, int] = {}  # by block
        self.touches: set[int] = set()  # callees included
        self.writes: set[int] = set()
        self.clobbers = False  # it calls code that may write any of them


class Routine:
    """`function` is None for the root of a region that takes over an existing frame.

    `frame` is the number of cells in the frame at entry, if that is known. A `shared` routine is a regular
    function, called through the table unless it is inlined. The others are copied into each region.
    """

    def __init__(self, entry: int, function: int | None, frame: int | None, shared: bool = False) -> None:
        self.entry = entry
        self.function = function
        self.frame = frame
        self.shared = shared
        self.size = 0  # instructions
        self.peak = 1.0  # how much busier its busiest block is than the average one
        self.blocks = Blocks()
        self.calls: dict[int, CallSite] = {}  # by pc
        self.stack = StackUse()
        self.variables = VariableUse()

    def callees(self, pc: int) -> list[Routine]:
        return self.calls[pc].callees if pc in self.calls else []


class CallSite:
    """`callees` are those that the region holds. If `open`, others are called through the table.

    `share` is how often it was reached, relative to the busiest block of its routine.
    """

    def __init__(self, callees: list[Routine], open: bool, share: float) -> None:
        self.callees = callees
        self.open = open
        self.share = share
