"""Threading an interpreter's loop: each case ends in its own copy of the `switch`.

That saves a jump or two an instruction, and lets the processor predict each case's successor apart.
"""

from __future__ import annotations

from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.plan.survey import EFFECTS

# The copies have cases * cases edges in all.
MAX_CASES = 24
MAX_HEADER_SIZE = 32
MAX_TAIL_SIZE = 8


def threaded(plan: Plan, routine: Routine) -> tuple[set[int], dict[int, int]]:
    """The blocks to translate afresh wherever they are reached; and the cases that those jump back to,
    each with the most that is spent between the budget's test and it.
    """
    blocks = routine.blocks
    copied: set[int] = set()
    cases: dict[int, int] = {}
    for header, body in blocks.loops.items():
        code, targets = plan.code[header], blocks.successors[header]
        if code[-1].op != "switch" or len(code) > MAX_HEADER_SIZE or len(targets) > MAX_CASES:
            continue
        if routine.stack.depth.get(header) is None or routine.stack.spills:
            continue
        if any(instruction.op in EFFECTS for instruction in code) or not blocks.loops.keys().isdisjoint(
            targets
        ):
            continue
        if not blocks.is_natural(header) or any(blocks.predecessors[case] != [header] for case in targets):
            continue
        copied.add(header)
        cases.update(dict.fromkeys(targets, len(code)))
        for start in reversed(body):
            goes_on = plan.code[start][-1].op == "jump" and copied.issuperset(blocks.successors[start])
            if (
                goes_on
                and len(plan.code[start]) <= MAX_TAIL_SIZE
                and start not in cases
                and start not in blocks.loops
            ):
                copied.add(start)
    return copied, cases
