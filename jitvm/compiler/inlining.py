"""Which calls are inlined: wholly, or only as far as the callee's early way out."""

from __future__ import annotations

from interp.instructions import ASKS_HOST, CALLS, OPS, RETURNS
from interp.state import global_cell
from jitvm.compiler.abi import MAX_INLINE_DEPTH
from jitvm.compiler.emitter import Emitter
from jitvm.compiler.region import Routine

# Sizes in instructions.
ALWAYS_INLINED = 40
INLINED_IF_HOT = 200
MAX_INLINED = 1200  # into one function
RECURSIVE_INLINED = 60
RECURSIVE_LEVELS = 2
MAX_EARLY_OUT = 48
# An early way out must be taken in at least this share of the calls.
EARLY_SHARE = 0.2


def _has_space(e: Emitter, callee: Routine, size: int) -> bool:
    if callee.in_memory or callee.spills or not callee.returns or e.values.frame.level == MAX_INLINE_DEPTH:
        return False
    return e.inlined + size <= MAX_INLINED and e.unit.inlined <= e.unit.plan.size + 2 * MAX_INLINED


def whole(e: Emitter, callee: Routine) -> bool:
    frame = e.values.frame
    if not _has_space(e, callee, callee.size):
        return False
    copies = sum(outer.routine is callee for outer in frame.outward())
    if copies or any(callee in callees for callees in callee.callees.values()):
        return callee is e.routine and copies <= RECURSIVE_LEVELS and callee.size <= RECURSIVE_INLINED
    counts = e.unit.plan.counts
    hot = 8 * counts(e.pc).taken >= max(counts(pc).taken for pc in frame.routine.callees) > 32
    return callee.size <= (INLINED_IF_HOT if hot else ALWAYS_INLINED)


def early_out(e: Emitter, callee: Routine) -> list[int]:
    """The blocks by which the callee often returns at once, as recursion does at its base.

    They have no side effects, so on any other path the real call can start from the beginning.
    """
    plan = e.unit.plan
    shares = {callee.entry: 1.0}
    blocks, returning, size = [], 0.0, 0
    for start in callee.order:
        end = e.program.flow.ends[start]
        if start not in shares or start in callee.loops or size + end - start > MAX_EARLY_OUT:
            continue
        if not all(_is_pure(e, pc) for pc in range(start, end)):
            continue
        blocks.append(start)
        size += end - start
        returning += shares[start] * (e.program.code[end - 1].op in RETURNS)
        edges = plan.edges(end - 1)
        for target, count in edges.items():
            shares[target] = shares.get(target, 0) + shares[start] * count / edges.total()
    return blocks if returning >= EARLY_SHARE and _has_space(e, callee, size) else []


def _is_pure(e: Emitter, pc: int) -> bool:
    op, operand, _, _ = e.program.code[pc]
    if op == "global.set":
        return global_cell(e.program, operand) in e.values.variables
    if OPS[op].group == "Memory":
        return OPS[op].pushes > 0
    return op not in CALLS | ASKS_HOST and OPS[op].group not in ("Output", "Probes")
