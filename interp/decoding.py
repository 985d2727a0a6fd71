"""Turning an instruction into a step: what the interpreter would otherwise look up each time it ran it."""

from __future__ import annotations

import struct
import sys
from collections.abc import Sequence
from typing import Any, Protocol

from interp.cases import CALL_CASES, CASES
from interp.instructions import OPS, Op, Operand
from interp.program import Instruction, Program
from interp.state import global_cell

Step = tuple[str, Any, int, int]  # the case to run, its operand, the cost, the cells it needs


class Steps(Protocol):
    """The step of each instruction, by pc."""

    def __len__(self) -> int: ...
    def __getitem__(self, pc: int, /) -> Step: ...
    def __setitem__(self, pc: int, step: Step, /) -> None: ...
    def copy(self) -> Steps: ...


def decode(program: Program) -> Steps:
    decoder = _Decoder(program)
    if isinstance(program.code, tuple):
        return [decoder[instruction[:3]] for instruction in program.code]
    return _StepsOnDemand(program.code, decoder)


def case_of(op: Op) -> str:
    """Its own mnemonic, unless it is one of a family whose members differ only in their table rows."""
    if op.name in CASES:
        return op.name
    if op.name in CALL_CASES:
        return "call"
    if op.name in ("f64.push", "f32.push"):
        return "push"
    if op.compute:
        return "float" if "f64" in (op.takes, op.gives) else "binary" if op.pops == 2 else "unary"
    if op.layout:
        return ("load" if op.pushes else "store") + ".at" * (op.operand is Operand.ACCESS)
    return op.name


class _Decoder(dict[tuple[Any, ...], Step]):
    """Equal instructions share one step."""

    def __init__(self, program: Program) -> None:
        self.functions, self.imports = program.functions, program.imports
        self.globals_at = global_cell(program, 0)

    def __missing__(self, instruction: tuple[Any, ...]) -> Step:
        name, operand, cost = instruction
        op = OPS[name]
        case = sys.intern(case_of(op))
        needs = op.pops + self._further_pops(op, operand)
        step = self[instruction] = case, self._prepared(case, op, operand), cost, needs
        return step

    def _prepared(self, case: str, op: Op, operand: Any) -> Any:
        match case:
            case "binary" | "unary":
                return op.compute
            case "float":
                return op.compute, op.takes == "f64", op.gives == "f64"
            case "load" | "load.at" | "store" | "store.at":
                where, layout = operand if case.endswith(".at") else (operand,), struct.Struct(op.layout)
                return (*where, layout) if op.pushes else (*where, layout, (1 << 8 * layout.size) - 1)
            case "call":
                return CALL_CASES[op.name], operand
        return self.globals_at + operand if op.operand is Operand.GLOBAL else operand

    def _further_pops(self, op: Op, operand: Any) -> Any:
        """The cells that `...` stands for in its stack picture."""
        match op.operand:
            case Operand.FUNCTION:
                return self.functions[operand].arity
            case Operand.IMPORT:
                return len(self.imports[operand].parameters)
            case Operand.SIGNATURE:
                return operand[0]
            case Operand.COUNTS:
                return sum(operand)
        return operand if op.name == "ret" else 0


class _StepsOnDemand(dict[int, Step]):
    def __init__(self, code: Sequence[Instruction], decoder: _Decoder) -> None:
        self.code, self.decoder = code, decoder

    def __len__(self) -> int:
        return len(self.code)

    def __missing__(self, pc: int) -> Step:
        step = self[pc] = self.decoder[self.code[pc][:3]]
        return step

    def copy(self) -> _StepsOnDemand:
        return _StepsOnDemand(self.code, self.decoder)
