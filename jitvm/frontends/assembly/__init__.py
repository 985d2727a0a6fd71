"""jitvm's own assembly language.

`tokens` splits a line, `values` reads constants, `declarations` and `data` read directives,
`operands` resolves names, and `assembler` makes the two passes. `disassembler` goes back to text.
Detection imports this file for every program, so the rest is loaded on first use.
"""

from __future__ import annotations

import re

from interp.program import Program

_DIRECTIVE = re.compile(
    r"""
    ^ (?: [^\S\n] | [\d\u200b\ufeff] )*+ [:.|]?? [^\S\n]*+    # indentation, a pasted line number
    \.func [^\S\n]++
    # Where a leading dot marks a label, `.func` may be one, followed by an instruction.
    (?! (?: push | store | load | jump | jumpif | jumpifnot | call ) [^\S\n]++ [-+\u2212]? [.\d] )
    (?! (?: add | sub | mul | mod | eq | neq | lt | print | halt | return )
        [^\S\n]*+ (?: $ | [;\#/] ) )
    [\w"$]
    """,
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)


def looks_like_assembly(text: str) -> bool:
    """Whether the text declares a function, as every assembly program must."""
    return _DIRECTIVE.search(text) is not None


def assemble(text: str, name: str) -> Program:
    """Raises LoadError. `name` stands for the file in messages."""
    from jitvm.frontends.assembly.assembler import Assembler

    return Assembler(text, name).assemble()


def disassemble(program: Program) -> str:
    """Text that assembles to the same code, costs and declarations."""
    from jitvm.frontends.assembly.disassembler import Disassembler

    return "".join(f"{line}\n" for line in Disassembler(program).lines())
