"""`jitvm bench`."""

from __future__ import annotations

import io
import json
import sys
import time
from argparse import Namespace
from functools import cache
from typing import Any

from interp.errors import printable
from interp.program import Program
from jitvm.cli import console, status
from jitvm.cli.measuring import Comparison, Run, compare_tiers
from jitvm.cli.options import (
    Parser,
    add_dialect,
    add_host_options,
    add_threshold,
    load_program,
    seconds,
    start_vm,
)
from jitvm.frontends.assembly import assemble
from jitvm.host.wasi.repeatable import Repeatable
from jitvm.tiers.observer import Observer
from jitvm.vm import VM, machine_of

EXAMPLES = """\
jitvm bench prime.asm
jitvm bench --seconds 1 examples/*.asm
jitvm bench --json prime.asm
jitvm bench tool.wasm -- --level 9
"""

PROGRAM_EXTENSIONS = (".wasm", ".wat", ".jvb", ".asm", ".cies", ".lva")
INTERPRETER_SECONDS = 5.0
JIT_SECONDS = 60.0
_WARM_UP = ".func main\n push 9\n again: push 1\n sub\n dup\n jnz again"


def add_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s [options] FILE [FILE ...] [ARGUMENT ...]"
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="programs; their output is compared, not shown"
    )
    parser.add_argument(
        "--json", action="store_true", help="write JSON: one object, or a list for several files"
    )
    parser.add_argument(
        "--seconds",
        type=seconds,
        default=INTERPRETER_SECONDS,
        help=f"interpret for at most this long, and estimate the rest (default: {INTERPRETER_SECONDS:g})",
    )
    add_dialect(parser)
    add_threshold(parser)
    add_host_options(parser, timeout=JIT_SECONDS)


def execute(options: Namespace) -> int:
    programs, arguments = _programs_and_arguments(options)
    files = options.files[: len(programs)]
    # Loading LLVM and making the threaded interpreter are no program's cost.
    (warm_up := VM(assemble(_WARM_UP, "warm-up"), threshold=1)).run()
    machine_of(warm_up).tiering.start(threaded=True)
    comparisons = [
        _compare(program, [file, *arguments], options) for program, file in zip(programs, files, strict=True)
    ]
    named = list(zip(files, comparisons, strict=True))
    if options.json:
        records = [_record(file, comparison) for file, comparison in named]
        console.write(json.dumps(records if len(records) > 1 else records[0], indent=2) + "\n")
    else:
        from jitvm.cli.bench_report import draw

        console.show(*draw(named))
    faults = [comparison.fault for comparison in comparisons if comparison.fault]
    for trap in faults:
        console.complain(str(trap))
    if any(comparison.differences for comparison in comparisons):
        return status.MISMATCH
    return status.TRAPPED if faults else status.DONE


def _programs_and_arguments(options: Namespace) -> tuple[list[Program], list[str]]:
    """After a WebAssembly module, the first word that is not named like a program begins its arguments."""
    programs: list[Program] = []
    for word in options.files:
        if programs and programs[-1].dialect == "wasm" and not word.lower().endswith(PROGRAM_EXTENSIONS):
            break
        programs.append(load_program(options, word))
    return programs, options.files[len(programs) :]


def _compare(program: Program, argv: list[str], options: Namespace) -> Comparison:
    progress, inputs, repeatable = Progress(), [], Repeatable()

    def start(copy: Program, activity: str, **overrides: Any) -> VM:
        inputs.append(SameInput())
        vm = start_vm(copy, options, repeatable.applied_to, argv=argv, input=inputs[-1], **overrides)
        if console.is_terminal(sys.stderr):
            machine_of(vm).observer = progress
            progress.begin(f"{printable(argv[0])[-30:]}: {activity}", vm)
        return vm

    try:
        comparison = compare_tiers(program, start, options.seconds)
        return comparison._replace(lacked_input=any(given.was_missed for given in inputs))
    finally:
        progress.draw("")


def _record(file: str, comparison: Comparison) -> dict[str, Any]:
    def tier(run: Run) -> dict[str, Any]:
        return {**run.stats, "instructions_per_second": run.rate, "finished": not run.stopped}

    trap = comparison.compiled.trap
    return {
        "file": file,
        "interpreter": tier(comparison.interpreted),
        "jit": tier(comparison.compiled),
        "interpreter_seconds": comparison.interpreter_seconds,
        "estimated": comparison.estimated,
        "speedup": comparison.speedup,
        "speedup_with_compiling": comparison.speedup_with_compiling,
        "agree": not comparison.differences,
        "differences": comparison.differences,
        "compared_instructions": comparison.interpreted.stats.instructions,
        "trap": trap.message if trap else None,
        "lacked_input": comparison.lacked_input,
    }


@cache
def _all_input(stdin: Any) -> bytes:
    return b"" if stdin is None or console.is_terminal(stdin) else bytes(stdin.buffer.read())


class SameInput(io.BufferedIOBase):
    """Stdin from its start, for each run anew. It is left alone unless a program reads."""

    def __init__(self) -> None:
        self._at = 0
        self.was_missed = False

    def read1(self, size: int = -1) -> bytes:
        data = _all_input(sys.stdin)[self._at : None if size < 0 else self._at + size]
        self._at += len(data)
        self.was_missed = not self._at
        return data


class Progress(Observer):
    """One line on a terminal, redrawn between slices: a thread would disturb the timing."""

    def __init__(self) -> None:
        self._width = 0

    def begin(self, title: str, vm: VM) -> None:
        self._title, self._vm = title, vm
        self._started = self._drawn = time.perf_counter()
        self.draw(title)

    def spent(self, activity: str, start: float, end: float) -> None:
        if end - self._drawn > 0.1:
            self._drawn = end
            millions = self._vm.stats.instructions / 1e6
            self.draw(f"{self._title}, {end - self._started:.1f} s, {millions:,.0f} M instructions")

    def draw(self, line: str) -> None:
        if line or self._width:
            console.say(f"\r{line[:79]:<{self._width}}\r", end="")
        self._width = len(line[:79])
