"""The machine's state as the compiler sees it: SSA values in place of buffers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import Node, SavedFrame, Snapshot


class Frame(NamedTuple):
    """What stays the same throughout one call. `base` and `floor` are positions (see `abi`)."""

    routine: Routine
    base: Node
    floor: Node  # below the cells that the routine takes
    home: int  # where a side exit puts it, among the native function's scratch cells
    caller: Frame | None = None  # the frame that it was inlined into
    saved_caller: SavedFrame | None = None  # that frame, as it waits
    level: int = 0  # how many frames it is inlined into

    def outward(self) -> Iterator[Frame]:
        frame: Frame | None = self
        while frame:
            yield frame
            frame = frame.caller


class Values:
    """The state at one point of the code.

    The stack is in memory up to `sp`; `cells` lie on top of that. `variables` are the chosen cells
    of the state, and memory is behind for the `dirty` ones. The budget is `budget` minus `owed`.
    """

    __slots__ = (
        *("budget", "cells", "checked", "dirty", "frame", "locals", "owed"),
        *("snapshot", "sp", "unsaved", "untested", "variables", "weight"),
    )

    def __init__(self, frame: Frame, sp: Node, budget: Node) -> None:
        self.frame = frame
        self.sp = sp
        self.cells: list[Node] = []
        self.locals: dict[int, Node] = {}
        self.unsaved = 0  # a mask of the locals that a side exit would have to store
        self.variables: dict[int, Node] = {}
        self.dirty: frozenset[int] = frozenset()
        self.budget = budget
        self.owed = 0
        self.untested = 0  # the most that was spent since the budget was last tested
        self.weight = 1  # how often the profile saw this path
        # Serves every guard until the next side effect: an interpreter simply does the pure work again.
        self.snapshot: Snapshot | None = None
        # By memory, kind of access and cell: its address, and how many bytes from there have passed a check.
        self.checked: dict[tuple[int, int, Node], tuple[Node, int]] = {}

    def copy(self) -> Values:
        twin = object.__new__(Values)
        twin.frame, twin.sp, twin.unsaved, twin.weight = self.frame, self.sp, self.unsaved, self.weight
        twin.cells, twin.locals = self.cells.copy(), self.locals.copy()
        twin.continue_from(self)
        return twin

    def continue_from(self, other: Values) -> None:
        """Take over what all frames share."""
        self.variables, self.dirty, self.checked = other.variables.copy(), other.dirty, other.checked.copy()
        self.budget, self.owed, self.untested = other.budget, other.owed, other.untested
        self.snapshot = other.snapshot

    def slots(self, locals: list[int]) -> list[Node]:
        """The values that two paths may disagree on, given the locals that they may."""
        return [
            self.sp,
            self.budget,
            *self.cells,
            *self.variables.values(),
            *[self.locals[n] for n in locals],
        ]

    def fill_slots(self, locals: list[int], nodes: list[Node]) -> None:
        self.sp, self.budget = nodes[:2]
        cells_end = 2 + len(self.cells)
        self.cells = nodes[2:cells_end]
        self.variables = dict(zip(self.variables, nodes[cells_end:], strict=False))
        self.locals.update(zip(locals, nodes[cells_end + len(self.variables) :], strict=True))

    def saved(self, pc: int) -> SavedFrame:
        saved, frame = SavedFrame(), self.frame
        saved.function, saved.pc, saved.home, saved.level = (
            frame.routine.function,
            pc,
            frame.home,
            frame.level,
        )
        saved.sp, saved.base, saved.caller = self.sp, frame.base, frame.saved_caller
        saved.cells, saved.locals, saved.unsaved = self.cells.copy(), self.locals.copy(), self.unsaved
        return saved

    def capture(self, pc: int) -> Snapshot:
        variables = {cell: self.variables[cell] for cell in sorted(self.dirty)}
        return Snapshot(self.saved(pc), variables, self.budget, self.owed)


class Arrival(NamedTuple):
    """An open block, and the state at its end, on the way to a join."""

    block: Block
    values: Values
