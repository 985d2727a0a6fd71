"""Which of the state's cells a region keeps in SSA values, and how wide its cells are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from interp.instructions import OPS, Operand
from interp.numeric import I32
from interp.program import Program
from interp.state import READABLE, global_cell, memory_cell
from jitvm.compiler.region import Plan, Routine

# Every exit writes back those that changed, so more would cost compile time and gain no register.
MAX_VARIABLES = 24


def cell_type(program: Program) -> str:
    """Returns "i32" if no cell of the program can ever need more. Its values then need no widening."""
    types = {kind for wanted in program.imports for kind in wanted.results}
    types.update(p.type for f in program.functions if f.exported for p in f.locals[: f.arity])
    for op, operand, _, _ in program.code:
        if op == "push" and not I32.smallest <= operand <= I32.largest:
            return "i64"
        types.add(program.globals[operand].type if op == "global.get" else OPS[op].gives or "i32")
    return "i32" if types <= {"i32"} else "i64"


def accesses(plan: Plan, blocks: Iterable[int]) -> Iterator[tuple[int, bool]]:
    """The globals and memory sizes that the blocks use, and whether they write them."""
    program = plan.program
    for start in blocks:
        for pc in plan.instructions(start):
            op, operand, _, _ = program.code[pc]
            if op in ("global.get", "global.set"):
                yield global_cell(program, operand), op == "global.set"
            elif (
                OPS[op].operand is Operand.MEMORY
                and program.memories[operand].maximum > program.memories[operand].size
            ):
                yield memory_cell(operand, READABLE), op == "memory.grow"


def choose(plan: Plan, python_imports: frozenset[int]) -> None:
    """Fill in what each routine touches and writes of the most used cells."""
    code = plan.program.code
    used = {routine: list(accesses(plan, routine.order)) for routine in plan.routines}
    uses = Counter(cell for found in used.values() for cell, _ in found)
    for routine in plan.routines:
        for body in routine.loops.values():
            uses.update(cell for cell, _ in accesses(plan, body))
    chosen = {cell for cell, _ in uses.most_common(MAX_VARIABLES)}
    callers: dict[Routine, list[Routine]] = {routine: [] for routine in plan.routines}
    for routine, found in used.items():
        routine.touches = chosen.intersection(cell for cell, _ in found)
        routine.writes = chosen.intersection(cell for cell, written in found if written)
        instructions = (code[pc] for start in routine.order for pc in plan.instructions(start))
        if any(op == "call.host" and operand in python_imports for op, operand, _, _ in instructions):
            routine.writes = set(chosen)
        for callees in routine.callees.values():
            for callee in callees:
                callers[callee].append(routine)
    changed = list(plan.routines)
    while changed:
        callee = changed.pop()
        for caller in callers[callee]:
            if not (callee.touches <= caller.touches and callee.writes <= caller.writes):
                caller.touches |= callee.touches
                caller.writes |= callee.writes
                changed.append(caller)
