"""Threading an interpreter's loop: each case ends in its own copy of the `switch`.

That saves a jump or two an instruction, and lets the processor predict each case's successor apart.
"""

from __future__ import annotations

from jitvm.compiler.region import Plan, Routine, has_effect

# The copies have cases * cases edges in all.
MAX_CASES = 24
MAX_HEADER_SIZE = 32
MAX_TAIL_SIZE = 8


def threaded(plan: Plan, routine: Routine) -> tuple[set[int], dict[int, int]]:
    """The blocks to translate afresh wherever they are reached; and the cases that those jump back to,
    each with the most that is spent between the budget's test and it.
    """
    code, ends = plan.program.code, plan.program.flow.ends
    copied: set[int] = set()
    cases: dict[int, int] = {}
    for header, body in routine.loops.items():
        targets = routine.successors[header]
        if code[ends[header] - 1].op != "switch" or ends[header] - header > MAX_HEADER_SIZE:
            continue
        if plan.hasty or routine.depth.get(header) is None or routine.spills:
            continue
        if any(has_effect(code[pc].op) for pc in range(header, ends[header])):
            continue
        if len(targets) > MAX_CASES or not routine.loops.keys().isdisjoint(targets):
            continue
        if not routine.is_entered_only_at(header) or any(
            start != header and not set(routine.successors[start]).isdisjoint(targets)
            for start in routine.order
        ):
            continue
        copied.add(header)
        cases.update(dict.fromkeys(targets, ends[header] - header))
        for start in reversed(body):
            goes_on = code[ends[start] - 1].op == "jump" and copied.issuperset(routine.successors[start])
            if (
                goes_on
                and ends[start] - start <= MAX_TAIL_SIZE
                and start not in cases
                and start not in routine.loops
            ):
                copied.add(start)
    return copied, cases
