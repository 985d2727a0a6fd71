"""Which calls are inlined: wholly, or only as far as the callee's early way out."""

from __future__ import annotations

from itertools import accumulate

from interp.instructions import RETURNS
from interp.state import global_cell
from jitvm.compiler.abi import MAX_INLINE_DEPTH
from jitvm.compiler.emitter import Emitter
from jitvm.compiler.region import RARE, Routine, has_effect

# Sizes in instructions.
INLINED_UNLESS_RARE = 40
INLINED_IF_HOT = 200
MAX_INLINED = 1200  # into one function
MAX_RECURSIVE = 520  # all the copies of a function within itself
MAX_EARLY_OUT = 48
HOT = 1 / 10  # as a `Plan.share`
# An early way out must be taken in at least this share of the calls.
EARLY_SHARE = 0.2


def _share(e: Emitter) -> float:
    """How often the call in hand is made, relative to the busiest code of the loop or function around it."""
    frame, plan = e.values.frame, e.unit.plan
    share = plan.share(frame.routine, e.pc)
    while frame.caller and not frame.routine.loops and frame.routine is not e.routine:
        call, frame = frame.caller.pc - 1, frame.caller.values.frame
        share *= plan.share(frame.routine, call)
    return share


def _has_space(e: Emitter, callee: Routine, size: int) -> bool:
    if callee.in_memory or callee.spills or not callee.returns or e.values.frame.level == MAX_INLINE_DEPTH:
        return False
    if e.unit.plan.hasty or e.routine.seldom or _share(e) < RARE:
        return False
    return e.inlined + size <= MAX_INLINED and e.unit.inlined <= e.unit.plan.size + 2 * MAX_INLINED


def whole(e: Emitter, callee: Routine) -> bool:
    frame = e.values.frame
    if not _has_space(e, callee, callee.size):
        return False
    copies = sum(outer.routine is callee for outer in frame.outward())
    if copies or any(callee in callees for callees in callee.callees.values()):
        return callee is e.routine and e.pc in _unrolled_calls(e, callee) and copies <= _levels(e, callee)
    return callee.size <= (INLINED_IF_HOT if _share(e) >= HOT else INLINED_UNLESS_RARE)


def _unrolled_calls(e: Emitter, routine: Routine) -> list[int]:
    """A function's hot calls of itself. One just before a return saves least, so the others go first."""
    hot = [
        pc
        for pc, callees in routine.callees.items()
        if routine in callees and e.unit.plan.share(routine, pc) >= HOT
    ]
    return [pc for pc in hot if e.program.code[pc + 1].op not in RETURNS] or hot


def _levels(e: Emitter, routine: Routine) -> int:
    """How deep a function is inlined into itself: evenly, and leaving a level for its early way out."""
    calls = len(_unrolled_calls(e, routine))
    sizes = accumulate(routine.size * calls**level for level in range(MAX_INLINE_DEPTH))
    return sum(size <= MAX_RECURSIVE for size in sizes) - 1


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
    if op == "frame.set":
        return True  # a routine that can be inlined has its cells in values
    if op == "global.set":
        return global_cell(e.program, operand) in e.values.variables
    return not has_effect(op)
