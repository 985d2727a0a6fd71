"""Counts and peaks taken by probes, at the JIT's speed, against plain interpreted runs."""

import random
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import pytest

import jitvm
from interp.state import COUNT, DEPTH, SP
from jitvm.api import open_vm
from jitvm.tools.peaks import PeakMeter
from jitvm.tools.profile import Profile
from jitvm.tools.recording import MAX_SLOTS, Timeline
from jitvm.vm import machine_of
from tests.command_line import ENDLESS, EXAMPLES, saved
from tests.command_line import jitvm as command
from tests.fuzz import classic

FUEL = 20_011
INPUT = "2000000"
PROGRAMS = [EXAMPLES / f"{name}.asm" for name in ("prime", "fibonacci", "integrate", "trees")]
PROGRAMS += sorted((EXAMPLES / "classic").iterdir())
SCRIPT = """\
func pair(n) {
  return [n, "${n}"];
}
var total = 0;
for (var i = 0; i < 40; i++) {
  total += pair(i)[0];
}
print total;
"""


class Plain(NamedTuple):
    counts: Counter
    stack: int
    depth: int


def stepped(program, fuel=FUEL, **options):
    """The figures of an interpreted run without probes, looked at after every instruction."""
    machine = machine_of(open_vm(program.replace(), jit=False, input=INPUT, **options))
    cells, counts, stack, depth = machine.state.cells, Counter(), 0, 1
    machine.start(program.main, [])
    with suppress(jitvm.Trap):
        going = True
        while going and cells[COUNT] < fuel:
            counts[machine.state.pc] += 1
            going = machine.step()
            stack = max(stack, cells[SP])
            if going and program.code[machine.state.pc].place.line:
                depth = max(depth, cells[DEPTH])
    return Plain(counts, stack, depth)


def profiled(program, fuel=FUEL, **options):
    return Profile(program, lambda copy: open_vm(copy, fuel=fuel, threshold=8, input=INPUT, **options))


def paid_counts(profile):
    return {pc: count for pc, count in enumerate(profile.counts) if count and profile.program.code[pc].cost}


def measured(program):
    meter = PeakMeter(program)
    vm = open_vm(meter.program, fuel=FUEL, threshold=8, input=INPUT)
    with suppress(jitvm.OutOfFuel):
        vm.run()
    return meter.peaks(machine_of(vm).state), vm.stats


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: path.name)
def test_native_counts_and_peaks_are_those_of_a_plain_run(path):
    program = jitvm.load(path)
    plain, profile = stepped(program), profiled(program)
    assert paid_counts(profile) == plain.counts
    peaks, stats = measured(program)
    assert peaks == (plain.stack, plain.depth)
    assert profile.stats.native_instructions and stats.native_instructions


@pytest.mark.parametrize("dialect", ["hybrid", "lab4", "lovem", "regvm", "vm3", "vm4"])
def test_counts_of_generated_programs_however_they_end(dialect):
    compared = 0
    for seed in range(30):
        with suppress(jitvm.LoadError):
            program = jitvm.assemble(classic.generate(random.Random(seed), dialect), dialect)
            assert paid_counts(profiled(program, 300, jit=False)) == stepped(program, 300).counts, seed
            compared += 1
    assert compared > 15


@pytest.mark.parametrize("fuel", range(1, 12))
def test_fuel_may_end_anywhere_in_a_block(fuel):
    program = jitvm.assemble(".func main\na: push 1\npush 2\nadd\ndrop\njump a")
    assert paid_counts(profiled(program, fuel)) == stepped(program, fuel).counts


def test_an_overflow_that_a_probe_meets_counts_as_in_a_plain_run(tmp_path):
    text = ".func main\njump b\na: nop\nb: push 1\nc: jump d\njump c\nd: jump a"
    program, limits = jitvm.assemble(text), jitvm.Limits(stack=5)
    assert paid_counts(profiled(program, limits=limits)) == stepped(program, limits=limits).counts
    total = stepped(program, limits=limits).counts.total()
    assert (
        f"instructions    {total}\n"
        in command("run", "--stats", "--max-stack", 5, saved(tmp_path, text)).stderr
    )


def test_a_peak_before_a_trap_in_the_same_block_is_kept(tmp_path):
    path = saved(tmp_path, ".func main\npush 1\npush 0\npush 0\nadd\ndiv\ndup\ndup\ndup\ndup\ndup")
    assert "highest stack   3\ndeepest call    1\n" in command("run", "--stats", path).stderr


def test_a_scripts_runtime_is_charged_to_the_lines_that_call_it():
    program = jitvm.assemble(SCRIPT, "script")
    profile = profiled(program, 10**6)
    assert paid_counts(profile) == stepped(program, 10**6).counts and profile.stats.native_instructions
    lines = {line.number: count for line, count in profile.lines.items()}
    assert [lines[number].runs for number in (2, 5, 6, 8)] == [40, 41, 40, 1]
    assert max(lines, key=lambda number: lines[number].instructions) == 2
    assert sum(count.instructions for count in lines.values()) == pytest.approx(
        profile.stats.instructions, 0.01
    )


def test_loops_functions_and_exits():
    profile = profiled(jitvm.load(EXAMPLES / "prime.asm"), None)
    assert [(loop.place, loop.times) for loop in profile.loops] == [
        ("prime.asm:46-60", 781_877),
        ("prime.asm:23-36", 39_999),
    ]
    calls = [(function.name, function.times, function.native) for function in profile.functions]
    assert calls == [("is_prime", 39_998, True), ("count_primes", 1, True), ("main", 1, False)]
    assert "prime.asm:26" in [profile.outline.place(side_exit.pc) for side_exit in profile.side_exits]


def test_the_report_follows_the_output():
    status, stdout, stderr = command("profile", EXAMPLES / "fibonacci.asm")
    assert (status, stderr) == (0, "") and stdout.startswith("fib(20) = 6765\n\n")
    assert any(
        line.startswith("21,891") and line.endswith("17*     local.get n") for line in stdout.split("\n")
    )
    assert "Compiled" in stdout and "probe" not in stdout and "\x1b" not in stdout


def test_a_run_that_hits_a_limit_is_still_reported(tmp_path):
    status, stdout, stderr = command("profile", "--fuel", 30, saved(tmp_path, ENDLESS + " ; [red]\x1b[2J"))
    assert status == 1 and "out of fuel" in stderr
    assert "30 instructions, all interpreted" in stdout and "; [red]?[2J" in stdout


def test_a_long_source_is_cut_to_its_busy_lines(tmp_path):
    path = saved(tmp_path, "; far away\n" + "\n" * 200 + ".func main\npush 1\nprint")
    assert "far away" not in command("profile", path).stdout
    assert "far away" in command("profile", "--all", path).stdout


def test_the_timeline_stays_small_and_loses_no_time():
    timeline = Timeline()
    for second in range(2000):
        timeline.add("native", second, second + 0.75)
        timeline.add("interpreting", second + 0.75, second + 1)
    assert len(timeline.slots) <= MAX_SLOTS
    assert timeline.totals() == pytest.approx({"interpreting": 500, "compiling": 0, "native": 1500})


@pytest.mark.parametrize("flags", [[], ["--stats", "--stats-json", "-"]])
def test_a_plain_run_loads_no_tool(flags):
    code = "import sys, jitvm.cli; jitvm.cli.main(sys.argv[1:]); sys.exit('jitvm.tools' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, "run", *flags, EXAMPLES / "fibonacci.asm"], capture_output=True
    )
    assert done.returncode == 0 and done.stdout.startswith(b"fib(20)")
