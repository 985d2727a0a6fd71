"""Warning of a float that is used as an integer, or the reverse.

Cells have no type, so neither is an error. Only what straight code makes evident is reported, and bitwise
instructions are taken to mean what they say.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from interp.instructions import ENDS_BLOCK, OPS
from interp.program import Instruction, Program, Variable

Kind = Literal["a float", "an integer"] | None  # None: not evident

MOST_WARNINGS = 5
_ARITHMETIC = ("add", "sub", "mul", "div", "rem", "lt", "le", "gt", "ge", "print", "write")
_FOR_INTEGERS = {prefix + name: name for name in _ARITHMETIC for prefix in ("", "i32.")}
_FOR_FLOATS = {f"f64.{name}" for name in ("print", "write", "neg", "abs", "copysign")}
_FOR_FLOATS |= {op.name for op in OPS.values() if op.takes == "f64"}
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
    """A variable without a type is an i64, so only f64 says anything."""
    return "a float" if types == ["f64"] else None


def _made_by(instruction: Instruction, popped: list[Kind]) -> Kind:
    name = instruction.op
    if name == "push":  # 0 is also 0.0, and a huge number may be the bits of a float
        return "an integer" if 0 < abs(instruction.operand) < 1 << 48 else None
    if OPS[name].gives == "f64" or name in ("f64.neg", "f64.abs", "f64.copysign"):
        return "a float"
    if name in ("read", "i32.read") or name.startswith("f64.to_"):
        return "an integer"
    return "an integer" if name in _FOR_INTEGERS and set(popped) == {"an integer"} else None


def _problem(name: str, popped: list[Kind]) -> str | None:
    if name in _FOR_INTEGERS and "a float" in popped:
        twin = f"f64.{_FOR_INTEGERS[name]}"
        cure = f"use {twin}" if twin in OPS else "convert it with f64.to_i64"
        return f"{name} is for integers, and is given the bits of a float; {cure}"
    if name in _FOR_FLOATS and "an integer" in popped:
        return f"{name} is for floats, and is given an integer; write 2 as 2.0, or convert with f64.from_i64"
    return None
