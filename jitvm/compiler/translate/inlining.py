"""Which calls are inlined: wholly, or only as far as the callee's early way out."""

from __future__ import annotations

from itertools import accumulate

from interp.instructions import RETURNS
from interp.parts import Instruction
from interp.state import global_cell
from jitvm.compiler.abi import SPARE_FRAMES
from jitvm.compiler.plan.region import HOT, MAX_INLINED_LOCALS, inlining_limit
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.plan.survey import EFFECTS
from jitvm.compiler.translate.emitter import Emitter

MAX_DEPTH = SPARE_FRAMES - 1
# Sizes in instructions.
MAX_INLINED = 1200  # into one function
MAX_RECURSIVE = 520  # all the copies of a function within itself
MAX_EARLY_OUT = 48
# An early way out must be taken in at least this share of the calls.
EARLY_SHARE = 0.2


def _limit(e: Emitter) -> int:
    """The size that the call in hand is worth, by how busy it is within the loop or function around it."""
    frame = e.values.frame
    share = frame.routine.calls[e.pc].share
    while (
        frame.caller
        and frame.saved_caller
        and not frame.routine.blocks.loops
        and frame.routine is not e.routine
    ):
        share *= frame.caller.routine.calls[frame.saved_caller.pc - 1].share
        frame = frame.caller
    return inlining_limit(frame.routine, share)


def _has_space(e: Emitter, callee: Routine, size: int) -> bool:
    use = callee.stack
    if use.in_memory or use.spills or not use.returns or e.values.frame.level == MAX_DEPTH:
        return False
    if len(e.program.functions[callee.function or 0].locals) > MAX_INLINED_LOCALS:
        return False
    return (
        e.inlined + size <= MAX_INLINED + e.routine.size // 2
        and e.unit.inlined <= e.unit.plan.size + 2 * MAX_INLINED
    )


def whole(e: Emitter, callee: Routine) -> bool:
    if not _has_space(e, callee, callee.size):
        return False
    copies = sum(outer.routine is callee for outer in e.values.frame.outward())
    if copies or any(callee in site.callees for site in callee.calls.values()):
        return callee is e.routine and e.pc in _unrolled_calls(e, callee) and copies <= _levels(e, callee)
    return callee.size <= _limit(e)


def _unrolled_calls(e: Emitter, routine: Routine) -> list[int]:
    """A function's hot calls of itself. One just before a return saves least, so the others go first."""
    hot = [pc for pc, site in routine.calls.items() if routine in site.callees and site.share >= HOT]
    return [pc for pc in hot if e.program.code[pc + 1].op not in RETURNS] or hot


def _levels(e: Emitter, routine: Routine) -> int:
    """How deep a function is inlined into itself: evenly, and leaving a level for its early way out."""
    calls = len(_unrolled_calls(e, routine))
    sizes = accumulate(routine.size * calls**level for level in range(MAX_DEPTH))
    return sum(size <= MAX_RECURSIVE for size in sizes) - 1


def early_out(e: Emitter, callee: Routine) -> list[int]:
    """The blocks by which the callee often returns at once, as recursion does at its base.

    They have no side effects, so on any other path the real call can start from the beginning.
    """
    plan = e.unit.plan
    shares = {callee.entry: 1.0}
    blocks, returning, size = [], 0.0, 0
    for start in callee.blocks.order:
        code = plan.code[start]
        if start not in shares or start in callee.blocks.loops or size + len(code) > MAX_EARLY_OUT:
            continue
        if not all(_is_pure(e, instruction) for instruction in code):
            continue
        blocks.append(start)
        size += len(code)
        returning += shares[start] * (code[-1].op in RETURNS)
        edges = plan.edges(start)
        for target, count in edges.items():
            shares[target] = shares.get(target, 0) + shares[start] * count / sum(edges.values())
    worth = callee is e.routine or size <= 2 * _limit(e)
    return blocks if returning >= EARLY_SHARE and worth and _has_space(e, callee, size) else []


def _is_pure(e: Emitter, instruction: Instruction) -> bool:
    if instruction.op == "frame.set":
        return True  # a routine that can be inlined has its cells in values
    if instruction.op == "global.set":
        return global_cell(e.program, instruction.operand) in e.values.variables
    return instruction.op not in EFFECTS
