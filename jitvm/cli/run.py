"""`jitvm run`."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

from interp.errors import printable
from interp.program import Program
from jitvm.cli import console
from jitvm.cli.options import Parser, add_compiler_options, add_file, add_host_options, load_program, start_vm
from jitvm.machine import Observer
from jitvm.result import Stats
from jitvm.vm import machine_of

if TYPE_CHECKING:
    from jitvm.compiler.engine import Region

EXAMPLES = """\
jitvm run prime.asm
jitvm run --jit --stats prime.asm
jitvm run --check --fuel 1e6 untrusted.asm
jitvm run --jit report.cies first second
"""

SECONDS_BEFORE_HINT = 2.0


def add_arguments(parser: Parser) -> None:
    add_file(parser, arguments=True)
    tiers = parser.add_argument_group("tiers")
    tiers.add_argument("--jit", action="store_true", help="compile hot loops and functions to native code")
    checks = tiers.add_mutually_exclusive_group()
    checks.add_argument(
        "--check", action="store_true", help="--jit, and replay all native work in the interpreter"
    )
    checks.add_argument(
        "--spot-check", dest="check", action="store_const", const="spot", help="--jit, and replay a sample"
    )
    reports = parser.add_argument_group("reports")
    reports.add_argument("--stats", action="store_true", help="show counts and times on stderr")
    reports.add_argument("--stats-json", metavar="PATH", help="write them to a file, as JSON")
    reports.add_argument("-v", "--verbose", action="store_true", help="show what the compiler decides")
    add_compiler_options(parser)
    add_host_options(parser)


def execute(options: Namespace) -> int:
    program = load_program(options)
    jit = bool(options.jit or options.check)
    vm = start_vm(program, options, jit=jit, check=options.check)
    if jit and options.verbose:
        machine_of(vm).observer = Decisions(program)
    elif not jit and console.is_terminal(sys.stderr):
        machine_of(vm).observer = JitHint()
    try:
        return vm.run().exit_status
    finally:
        report(vm.stats, options)


def report(stats: Stats, options: Namespace) -> None:
    if options.stats:
        console.say("\n".join(f"{name:<14}{value}" for name, value in _rows(stats)))
    if options.stats_json:
        import json

        console.save(options.stats_json, json.dumps(dict(stats), indent=2) + "\n")


def _rows(stats: Stats) -> list[tuple[str, str]]:
    share = stats.native_instructions / max(1, stats.instructions)
    return [
        ("dialect", printable(stats.dialect)),
        ("instructions", f"{stats.instructions:,}"),
        ("native", f"{stats.native_instructions:,} ({share:.2%})"),
        ("regions", f"{stats.regions:,}"),
        ("compiling", f"{stats.compile_seconds:.3f} s"),
        ("running", f"{stats.run_seconds:.3f} s"),
    ]


class Decisions(Observer):
    """Says, a line each, what was compiled and what was not."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def compiled(self, region: Region) -> None:
        console.notice(f"{self.program.location(region.pc)}: {region.describe()}")

    def declined(self, pc: int | None, reason: str) -> None:
        place = self.program.name if pc is None else self.program.location(pc)
        console.notice(f"{place}: stays interpreted: {reason}")


class JitHint(Observer):
    """Mentions --jit once, when interpreting has taken a while."""

    def __init__(self) -> None:
        self.seconds_left = SECONDS_BEFORE_HINT

    def spent(self, activity: str, start: float, end: float) -> None:
        # A slice takes milliseconds. A longer one was waiting for input, which --jit would not help.
        self.seconds_left -= min(end - start, 0.05)
        if self.seconds_left < 0:
            self.seconds_left = float("inf")
            console.say("jitvm: this run is interpreted; add --jit to compile its hot loops")
