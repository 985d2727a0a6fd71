"""A copy of a program with probes: free instructions that count into extra globals, on either tier."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from interp.errors import StackOverflow
from interp.instructions import JUMPS
from interp.program import Instruction, Program, Variable
from interp.state import DEPTH, State

if TYPE_CHECKING:
    from jitvm.compiler.plan.region import Plan

Probe = tuple[str, int]  # an instruction, and the number of its counter


class Probed:
    """`probes` go before the instructions of `original` at their pcs. A jump lands on the first of them."""

    def __init__(self, original: Program, probes: Mapping[int, Sequence[Probe]], counters: int) -> None:
        self.original = original
        self.origins: list[int] = []  # for each pc of the copy, the pc that it is or precedes
        first_counter = len(original.globals)
        code: list[Instruction] = []
        landings = []
        for pc, instruction in enumerate(original.code):
            landings.append(len(code))
            code += [Instruction(op, first_counter + n, 0, instruction.place) for op, n in probes.get(pc, ())]
            code.append(instruction)
            self.origins += [pc] * (len(code) - landings[pc])
        self.program = original.replace(
            code=[_retargeted(i, landings) if i.op in JUMPS else i for i in code],
            functions=[function._replace(entry=landings[function.entry]) for function in original.functions],
            globals=original.globals + (Variable("<probe>"),) * counters,
            labels={name: landings[pc] for name, pc in original.labels.items()},
        )

    def counters(self, state: State) -> list[int]:
        return state.cells[state.globals_at + len(self.original.globals) :].tolist()

    def is_probe(self, pc: int) -> bool:
        return self.program.code[pc].op.startswith("probe.")

    def size_without_probes(self, plan: Plan) -> int:
        blocks = (plan.code[start] for routine in plan.routines for start in routine.blocks.order)
        return sum(not instruction.op.startswith("probe.") for block in blocks for instruction in block)

    def uncounted(self, state: State, ending: BaseException | None) -> int:
        """An overflow traps at the instruction after it. Where that was a probe, the user's own is owed."""
        if isinstance(ending, StackOverflow) and state.cells[DEPTH] and self.is_probe(state.pc):
            return self.original.code[self.origins[state.pc]].cost
        return 0


def _retargeted(jump: Instruction, landings: list[int]) -> Instruction:
    if jump.op == "switch":
        return jump._replace(operand=tuple(landings[target] for target in jump.operand))
    return jump._replace(operand=landings[jump.operand])
