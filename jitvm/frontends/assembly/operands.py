"""Reading an instruction's operand, once every name is known."""

from __future__ import annotations

from typing import Any

from interp.instructions import OPS, Operand
from interp.numeric import I32, I64, float_bits
from interp.verifier import MAX_LOCALS, MAX_NUMBER, MAX_PARAMETERS
from jitvm.frontends.assembly.declarations import Declarations
from jitvm.frontends.assembly.tokens import Line
from jitvm.frontends.assembly.values import Names


class Scope:
    """What instructions can name in one function's body, or in `.code`."""

    def __init__(self, labels: Names[int], locals: Names[int] | None = None) -> None:
        self.labels = labels
        self.locals = locals  # in `.code`, locals have only numbers
        self.bare_return: tuple[str, int | None] | None = None  # what `ret` alone means


def read_operand(op: str, line: Line, scope: Scope, declared: Declarations) -> tuple[str, Any]:
    """The instruction's operand, and its mnemonic, which the operand may make more exact."""
    if op == "push":
        value = declared.values.number(line)
        return ("f64.push", float_bits(value)) if isinstance(value, float) else (op, I64.wrap(value))
    if op == "ret" and line.kind == "end" and scope.bare_return:
        return scope.bare_return
    if op == "call" and declared.imports and _names_an_import(line, declared):
        op = "call.host"
    return op, _operand(OPS[op].operand, line, scope, declared)


def _names_an_import(line: Line, declared: Declarations) -> bool:
    start, symbol = line.start, line.symbol("the name of a function")
    line.seek(start)
    return symbol in declared.import_names.meanings and symbol not in declared.function_names.meanings


def _operand(kind: Operand, line: Line, scope: Scope, declared: Declarations) -> Any:
    values = declared.values
    match kind:
        case Operand.NONE:
            return None
        case Operand.LOCAL:
            if scope.locals is None or line.kind == "number":
                return values.integer(line, 0, MAX_LOCALS - 1)
            return scope.locals.read(line)
        case Operand.LABEL:
            return scope.labels.read(line)
        case Operand.LABELS:
            return tuple(line.each(scope.labels.read))
        case Operand.GLOBAL:
            return declared.global_names.read(line)
        case Operand.FUNCTION:
            return declared.function_names.read(line)
        case Operand.IMPORT:
            return declared.import_names.read(line)
        case Operand.MEMORY:
            return _memory(line, declared)
        case Operand.MEMORIES:
            target = _memory(line, declared)
            return target, declared.memory_names.read(line) if line.take(",") else target
        case Operand.FLOAT:
            return values.float_cell(line)
        case Operand.SINGLE:
            return values.single_cell(line)
        case Operand.COUNTS:
            kept = values.integer(line, 0, MAX_NUMBER)
            line.require(",")
            return kept, values.integer(line, 0, MAX_NUMBER)
        case Operand.ACCESS:
            offset = values.integer(line, 0, I32.mask)
            return declared.memory_names.read(line) if line.take(",") else _memory(line, declared), offset
        case Operand.NUMBER:
            return values.integer(line, 0, MAX_NUMBER)
        case Operand.TEXT:
            return line.string()
        case Operand.SIGNATURE:
            parameters = values.integer(line, 0, MAX_PARAMETERS)
            line.require("->")
            return parameters, values.integer(line, 0, MAX_PARAMETERS)
    raise NotImplementedError(kind)


def _memory(line: Line, declared: Declarations) -> int:
    """A program with one memory need not name it."""
    memories = declared.memory_names.meanings
    if line.kind != "end":
        return declared.memory_names.read(line)
    if not memories:
        raise line.error("the program has no memory; declare one with .memory, .data or .heap")
    if len(memories) > 1:
        raise line.error(f"name one of the memories: {', '.join(map(str, memories)):.200}")
    return next(iter(memories.values()))
