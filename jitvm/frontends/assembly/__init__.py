"""jitvm's own assembly language.

`tokens` splits a line, `values` reads constants, `declarations` and `data` read directives,
`operands` resolves names, and `assembler` makes the two passes. `advice` and `mixups` say what a
writer probably meant. `disassembler` goes back to text.
Detection imports this file for every program, so the rest is loaded on first use.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from interp.instructions import OPS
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


def lacks_function(text: str) -> bool:
    """Whether a text that declares no function has a directive or an instruction that only assembly has."""
    directive = r"\.(?:local|global|memory|data|string|const|heap|import)[ \t]+\w"
    instruction = r"(?:local|global|f64|f32|i32|write)\.\w"
    return bool(re.search(rf"(?m)^[ \t]*+(?:\w+:[ \t]*)?(?:{directive}|{instruction})", text))


def has_only_our_mnemonics(text: str) -> bool:
    words = re.findall(r"(?m)^[ \t]*+(?:\w+:[ \t]*+)?+([^\s;#/]+)", text)
    return bool(words) and all(word in OPS for word in words)


def assemble(text: str, name: str, notify: Callable[[str], object] | None = None) -> Program:
    """Raises LoadError. `name` stands for the file in messages, and `notify` is given each warning."""
    from jitvm.frontends.assembly.assembler import Assembler

    program = Assembler(text, name).assemble()
    if notify and ("f64" in text or "f32" in text or any(i.op == "f64.push" for i in program.code)):
        from jitvm.frontends.assembly.mixups import warnings

        for warning in warnings(program):
            notify(warning)
    return program


def disassemble(program: Program) -> str:
    """Text that assembles to the same code, costs and declarations."""
    from jitvm.frontends.assembly.disassembler import Disassembler

    return "".join(f"{line}\n" for line in Disassembler(program).lines())
