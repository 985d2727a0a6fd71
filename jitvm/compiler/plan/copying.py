"""Which loops are translated twice, so that `passes.counted_loops` can take the guards out of one copy."""

from __future__ import annotations

from interp.instructions import ASKS_HOST, CALLS, OPS
from jitvm.compiler.abi import SMALL_PROGRAM
from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine

MAX_COPIED_SIZE = 300
# Working out how many turns are safe costs about as much as the guards of a few. In a large program the
# copy must also repay compiling it.
MIN_TURNS, MIN_TURNS_IF_SMALL, MIN_TURNS_WITH_DIVISION = 12, 4, 2
_DIVISIONS = {
    prefix + name for prefix in ("", "i32.") for name in ("div", "rem", "div_u", "rem_u", "rem_checked")
}
_OUTSIDE = {op.name for op in OPS.values() if op.group in ("Input", "Output")}


def blocks_to_copy(plan: Plan, routine: Routine, header: int) -> list[int]:
    """The ways round a loop with no inner loop, real call, input or output, if they are the usual ones."""
    blocks = routine.blocks
    plain = [start for start in blocks.loops[header] if start == header or start not in blocks.loops]
    plain = [start for start in plain if _is_plain(plan, routine, start)]
    onward, back = {header}, set()
    for start in plain:
        onward.update(blocks.successors[start] if start in onward else ())
    for start in reversed(plain):
        if start in onward and any(to == header or to in back for to in blocks.successors[start]):
            back.add(start)
    body = [start for start in plain if start in back]
    size = tested = left = 0
    for start in body:
        edges = plan.edges(start)
        size += len(plan.code[start]) + sum(callee.size for callee in routine.callees(plan.last(start)))
        if leaving := sum(count for target, count in edges.items() if target not in back):
            left, tested = left + leaving, max(tested, sum(edges.values()))
    divides = any(instruction.op in _DIVISIONS for start in body for instruction in plan.code[start])
    turns = MIN_TURNS_IF_SMALL if len(plan.program.code) <= SMALL_PROGRAM else MIN_TURNS
    long = tested >= left * (MIN_TURNS_WITH_DIVISION if divides else turns)
    return body if header in back and long and size <= MAX_COPIED_SIZE else []


def _is_plain(plan: Plan, routine: Routine, start: int) -> bool:
    op, operand, _, _ = plan.code[start][-1]
    if op in CALLS:
        site = routine.calls.get(plan.last(start))
        if not site or site.open or any(callee.blocks.loops for callee in site.callees):
            return False
    if op in ASKS_HOST and not (op == "call.host" and plan.survey.direct_imports.get(operand)):
        return False
    return all(instruction.op not in _OUTSIDE for instruction in plan.code[start])
