"""The register bytecode of a script, for people to read."""

from __future__ import annotations

from interp.errors import printable
from jitvm.frontends.script.bytecode import OPERANDS, Instruction, Prototype
from jitvm.frontends.script.compiler import compile_file

_QUOTED = {ord(c): "\\" + e for c, e in zip('\a\b\f\n\r\t\v\0\\"', 'abfnrtv0\\"', strict=True)}


def list_file(text: str, name: str) -> str:
    compiled = compile_file(text, name)
    names = list(compiled.globals)
    return "\n".join(_function(prototype, name, names) for prototype in compiled.body.with_nested())


def _function(prototype: Prototype, file: str, globals_: list[str]) -> str:
    tree = prototype.tree
    lines = [
        f"{tree.title} at {file}:{tree.token.line}: arity {prototype.arity}, "
        f"registers {prototype.registers}, upvalues {len(prototype.upvalues)}",
        *(f"  K[{index}] = {_constant(value)}" for index, value in enumerate(prototype.constants)),
        "    pc  line  word      instruction",
    ]
    for pc, instruction in enumerate(prototype.code):
        word = instruction.encoded()
        fields = {"A": instruction.a, "C": instruction.c}
        operands = " ".join(str(fields.get(name, instruction.b)) for name in OPERANDS[instruction.op].split())
        remark = _remark(instruction, pc, prototype, globals_)
        lines.append(
            f"{pc:>6}{instruction.line:>6}  {'(wide)' if word is None else f'{word:08x}':<10}"
            f"{instruction.op:<14}{operands:<12}{remark and '; ' + remark}".rstrip()
        )
    return "".join(printable(line) + "\n" for line in lines)


def _remark(instruction: Instruction, pc: int, prototype: Prototype, globals_: list[str]) -> str:
    if instruction.op.endswith("_GLOBAL"):
        return globals_[instruction.b]
    if instruction.op.endswith("ET_UPVAL"):
        return prototype.upvalues[instruction.b].name
    if OPERANDS[instruction.op].endswith("sBx"):
        return f"to {pc + 1 + instruction.b}"
    if OPERANDS[instruction.op].endswith("Bx"):
        return _constant(prototype.constants[instruction.b])
    return ""


def _constant(value: float | bytes | Prototype) -> str:
    if isinstance(value, Prototype):
        return f"<fn {value.tree.name}>"
    if isinstance(value, bytes):
        return f'"{value.decode(errors="replace").translate(_QUOTED)}"'
    return repr(value).removesuffix(".0")
