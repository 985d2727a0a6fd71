"""Which of the state's cells a region keeps in SSA values: the globals and memory sizes that it uses most."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from interp.instructions import OPS, Operand
from interp.state import READABLE, global_cell, memory_cell
from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine

# Every exit writes back those that changed, so more would cost compile time and gain no register.
MAX_VARIABLES = 24
_GLOBAL = {name for name, op in OPS.items() if op.operand is Operand.GLOBAL}
_MEMORY = {name for name, op in OPS.items() if op.operand in (Operand.MEMORY, Operand.ACCESS)}


class Variables:
    def __init__(self, plan: Plan) -> None:
        """Fills in what each routine touches and writes of the chosen cells."""
        self.plan = plan
        self._accesses: dict[int, set[tuple[int, bool]]] = {}
        uses: Counter[int] = Counter()
        for routine in plan.routines:
            for blocks in (routine.blocks.order, *routine.blocks.loops.values()):
                uses.update(cell for start in blocks for cell, _ in self._of(start))
        chosen = {cell for cell, _ in uses.most_common(MAX_VARIABLES)}
        callers: dict[Routine, list[Routine]] = {routine: [] for routine in plan.routines}
        for routine in plan.routines:
            use, order = routine.variables, routine.blocks.order
            use.touches = chosen.intersection(cell for start in order for cell, _ in self._of(start))
            use.writes = chosen & self.written(order)
            use.clobbers = any(plan.code[start][-1].op == "call.host" for start in order)
            for site in routine.calls.values():
                use.clobbers |= site.open or any(callee.shared for callee in site.callees)
                for callee in site.callees:
                    callers[callee].append(routine)
        changed = list(plan.routines)
        while changed:
            callee = changed.pop()
            theirs = callee.variables
            for caller in callers[callee]:
                ours = caller.variables
                if not (
                    theirs.touches <= ours.touches
                    and theirs.writes <= ours.writes
                    and theirs.clobbers <= ours.clobbers
                ):
                    ours.touches |= theirs.touches
                    ours.writes |= theirs.writes
                    ours.clobbers |= theirs.clobbers
                    changed.append(caller)

    def written(self, blocks: Iterable[int]) -> set[int]:
        return {cell for start in blocks for cell, writes in self._of(start) if writes}

    def _of(self, start: int) -> set[tuple[int, bool]]:
        """The cells that a block uses, and whether it writes them."""
        if start not in self._accesses:
            program, found = self.plan.program, self._accesses.setdefault(start, set())
            for op, operand, _, _ in self.plan.code[start]:
                if op in _GLOBAL:
                    # A probe's counter is one of very many, and is left in memory.
                    if OPS[op].group != "Probes":
                        found.add((global_cell(program, operand), op == "global.set"))
                elif op in _MEMORY:
                    memory = operand if isinstance(operand, int) else operand[0]
                    if program.memories[memory].maximum > program.memories[memory].size:
                        found.add((memory_cell(memory, READABLE), op == "memory.grow"))
        return self._accesses[start]
