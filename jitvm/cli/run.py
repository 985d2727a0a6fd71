"""`jitvm run`."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from typing import TYPE_CHECKING

from interp.errors import LoadError, printable
from interp.program import Program
from jitvm.cli import console, leftover
from jitvm.cli.options import Parser, add_compiler_options, add_file, add_host_options, load_program, start_vm
from jitvm.result import Stats
from jitvm.tiers.observer import NATIVE, Observer
from jitvm.tiers.tiering import Tiering
from jitvm.vm import VM, machine_of

if TYPE_CHECKING:
    from jitvm.tiers.region import Region
    from jitvm.tools.peaks import PeakMeter, Peaks

EXAMPLES = """\
jitvm run prime.asm
jitvm run --jit --stats prime.asm
jitvm run --trace --fuel 20 prime.asm
jitvm run --check --fuel 1e6 untrusted.asm
jitvm run --jit report.cies first second
jitvm run --jit --dir . tool.wasm notes.txt
jitvm run --invoke add library.wasm 2 3
"""

SECONDS_BEFORE_HINT = 2.0
# Probes need all of a module lowered first, which for a large one takes longer than the run.
MOST_METERED = 20_000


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
    reports.add_argument("--trace", action="store_true", help="show each instruction and the stack after it")
    reports.add_argument("--stats", action="store_true", help="show counts, peaks and times on stderr")
    reports.add_argument("--stats-json", metavar="PATH", help="write them to a file, as JSON")
    reports.add_argument("-v", "--verbose", action="store_true", help="show what the compiler decides")
    add_compiler_options(parser)
    add_host_options(parser)


def execute(options: Namespace) -> int:
    started = time.perf_counter()
    program = load_program(options)
    if options.stats_json:
        from jitvm.cli.outputs import require_free

        require_free(options.stats_json, program, options)
    if options.trace:
        return _trace(program.expanded(), options, time.perf_counter() - started)
    # Probes slow a run a little, and neither recorded figures nor a checker's reproducer should have them.
    meter = _peak_meter(program) if options.stats and not (options.stats_json or options.check) else None
    jit = bool(options.jit or options.check)
    output = leftover.WatchedOutput()
    vm = start_vm(meter.program if meter else program, options, jit=jit, check=options.check, output=output)
    machine = machine_of(vm)
    seconds = machine.tiering.watch.seconds
    loading = time.perf_counter() - started - sum(seconds.values())
    if jit and options.verbose:
        machine.observer = Decisions(machine.tiering, meter)
    elif not jit and console.is_terminal(sys.stderr):
        machine.observer = JitHint()
    try:
        result = vm.run()
        if options.invoke:
            _print_results(vm)
        elif result.stack and output.awaits_answer:
            leftover.mention_stack(vm)
        return result.exit_status
    finally:
        stats = vm.stats
        if meter:
            stats.instructions += meter.uncounted(machine.state, sys.exception())
        report(stats, meter.peaks(machine.state) if meter else None, options, loading, seconds[NATIVE])


def _print_results(vm: VM) -> None:
    from jitvm.cli import module

    console.write("".join(f"{result}\n" for result in module.results(vm)))


def _peak_meter(program: Program) -> PeakMeter | None:
    from jitvm.tools.peaks import PeakMeter

    if program.dialect == "wasm" and len(program.code) > MOST_METERED:
        return None
    try:
        return PeakMeter(program)
    except LoadError:  # the program is too close to the verifier's limits to take probes
        return None


def _trace(program: Program, options: Namespace, loading: float) -> int:
    from jitvm.cli.screen import SharedOutput
    from jitvm.cli.tracing import show_trace
    from jitvm.tools.trace import Tracer

    if options.jit or options.check:
        console.say("jitvm: a traced run is interpreted; to see the JIT's work, use jitvm explain")
    output = SharedOutput()
    vm = start_vm(program, options, jit=False, output=output)
    tracer, started = Tracer(vm, options.fuel, options.timeout), time.perf_counter()
    try:
        show_trace(tracer, output)
        if options.invoke:
            _print_results(vm)
        return machine_of(vm).exit_status
    finally:
        stats = vm.stats
        stats.run_seconds = time.perf_counter() - started
        report(stats, tracer.peaks, options, loading, 0.0)


def report(stats: Stats, peaks: Peaks | None, options: Namespace, loading: float, native: float) -> None:
    if options.stats:
        rows = _rows(stats, loading, native)
        if peaks:
            rows[2:2] = [("highest stack", f"{peaks.stack:,}"), ("deepest call", f"{peaks.call_depth:,}")]
        console.say("\n".join(f"{name:<16}{value}" for name, value in rows))
    if options.stats_json:
        import json

        console.save(options.stats_json, json.dumps(dict(stats), indent=2) + "\n")


def _rows(stats: Stats, loading: float, native: float) -> list[tuple[str, str]]:
    def share(count: int) -> str:
        return f"{count:,} ({count / max(1, stats.instructions):.2%})"

    return [
        ("dialect", printable(stats.dialect)),
        ("instructions", f"{stats.instructions:,}"),
        ("reference", share(stats.instructions - stats.native_instructions)),
        ("native", share(stats.native_instructions)),
        ("  threaded", share(stats.native_instructions - stats.compiled_instructions)),
        ("  compiled", share(stats.compiled_instructions)),
        ("regions", f"{stats.regions:,}"),
        ("loading", f"{loading:.3f} s"),
        ("compiling", f"{stats.compile_seconds:.3f} s"),
        ("running", f"{stats.run_seconds:.3f} s"),
        ("  interpreting", f"{stats.run_seconds - native:.3f} s"),
        ("  native code", f"{native:.3f} s"),
    ]


class Decisions(Observer):
    """Says, a line each, what was compiled and what was not."""

    def __init__(self, tiering: Tiering, meter: PeakMeter | None = None) -> None:
        self.tiering = tiering
        self.program = tiering.program
        self.meter = meter

    def compiled(self, region: Region) -> None:
        from jitvm.tools.regions import RegionView, describe

        size = region.built.extent[0]
        if self.meter:
            size = self.meter.size_without_probes(RegionView.of(region, self.tiering).plan)
        console.notice(f"{self.program.location(region.pc)}: {describe(region, self.program, size)}")

    def threaded(self) -> None:
        count = self.tiering.stats().instructions
        console.notice(
            f"{printable(self.program.name)}: threaded interpreter takes over after {count:,} instructions"
        )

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
