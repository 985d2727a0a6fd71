"""`jitvm profile`."""

from __future__ import annotations

from argparse import Namespace

from jitvm.cli import console
from jitvm.cli.options import Parser, add_file, add_host_options, add_threshold, load_program, start_vm
from jitvm.cli.outputs import require_free
from jitvm.cli.profile_report import draw
from jitvm.cli.screen import SharedOutput
from jitvm.tools.profile import Profile

EXAMPLES = """\
jitvm profile prime.asm
jitvm profile --html prime.html prime.asm
jitvm profile --timeout 5 endless.asm
"""


def add_arguments(parser: Parser) -> None:
    add_file(parser, arguments=True)
    parser.add_argument("--html", metavar="PATH", help="write a page with the IR and machine code instead")
    parser.add_argument("--all", action="store_true", help="show every line and row, however many there are")
    add_threshold(parser)
    add_host_options(parser)


def execute(options: Namespace) -> int:
    program, output, page = load_program(options), SharedOutput(), options.html
    require_free(page, program, options)
    # Without the cache, the timeline shows what compiling really costs.
    profile = Profile(
        program, lambda copy: start_vm(copy, options, cache=False, output=_discard if page == "-" else output)
    )
    if page:
        from jitvm.tools.page import render

        console.save(page, render(profile))
        if page != "-":
            console.notice(f"jitvm: wrote {page}")
    else:
        console.write(output.line_break() + "\n" * output.used)
        console.show(*draw(profile, options.all))
    if profile.recording.ending:
        raise profile.recording.ending
    return profile.recording.machine.exit_status


def _discard(text: str) -> None:
    """The page has stdout to itself."""
