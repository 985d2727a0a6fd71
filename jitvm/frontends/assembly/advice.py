"""What the writer of a faulty line probably meant. Each function gives the end of an error message."""

from __future__ import annotations

from collections.abc import Iterable

from interp.errors import LoadError
from interp.instructions import OPS, Operand
from jitvm.frontends.assembly.declarations import Declarations
from jitvm.frontends.assembly.operands import Scope
from jitvm.frontends.assembly.tokens import Line
from jitvm.frontends.text import suggestion

# What other machines call our instructions, where the nearest spelling would mislead.
_RENAMED = {"pop": "drop", "mod": "rem", "jmp": "jump", "goto": "jump", "return": "ret", "neq": "ne"}
_RENAMED |= {"out": "print", "input": "read", "exit": "halt", "stop": "halt", "const": "push"}
# Their instructions that are not one instruction here.
_INSTEAD = {
    "cmp compare test": "compare with lt, le, gt, ge, eq or ne, which push 1 or 0 for jz or jnz",
    "je jne jeq jl jle jlt jg jge jgt beq bne blt bge": "compare with eq, ne, lt, le, gt or ge, then use jnz",
    "if jumpif": "jnz jumps if the top cell is not zero, and jz if it is",
    "inc": "write push 1, then add",
    "dec": "write push 1, then sub",
    "neg": "write push -1, then mul",
    "not": "eqz is logical not; for bitwise not, write push -1, then xor",
    "mov set get ld st": "local.get pushes a variable, and local.set pops into one",
}


def about_instruction(word: str, line: Line, mnemonics: Iterable[str]) -> str:
    """`line` stands after the unknown word."""
    for words, advice in _INSTEAD.items():
        if word in words.split():
            return f"; {advice}"
    if word == "pop" and line.kind == "name":
        return "; local.set pops into a variable, and drop discards a cell"
    hint = suggestion(_RENAMED.get(word, word), mnemonics)
    return hint or ("; a label ends in a colon" if line.kind == "end" else "")


def about_operand(op: str, line: Line, scope: Scope, declared: Declarations) -> str:
    """`line` stands at an operand that `op` refused. It may be a name of another kind."""
    kind, word = OPS[op].operand, line.word[:40]
    if kind is Operand.NONE and OPS[op].pops and line.kind == "number":
        return f"; {op} takes its operands from the stack, so write push {word} before it"
    if line.kind == "string" and op in ("push", "print", "write"):
        return "; write.text writes a string"
    if line.kind != "name":
        return ""
    symbol = line.symbol()
    for place, names in (("local", scope.locals), ("global", declared.global_names)):
        if names and symbol in names.meanings and not op.startswith(place):
            verb = "set" if "store" in op or op.endswith((".set", ".tee")) or op == "drop" else "get"
            before = f" before {op}" if kind is Operand.NONE and verb == "get" else ""
            return f"; {word} is a {place}, so write {place}.{verb} {word}{before}"
    if symbol in declared.values.constants.meanings and kind in (Operand.LOCAL, Operand.GLOBAL):
        return f"; {word} is a constant, so write push {word}"
    if symbol in declared.function_names.meanings and kind in (Operand.LABEL, Operand.INTEGER):
        return f"; {word} is a function, so write call {word}"
    if symbol in scope.labels.meanings and kind is Operand.FUNCTION:
        return f"; {word} is a label: jump goes to one, and .func begins a function"
    return ""


def with_advice(error: LoadError, op: str, line: Line, scope: Scope, declared: Declarations) -> LoadError:
    advice = about_operand(op, line, scope, declared)
    if advice:
        return LoadError(error.message.partition("; did you mean")[0] + advice, error.location)
    kind = OPS[op].operand
    if kind in (Operand.LOCAL, Operand.GLOBAL) and error.message.startswith("undefined"):
        advice = "" if "; did you mean" in error.message else f"; declare it with .{kind.name.lower()}"
    return LoadError(error.message + advice, error.location)
