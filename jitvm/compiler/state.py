"""The machine's state as the compiler sees it: SSA values in place of buffers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from jitvm.compiler.region import Routine
from jitvm.compiler.ssa import Block, Node


class Frame(NamedTuple):
    """What stays the same throughout one call."""

    routine: Routine
    base: Node
    floor: Node  # the height below the cells that the routine takes
    caller: Caller | None = None  # the frame that it was inlined into
    level: int = 0  # how many frames it is inlined into

    def outward(self) -> Iterator[Frame]:
        yield self
        if self.caller:
            yield from self.caller.values.frame.outward()


class Caller:
    """A frame that waits at `pc` for an inlined call to return."""

    def __init__(self, values: Values, pc: int) -> None:
        self.values = values
        self.pc = pc
        self.exit: Block | None = None  # the code that writes it back, shared by all exits within the call


class Values:
    """The state at one point of the code.

    The stack is in memory up to `sp`; `cells` lie on top of that. `variables` are the chosen cells
    of the state, and memory is behind for the `dirty` ones. The budget is `budget` minus `owed`.
    """

    __slots__ = (
        "budget",
        "cells",
        "dirty",
        "frame",
        "locals",
        "owed",
        "snapshot",
        "sp",
        "untested",
        "variables",
    )

    def __init__(self, frame: Frame, sp: Node, budget: Node) -> None:
        self.frame = frame
        self.sp = sp
        self.cells: list[Node] = []
        self.locals: dict[int, Node] = {}
        self.variables: dict[int, Node] = {}
        self.dirty: frozenset[int] = frozenset()
        self.budget = budget
        self.owed = 0
        self.untested = 0  # the most that was spent since the budget was last tested
        self.snapshot: Snapshot | None = None

    def copy(self) -> Values:
        twin = Values(self.frame, self.sp, self.budget)
        twin.cells, twin.locals, twin.variables = self.cells.copy(), self.locals.copy(), self.variables.copy()
        twin.dirty, twin.owed, twin.untested, twin.snapshot = (
            self.dirty,
            self.owed,
            self.untested,
            self.snapshot,
        )
        return twin

    def continue_from(self, other: Values) -> None:
        """Take over what all frames share."""
        self.variables, self.dirty = other.variables.copy(), other.dirty
        self.budget, self.owed, self.untested = other.budget, other.owed, other.untested
        self.snapshot = other.snapshot

    def combine(self, others: list[Values], join: Callable[[list[Node], str | None], Node]) -> Values:
        """A state of the same shape, each of whose values is `join` of those in `others`, and their type.

        Only locals that the routine writes can differ.
        """
        joined = self.copy()
        written = self.frame.routine.written_locals
        joined.sp = join([other.sp for other in others], "i64")
        joined.budget = join([other.budget for other in others], "i64")
        joined.cells = [join([other.cells[n] for other in others], None) for n in range(len(self.cells))]
        joined.variables = {n: join([other.variables[n] for other in others], None) for n in self.variables}
        for n in self.locals:
            if written >> n & 1:
                joined.locals[n] = join([other.locals[n] for other in others], None)
        return joined


class Snapshot:
    """A state that the interpreter can resume from.

    It serves every guard until the next side effect: the interpreter simply does the pure work in
    between again. That makes exits few, and lets most inlined frames go unwritten.
    """

    __slots__ = ("exit", "pc", "values")

    def __init__(self, values: Values, pc: int) -> None:
        self.values = values.copy()
        self.values.snapshot = None
        self.pc = pc
        self.exit: Block | None = None  # the code that writes it back, once a guard needs it


class Arrival(NamedTuple):
    """An open block, and the state at its end, on the way to a join."""

    block: Block
    values: Values
