"""What every program must satisfy before it runs. Both tiers rely on it and check none of it again.

The depth of the stack is not among these rules: it may vary, and is checked as the program runs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from interp.errors import LoadError, Location
from interp.flow import jump_targets, successors
from interp.instructions import CALLS, ELEMENTS, ENDS_BLOCK, NARROW, NO_FALL_THROUGH, OPS, TYPES, Operand
from interp.numeric import I32, I64
from interp.parts import Function, Parts

MAX_INSTRUCTIONS = 4_000_000
MAX_FUNCTIONS = 200_000
MAX_LOCALS = 50_000
MAX_PARAMETERS = 1024
MAX_GLOBALS = 1_000_000
MAX_MEMORIES = 256
MAX_IMPORTS = 4096
MAX_MEMORY_BYTES = 1 << 40
MAX_NUMBER = 65535
# The most core instructions that one unit of fuel buys in a row.
MAX_FREE_RUN = 1024


def verify(program: Parts) -> None:
    """Raise LoadError unless the program is well formed."""
    if not program.sources:
        raise LoadError("a program needs at least one source")
    check_sizes(program, MAX_INSTRUCTIONS)
    _check_declarations(program)
    _check_operands(program)
    _check_locals(program)
    _check_costs(program)


def _require(program: Parts, holds: bool, problem: str) -> None:
    if not holds:
        raise LoadError(problem, Location(program.name))


def _within(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def check_sizes(program: Parts, most_instructions: int) -> None:
    for what, items, most in (
        ("instructions", program.code, most_instructions),
        ("functions", program.functions, MAX_FUNCTIONS),
        ("globals", program.globals, MAX_GLOBALS),
        ("memories", program.memories, MAX_MEMORIES),
        ("imports", program.imports, MAX_IMPORTS),
    ):
        _require(program, len(items) <= most, f"too many {what}: {len(items):,}, and the limit is {most:,}")
    _require(program, bool(program.code and program.functions), "the program has no instructions")


def _check_declarations(program: Parts) -> None:
    last = len(program.code) - 1
    checked_locals: set[int] = set()  # front ends give thousands of functions the same tuple
    for function in program.functions:
        name, count = f"function {function.name!r}", len(function.locals)
        _require(program, _within(function.entry, 0, last), f"{name} starts outside the code")
        _require(
            program, count <= MAX_LOCALS, f"{name} has {count:,} locals, and the limit is {MAX_LOCALS:,}"
        )
        _require(
            program,
            _within(function.arity, 0, min(count, MAX_PARAMETERS))
            and len(function.results) <= MAX_PARAMETERS,
            f"{name} has too many parameters or results: the limit is {MAX_PARAMETERS:,}",
        )
        types = list(function.results)
        if id(function.locals) not in checked_locals:
            checked_locals.add(id(function.locals))
            types += [local.type for local in function.locals]
        _require(program, all(kind in TYPES for kind in types), f"{name} has an unknown type")
        if function.arrays:
            _check_arrays(program, function)
    if program.main is not None:
        _require(program, _within(program.main, 0, len(program.functions) - 1), "main is not a function")
        main = program.functions[program.main]
        _require(program, not (main.arity or main.arrays), "main cannot have parameters")
    for variable in program.globals:
        width = I32 if variable.type in NARROW else I64
        fits = variable.type in TYPES and _within(variable.initial, width.smallest, width.largest)
        _require(program, fits, f"global {variable.name!r} has a bad type or first value")
    for memory in program.memories:
        most = 0 if memory.external else MAX_MEMORY_BYTES
        fits = _within(memory.maximum, 0, most) and _within(memory.size, len(memory.data), memory.maximum)
        _require(program, fits, f"memory {memory.name!r} needs data <= size <= maximum <= {most:,} bytes")
    for wanted in program.imports:
        fits = max(len(wanted.parameters), len(wanted.results)) <= MAX_PARAMETERS
        known = all(kind in TYPES for kind in wanted.parameters + wanted.results)
        _require(program, fits and known, f"import {wanted.name!r} has an unknown type, or too many")
    for label, pc in program.labels.items():
        _require(program, _within(pc, 0, last), f"label {label!r} is outside the code")


def _check_arrays(program: Parts, function: Function) -> None:
    count, previous = function.arity + len(function.arrays), -1
    for name, element, position, memory in function.arrays:
        what = f"array {name!r} of function {function.name!r}"
        in_order = _within(position, previous + 1, min(count, MAX_PARAMETERS) - 1)
        _require(program, element in ELEMENTS and in_order, f"{what} has a bad type or position")
        external = _within(memory, 0, len(program.memories) - 1) and program.memories[memory].external
        _require(program, external, f"{what} needs an external memory")
        previous = position
    distinct = len({array.memory for array in function.arrays}) == len(function.arrays)
    _require(program, distinct or not function.exported, f"two arrays of {function.name!r} share a memory")


def _is_text(value: Any) -> bool:
    return type(value) is str and (value.isascii() or not any("\ud800" <= c <= "\udfff" for c in value))


def _operand_rules(program: Parts) -> dict[Operand, Callable[[Any], bool]]:
    def below(count: int) -> Callable[[Any], bool]:
        return lambda value: type(value) is int and 0 <= value < count

    def several(rule: Callable[[Any], bool], least: int, most: int) -> Callable[[Any], bool]:
        return lambda value: type(value) is tuple and least <= len(value) <= most and all(map(rule, value))

    def cell(value: Any) -> bool:
        return _within(value, I64.smallest, I64.largest)

    def access(value: Any) -> bool:
        return several(below(I32.mask + 1), 2, 2)(value) and memory(value[0])

    label, memory = below(len(program.code)), below(len(program.memories))
    return {
        Operand.NONE: lambda value: value is None,
        Operand.INTEGER: cell,
        Operand.FLOAT: cell,
        Operand.SINGLE: lambda value: _within(value, I32.smallest, I32.largest),
        Operand.COUNTS: several(below(MAX_NUMBER + 1), 2, 2),
        Operand.ACCESS: access,
        Operand.NUMBER: below(MAX_NUMBER + 1),
        Operand.TEXT: _is_text,
        Operand.LOCAL: below(MAX_LOCALS),
        Operand.GLOBAL: below(len(program.globals)),
        Operand.MEMORY: memory,
        Operand.MEMORIES: several(memory, 2, 2),
        Operand.LABEL: label,
        Operand.LABELS: several(label, 1, MAX_NUMBER + 1),
        Operand.FUNCTION: below(len(program.functions)),
        Operand.IMPORT: below(len(program.imports)),
        Operand.SIGNATURE: several(below(MAX_PARAMETERS + 1), 2, 2),
    }


def _check_operands(program: Parts) -> None:
    by_kind = _operand_rules(program)
    rules = {name: by_kind[op.operand] for name, op in OPS.items()}
    for pc, (op, operand, cost, place) in enumerate(program.code):
        if not (0 <= place.source < len(program.sources) and place.line >= 0 and place.column >= 0):
            raise LoadError(f"instruction {pc} points outside the sources", Location(program.name))
        if op not in rules:
            raise LoadError(f"unknown instruction {op!r}", program.location(pc))
        if not rules[op](operand):
            raise LoadError(f"bad operand for {op}: {operand!r:.60}", program.location(pc))
        if cost not in (0, 1):
            raise LoadError("an instruction costs 0 or 1", program.location(pc))
    if program.code[-1].op not in NO_FALL_THROUGH:
        raise LoadError("the code runs off its end", program.location(len(program.code) - 1))


def _check_locals(program: Parts) -> None:
    # Smallest frames first: shared code is then checked once, against the smallest that reaches it.
    code, seen = program.code, bytearray(len(program.code))
    for function in sorted(program.functions, key=lambda function: len(function.locals)):
        unseen = [function.entry]
        while unseen:
            pc = unseen.pop()
            while not seen[pc]:
                seen[pc] = True
                op, operand, _, _ = code[pc]
                if op.startswith("local.") and operand >= len(function.locals):
                    raise LoadError(
                        f"function {function.name!r} has no local {operand}", program.location(pc)
                    )
                if op in ENDS_BLOCK:
                    unseen += successors(code, pc)
                    break
                pc += 1


def _check_costs(program: Parts) -> None:
    """Fuel must bound time: no loop and no call is free, and free stretches are short."""
    code = program.code
    if all(instruction.cost for instruction in code):
        return
    landings = {function.entry for function in program.functions}
    landings.update(target for instruction in code for target in jump_targets(instruction))
    paid = False
    free_before = [0] * (len(code) + 1)
    for pc, instruction in enumerate(code):
        paid = bool(instruction.cost) or (paid and pc not in landings)
        targets = jump_targets(instruction)
        if not paid and (instruction.op in CALLS or any(target <= pc for target in targets)):
            raise LoadError("a call or a backward jump must cost something", program.location(pc))
        if instruction.op in CALLS:
            paid = False
        free = 0 if instruction.cost else free_before[pc] + 1
        if free > MAX_FREE_RUN:
            raise LoadError(
                f"more than {MAX_FREE_RUN} instructions in a row cost nothing", program.location(pc)
            )
        for following in successors(code, pc):
            if following > pc:
                free_before[following] = max(free_before[following], free)
