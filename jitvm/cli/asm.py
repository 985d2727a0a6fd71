"""`jitvm asm`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace

from interp.errors import LoadError
from jitvm.cli import console, status
from jitvm.cli.options import Parser, add_file, load_program
from jitvm.cli.outputs import require_free
from jitvm.frontends import bytecode

EXAMPLES = """\
jitvm asm prime.asm -o prime.jvb
jitvm asm --raw sum.lva -o sum.bin
"""


def add_arguments(parser: Parser) -> None:
    add_file(parser)
    parser.add_argument(
        "-o", "--output", metavar="OUT", help="the file to write; - is stdout (default: FILE, ending in .jvb)"
    )
    parser.add_argument(
        "--raw",
        action="store_true",
        help="write the bytecode of a classic dialect's own VM (default OUT: .bin)",
    )


def execute(options: Namespace) -> int:
    program = load_program(options)
    if options.raw:
        from jitvm.frontends.classic import raw_bytecode

        data = raw_bytecode(program, console.notice)
    else:
        data = bytecode.write(program)
    destination = _destination(options)
    require_free(destination, program, options, bytecode=True)
    console.save(destination, data)
    return status.DONE


def _destination(options: Namespace) -> str:
    source, output = options.file, options.output
    if output is None:
        output = "-" if source == "-" else os.path.splitext(source)[0] + (".bin" if options.raw else ".jvb")
    if output == "-" and console.is_terminal(sys.stdout):
        raise LoadError("bytecode is not for a terminal; name a file with -o")
    return str(output)
