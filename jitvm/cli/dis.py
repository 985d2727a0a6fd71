"""`jitvm dis`."""

from __future__ import annotations

from argparse import Namespace

from interp.program import Program
from jitvm.cli import console, status
from jitvm.cli.options import Parser, add_file, load_program
from jitvm.frontends import DIALECTS
from jitvm.frontends.assembly import disassemble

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
    text = disassemble(program) if options.core else _own_listing(program)
    console.write(text if text.endswith("\n") else text + "\n")
    return status.DONE


def _own_listing(program: Program) -> str:
    if program.dialect == "script":
        from jitvm.frontends import script

        return script.listing(program)
    if program.dialect != "jitvm" and program.dialect in DIALECTS:
        from jitvm.frontends import classic

        return classic.listing(program)
    return disassemble(program)
