"""Warning of a float that is used as an integer, or the reverse.

Cells have no type, so neither is an error. Only what straight code makes evident is reported, and bitwise
instructions are taken to mean what they say.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from interp.instructions import ENDS_BLOCK, OPS
from interp.program import Instruction, Program, Variable

Kind = Literal["f64", "f32", "integer"] | None  # None: not evident

MOST_WARNINGS = 5
_ARITHMETIC = ("add", "sub", "mul", "div", "rem", "lt", "le", "gt", "ge", "print", "write")
_FOR_INTEGERS = {prefix + name: name for name in _ARITHMETIC for prefix in ("", "i32.")}
# The table has these as working on bits.
_KEEPS_KIND = {f"{kind}.{name}" for kind in ("f64", "f32") for name in ("neg", "abs", "copysign")}
_FLOATS: dict[str | None, Kind] = {"f64": "f64", "f32": "f32"}
_SHUFFLES = {"dup": (0, 0), "swap": (1, 0), "over": (0, 1, 0), "rot": (1, 2, 0)}


def warnings(program: Program) -> Iterator[str]:
    for _, (pc, problem) in zip(range(MOST_WARNINGS), _mixups(program), strict=False):
        yield f"{program.location(pc)}: warning: {problem}"


def _mixups(program: Program) -> Iterator[tuple[int, str]]:
    functions = {function.entry: function for function in program.functions}
    labelled = set(program.labels.values())
    stack: list[Kind] = []
    stored: dict[tuple[str, int], Kind] = {}
    variables: tuple[Variable, ...] = ()
    for pc, instruction in enumerate(program.code):
        name, operand, op = instruction.op, instruction.operand, OPS[instruction.op]
        if pc in functions:
            variables = functions[pc].locals
        if pc in functions or pc in labelled:
            stack, stored = [], {}
        popped = [stack.pop() if stack else None for _ in range(op.pops)][::-1]
        if problem := _problem(name, popped):
            yield pc, problem
            popped = [None] * op.pops
        scope, _, verb = name.partition(".")
        if name in _SHUFFLES:
            stack += [popped[index] for index in _SHUFFLES[name]]
        elif scope in ("local", "global") and verb == "get":
            declared = (variables if scope == "local" else program.globals)[operand : operand + 1]
            stack.append(stored.get((scope, operand), _declared([variable.type for variable in declared])))
        elif scope in ("local", "global"):
            stored[scope, operand] = popped[0]
            stack += popped * op.pushes
        elif name in ("call", "call.host"):
            callee = program.functions[operand] if name == "call" else program.imports[operand]
            stack, stored = [_declared([result]) for result in callee.results], {}
        elif name in ENDS_BLOCK and name not in ("jz", "jnz"):
            stack, stored = [], {}
        else:
            stack += [_made_by(instruction, popped)] * op.pushes


def _declared(types: list[str]) -> Kind:
    """A variable without a type is an i64, so only a float's says anything."""
    return _FLOATS.get(types[0]) if types else None


def _made_by(instruction: Instruction, popped: list[Kind]) -> Kind:
    name = instruction.op
    if name == "push":  # 0 is also 0.0, and a huge number may be the bits of a float
        return "integer" if 0 < abs(instruction.operand) < 1 << 23 else None
    if kind := _FLOATS.get(name[:3] if name in _KEEPS_KIND else OPS[name].gives):
        return kind
    if name in ("read", "i32.read") or ".to_i" in name:
        return "integer"
    return "integer" if name in _FOR_INTEGERS and set(popped) == {"integer"} else None


def _problem(name: str, popped: list[Kind]) -> str | None:
    is_untyped = name in _KEEPS_KIND or name in ("f64.print", "f64.write")
    wanted = _FLOATS.get(name[:3] if is_untyped else OPS[name].takes)
    for given in filter(None, popped):
        if name in _FOR_INTEGERS and given != "integer":
            twin = f"{given}.{_FOR_INTEGERS[name]}"
            cure = f"use {twin}" if twin in OPS else f"convert it with {given}.to_i64"
            return f"{name} is for integers, and is given the bits of a float; {cure}"
        if wanted and given == "integer":
            return f"{name} is for floats, and is given an integer; use {wanted}.push or {wanted}.from_i64"
        if wanted and given != wanted:
            return f"{name} is given an {given}; convert it with {wanted}.from_{given}"
    return None
