"""Stack analysis: the depth at each block, and what each routine does to its caller's cells.

Depths are relative to a routine's entry. Where two paths disagree the depth is unknown, and the
stack is in memory from there on. Routines depend on their callees, so the analysis is repeated
until nothing changes; every finding only ever moves toward "in memory".
"""

from __future__ import annotations

from collections.abc import Collection

from interp.instructions import CALLS, OPS, RETURNS
from interp.program import Program
from jitvm.compiler.region import Plan, Routine

MAX_PASSED_CELLS = 16
MAX_KNOWN_DEPTH = 64
FRAME_RELATIVE = frozenset({"frame.get", "frame.set", "frame.size"})


def analyse(plan: Plan, root_frame: int | None, distrusted: Collection[int]) -> None:
    """`root_frame` is the size of the hot frame now, if it may be relied on.

    Routines that start at a `distrusted` pc have often met a stack that they did not expect.
    """
    root, code = plan.root, plan.program.code
    ops = (code[pc].op for start in root.order for pc in plan.instructions(start))
    if root_frame is not None and root_frame <= MAX_PASSED_CELLS and not FRAME_RELATIVE.isdisjoint(ops):
        root.frame = root_frame
    callers: dict[Routine, list[Routine]] = {routine: [] for routine in plan.routines}
    for routine in plan.routines:
        routine.in_memory |= routine.entry in distrusted or (routine.frame or 0) > MAX_PASSED_CELLS
        for pc, callees in routine.callees.items():
            for callee in callees:
                callee.in_memory |= code[pc].op == "call.frame" and callee.frame is None
                callers[callee].append(routine)
    unsettled = dict.fromkeys(plan.routines)
    while unsettled:
        routine, _ = unsettled.popitem()
        before = _summary(routine)
        walk = _Walk(plan, routine)
        for callee in walk.too_greedy:
            callee.in_memory = True
        for changed in (*walk.too_greedy, *([routine] if _summary(routine) != before else [])):
            unsettled.update(dict.fromkeys([*callers[changed], changed]))


def _summary(routine: Routine) -> tuple[int | None, ...]:
    return routine.takes, routine.returns, routine.gives, routine.drops, routine.in_memory, routine.frame


def effect(program: Program, pc: int) -> tuple[int, int]:
    """The cells that an instruction pops and pushes, a callee's own doings aside."""
    op, operand, _, _ = program.code[pc]
    pops, pushes = OPS[op].pops, OPS[op].pushes
    if op == "call.host":
        return len(program.imports[operand].parameters), len(program.imports[operand].results)
    if op == "call.indirect":
        pops += operand[0]
    elif op in CALLS:
        pops += program.functions[operand].arity
    elif op == "ret":
        pops = operand
    return pops, pushes


class _Walk:
    """One pass over a routine, with what is known of its callees so far."""

    def __init__(self, plan: Plan, routine: Routine) -> None:
        self.plan, self.routine = plan, routine
        self.lowest = 0
        self.too_greedy: set[Routine] = set()  # callees that want more cells than this frame has
        self.endings: dict[int, tuple[int | None, int | None]] = {}  # by pc: n of `ret n`, and the depth
        routine.depth = depths = {routine.entry: None if routine.in_memory else 0}
        unsettled = {routine.entry}
        while unsettled:
            for start in routine.order:
                if start in unsettled:
                    unsettled.remove(start)
                    for depth in self._block(start, depths[start]):
                        for target in routine.successors[start]:
                            met = depth if depths.get(target, depth) == depth else None
                            if target not in depths or depths[target] != met:
                                depths[target] = met
                                unsettled.add(target)
        self._summarise()

    def _block(self, start: int, entered: int | None) -> list[int | None]:
        """The depths at which the block may be left."""
        program, routine = self.plan.program, self.routine
        known = entered is not None
        depth = entered or 0
        pc = start
        for pc in self.plan.instructions(start):
            op, operand, _, _ = program.code[pc]
            pops, pushes = effect(program, pc)
            if op in RETURNS:
                self.endings[pc] = (operand, depth if known else None)
            if known and not self._touch(depth - pops):
                return []
            if op in FRAME_RELATIVE and known and routine.frame is not None:
                if op != "frame.size":
                    self._touch(operand - routine.frame)
            elif op in ("frame.get", "frame.set"):
                routine.spills = True
            depth += pushes - pops
            routine.height = max(routine.height, depth)
        if program.code[pc].op not in CALLS:
            return [depth if known and depth <= MAX_KNOWN_DEPTH else None]
        after: list[int | None] = []
        for callee in routine.callees[pc]:
            if (
                known
                and not callee.in_memory
                and not self._touch(depth - max(callee.takes, callee.frame or 0))
            ):
                self.too_greedy.add(callee)
            routine.spills |= callee.in_memory
            if callee.returns:
                left = depth + callee.gives - callee.drops
                routine.height = max(routine.height, left)
                after.append(left if known and not callee.in_memory and left <= MAX_KNOWN_DEPTH else None)
        return after

    def _touch(self, depth: int) -> bool:
        """Note that the cell at `depth` is used. Returns False if the frame is known to lack it."""
        if self.routine.frame is not None and depth < -self.routine.frame:
            return False
        self.lowest = min(self.lowest, depth)
        return True

    def _summarise(self) -> None:
        routine, frame = self.routine, self.routine.frame
        routine.spills |= None in routine.depth.values()
        routine.takes = max(routine.takes, -self.lowest, (frame or 0) if routine.spills else 0)
        routine.returns |= bool(self.endings)
        if routine.function is None:
            if routine.depth[routine.entry] is None:
                routine.frame, routine.takes = None, 0  # it varies from one entry to the next
        elif routine.spills and frame is None:
            routine.in_memory = True
        elif self.endings:
            self._summarise_returns()
        if max(routine.takes, routine.gives) > MAX_PASSED_CELLS:
            routine.in_memory = True
        if routine.in_memory:
            routine.takes = routine.gives = routine.drops = 0

    def _summarise_returns(self) -> None:
        routine, frame = self.routine, self.routine.frame
        changes = {
            depth if kept is None else None if frame is None else kept - frame
            for kept, depth in self.endings.values()
        }
        change = changes.pop()
        if changes or change is None:
            routine.in_memory = True
            return
        cuts = [kept is not None for kept, _ in self.endings.values()]
        if any(cuts) and not all(cuts):
            routine.takes = frame or 0
        routine.drops = (frame or 0) if all(cuts) else routine.takes
        routine.gives = routine.drops + change
