"""`jitvm dis`."""

from __future__ import annotations

from argparse import Namespace

from interp.program import Program
from jitvm.cli import console, status
from jitvm.cli.options import Parser, add_file, load_program
from jitvm.frontends import classic
from jitvm.frontends.assembly.disassembler import Disassembler

EXAMPLES = """\
jitvm dis prime.jvb
jitvm dis --core sum.lva
"""


def add_arguments(parser: Parser) -> None:
    add_file(parser)
    parser.add_argument(
        "--core", action="store_true", help="show what the program became, in jitvm's own assembly"
    )


def execute(options: Namespace) -> int:
    program = load_program(options)
    if options.core or program.dialect not in ("script", "wasm", *classic.NAMES):
        # Names and shared locals are spelt out at each use, so the text may be far larger than the file.
        for line in Disassembler(program).lines():
            console.write(line + "\n")
    else:
        console.write(_own_listing(program).rstrip("\n") + "\n")
    return status.DONE


def _own_listing(program: Program) -> str:
    if program.dialect == "script":
        from jitvm.frontends import script

        return script.listing(program)
    if program.dialect == "wasm":
        lines = program.numbered_lines(0).items()
        return "\n".join(f"{program.spell_line(offset):>8}  {text}" for offset, text in lines)
    return classic.listing(program)
