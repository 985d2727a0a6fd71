"""Stack analysis: the depth at each block, and what each routine does to its caller's cells.

Depths are relative to a routine's entry. Where two paths disagree the depth is unknown, and the
stack is in memory from there on. Routines depend on their callees, so the analysis is repeated
until nothing changes; every finding only ever moves toward "in memory".
"""

from __future__ import annotations

from interp.instructions import CALLS, OPS, RETURNS
from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.plan.survey import stack_effect

MAX_PASSED_CELLS = 16
MAX_KNOWN_DEPTH = 64
FRAME_RELATIVE = frozenset({"frame.get", "frame.set", "frame.size"})
# The instructions whose row of the table tells all that they do to the stack.
_PLAIN = {
    name: (op.pops, op.pushes)
    for name, op in OPS.items()
    if "..." not in op.effect and name not in FRAME_RELATIVE | RETURNS
}


def analyse(plan: Plan) -> None:
    root, recipe, program = plan.root, plan.recipe, plan.program
    ops = (instruction.op for start in root.blocks.order for instruction in plan.code[start])
    if recipe.frame is not None and recipe.frame <= MAX_PASSED_CELLS and not FRAME_RELATIVE.isdisjoint(ops):
        root.frame = recipe.frame
    callers: dict[Routine, list[Routine]] = {routine: [] for routine in plan.routines}
    for routine in plan.routines:
        if routine.shared:
            routine.stack.returns, routine.stack.gives = (
                True,
                len(program.functions[routine.function or 0].results),
            )
        else:
            distrusted = recipe.distrusted.count(routine.entry) > (
                routine is root
            )  # the root loses its frame first
            routine.stack.in_memory |= distrusted or (routine.frame or 0) > MAX_PASSED_CELLS
        for pc, site in routine.calls.items():
            for callee in site.callees:
                callee.stack.in_memory |= program.code[pc].op == "call.frame" and callee.frame is None
                callers[callee].append(routine)
    unsettled = dict.fromkeys(plan.routines)
    while unsettled:
        routine, _ = unsettled.popitem()
        before = _summary(routine)
        walk = _Walk(plan, routine)
        for callee in walk.too_greedy:
            callee.stack.in_memory = True
        for changed in (*walk.too_greedy, *([routine] if _summary(routine) != before else [])):
            unsettled.update(dict.fromkeys([*callers[changed], changed]))


def _summary(routine: Routine) -> tuple[int | None, ...]:
    use = routine.stack
    return use.takes, use.returns, use.gives, use.drops, use.in_memory, routine.frame


class _Walk:
    """One pass over a routine, with what is known of its callees so far."""

    def __init__(self, plan: Plan, routine: Routine) -> None:
        self.plan, self.routine, self.use = plan, routine, routine.stack
        self.lowest = 0
        self.too_greedy: list[Routine] = []  # callees that want more cells than this frame has
        self.endings: dict[int, tuple[int | None, int | None]] = {}  # by pc: n of `ret n`, and the depth
        self.use.depth = depths = {routine.entry: None if self.use.in_memory else 0}
        unsettled = {routine.entry}
        while unsettled:
            for start in routine.blocks.order:
                if start in unsettled:
                    unsettled.remove(start)
                    for depth in self._block(start, depths[start]):
                        for target in routine.blocks.successors[start]:
                            met = depth if depths.get(target, depth) == depth else None
                            if target not in depths or depths[target] != met:
                                depths[target] = met
                                unsettled.add(target)
        self.use.spills |= None in depths.values()
        if not routine.shared:
            self._summarise()

    def _block(self, start: int, entered: int | None) -> list[int | None]:
        """The depths at which the block may be left."""
        routine, use = self.routine, self.use
        known = entered is not None
        depth = entered or 0
        for pc, (op, operand, _, _) in enumerate(self.plan.code[start], start):
            pops, pushes = _PLAIN.get(op) or stack_effect(self.plan.program, op, operand)
            if op in RETURNS:
                self.endings[pc] = (operand, depth if known else None)
            if known and depth - pops < self.lowest and not self._touch(depth - pops):
                return []
            if op in FRAME_RELATIVE and op != "frame.size":
                if known and routine.frame is not None:
                    self._touch(operand - routine.frame)
                else:
                    use.spills = True
            depth += pushes - pops
            if depth > use.height:
                use.height = depth
        depths = self._after_call(pc, depth, known) if op in CALLS else [depth]
        use.height = max([use.height, *(after or 0 for after in depths)])
        return [
            after if known and after is not None and after <= MAX_KNOWN_DEPTH else None for after in depths
        ]

    def _after_call(self, pc: int, depth: int, known: bool) -> list[int | None]:
        site, (op, operand, _, _) = self.routine.calls.get(pc), self.plan.program.code[pc]
        after: list[int | None] = []
        if site and site.open:
            after.append(
                depth + (len(self.plan.program.functions[operand].results) if op == "call" else operand[1])
            )
        for callee in self.routine.callees(pc):
            use = callee.stack
            if known and not use.in_memory and not self._touch(depth - max(use.takes, callee.frame or 0)):
                self.too_greedy.append(callee)
            self.use.spills |= use.in_memory
            if use.returns:
                after.append(None if use.in_memory else depth + use.gives - use.drops)
        return after

    def _touch(self, depth: int) -> bool:
        """Note that the cell at `depth` is used. Returns False if the frame is known to lack it."""
        if self.routine.frame is not None and depth < -self.routine.frame:
            return False
        self.lowest = min(self.lowest, depth)
        return True

    def _summarise(self) -> None:
        routine, use, frame = self.routine, self.use, self.routine.frame
        use.takes = max(use.takes, -self.lowest, (frame or 0) if use.spills else 0)
        use.returns |= bool(self.endings)
        if routine.function is None:
            if use.depth[routine.entry] is None:
                routine.frame, use.takes = None, 0  # it varies from one entry to the next
        elif use.spills and frame is None:
            use.in_memory = True
        elif self.endings:
            self._summarise_returns()
        if max(use.takes, use.gives) > MAX_PASSED_CELLS:
            use.in_memory = True
        if use.in_memory:
            use.takes = use.gives = use.drops = 0

    def _summarise_returns(self) -> None:
        use, frame = self.use, self.routine.frame
        changes = {
            depth if kept is None else None if frame is None else kept - frame
            for kept, depth in self.endings.values()
        }
        change = changes.pop()
        if changes or change is None:
            use.in_memory = True
            return
        cuts = [kept is not None for kept, _ in self.endings.values()]
        if any(cuts) and not all(cuts):
            use.takes = frame or 0
        use.drops = (frame or 0) if all(cuts) else use.takes
        use.gives = use.drops + change
