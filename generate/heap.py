"""The heap's allocator as Python data, so that linking it needs no assembler."""

import textwrap
from importlib.resources import files

import jitvm

HEADER = '''\
"""Generated from allocator.asm by `python -m generate`."""

# ruff: noqa: E501
from interp.program import Function, Memory, Variable

# fmt: off
'''


def module() -> str:
    program = jitvm.assemble(files("jitvm.heap").joinpath("allocator.asm").read_text("utf-8"), "jitvm")
    code = " ".join(f"({op!r},{operand!r}),".replace(" ", "\0") for op, operand, _, _ in program.code)
    tables = {
        "MEMORIES": [f"{memory!r}," for memory in program.memories],
        "GLOBALS": [f"{variable!r}," for variable in program.globals],
        "FUNCTIONS": [f"{function!r}," for function in program.functions],
        "CODE": [line.replace("\0", " ") for line in textwrap.wrap(code, 106, break_on_hyphens=False)],
    }
    rows = ("\n    ".join([f"{name} = (", *lines]) + "\n)\n" for name, lines in tables.items())
    return HEADER + "".join(rows)
