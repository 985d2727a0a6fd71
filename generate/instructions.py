"""The manual's page of instructions, from the instruction table."""

from itertools import groupby

from interp.instructions import INTERNAL, OPS, Op, Operand

INTRODUCTION = """\
# Instructions

<!-- Generated from interp/instructions.py by `python -m generate`. -->

The operand stack holds untyped 64-bit cells. A stack picture has the top on the right: `a b -- a+b` pops
two cells and pushes one, and `...` is a number of cells that depends on the operand or the run.

- An `i32.` instruction reads the low 32 bits of its operands and sign-extends its result.
- A float is the cell with the same bits, sign-extended for an `f32`. Arithmetic gives one canonical NaN.
- `load32` and `store32` move an `f32` as it is. `f32.load` and `f32.store` convert from and to `f64`.
- Edge cases of arithmetic and conversion have WebAssembly's results.
- An access outside a memory traps `bad address`; popping below the frame traps `stack underflow`.

[assembly.md](assembly.md) says how to write the operands. Those in brackets may be left out.
"""

OPERANDS = {
    Operand.NONE: "",
    Operand.INTEGER: "value",
    Operand.FLOAT: "value",
    Operand.SINGLE: "value",
    Operand.COUNTS: "n, m",
    Operand.ACCESS: "offset [, memory]",
    Operand.NUMBER: "n",
    Operand.TEXT: '"text"',
    Operand.LOCAL: "local",
    Operand.GLOBAL: "global",
    Operand.MEMORY: "[memory]",
    Operand.MEMORIES: "[target [, source]]",
    Operand.LABEL: "label",
    Operand.LABELS: "label, ..., default",
    Operand.FUNCTION: "function",
    Operand.IMPORT: "import",
    Operand.SIGNATURE: "parameters -> results",
}


def row(op: Op) -> str:
    form = f"{op.name} {'[n]' if op.name == 'ret' else OPERANDS[op.operand]}".strip()
    cells = (f"`{form}`", f"`{op.effect}`", op.meaning)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def page() -> str:
    parts = [INTRODUCTION]
    for group, ops in groupby(OPS.values(), lambda op: op.group):
        if group != INTERNAL:
            parts.append(f"\n## {group}\n\n| Instruction | Stack | Meaning |\n| --- | --- | --- |\n")
            parts += map(row, ops)
    return "".join(parts)
