"""What each guarantee costs and what each pass gains, by compiling without it. Such code is not safe."""

import io
import time
from contextlib import ExitStack
from unittest import mock

import pytest

import jitvm
from bench.kernels import KERNELS
from bench.kernels.runners import OnJitvm
from bench.processes import Finished
from bench.programs import PROGRAMS
from bench.ratios import Table
from bench.test_programs import file_of
from jitvm.compiler.passes import bounds, cheap_checks, float_loads, scan
from jitvm.compiler.plan import copying, dispatch, region
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.translate import operands, unit
from jitvm.compiler.translate.emitter import Emitter
from jitvm.tiers import policy
from jitvm.tiers.queue import QUEUE

AS_IT_IS = "jitvm"
TEST_BUDGET = Emitter.test_budget


def nothing(*_, **__):
    pass


def charge_nothing(e, cost):
    e.values.untested += cost  # a loop with no cost would lose its unchecked copy


def only_around_calls(e, pc, *limits, **refused):
    if limits or refused:
        TEST_BUDGET(e, pc, *limits, **refused)


GUARANTEES = {
    "counting": [(Emitter, "charge", charge_nothing), (Emitter, "test_budget", only_around_calls)],
    "bounds checks": [(operands, "greatest", lambda _: -(1 << 64))],
    "canonical NaNs": [(Cursor, "_canonical", lambda _, value: value)],
    "limits at calls": [(unit, "_test_limits", lambda e: e.test_budget(e.routine.entry, ()))],
}
PASSES = {
    "inlining": [(region, "INLINED_ON_AVERAGE", 0)],
    "merged checks": [(bounds, "run", nothing)],
    "cheap checks": [(cheap_checks, "run", nothing)],
    "float loads": [(float_loads, "run", nothing)],
    "counted loops": [(copying, "blocks_to_copy", lambda *_: [])],
    "scan": [(scan.Scan, "of", nothing)],
    "threaded switch": [(dispatch, "threaded", lambda *_: (set(), {}))],
}
REAL = ["lz4", "cjson", "textures", "zstd"]
GROUPS = {"mean of the real programs": REAL}
TABLES = {
    Table("Steady state without each guarantee", AS_IT_IS, groups=GROUPS): GUARANTEES,
    Table("Steady state without each pass", AS_IT_IS, groups=GROUPS): PASSES,
}


def real_program(name, smoke):
    module, size = jitvm.load(file_of(name)), 1 if smoke else max(1, PROGRAMS[name].size // 10)

    def run():
        wasi = jitvm.Wasi(args=[name, str(size)], stderr=io.BytesIO())
        result = jitvm.run(module, wasi=wasi, cache=False)
        return result.output, result.stats.regions

    return run


def kernel(name, smoke):
    runner = OnJitvm(name, None)
    return lambda: (runner(*KERNELS[name].tiny if smoke else KERNELS[name].quarter), runner.vm.stats.regions)


def compiled_with(changes, name, smoke):
    """A function that runs the program, of which all that matters has been compiled."""
    run = (real_program if name in REAL else kernel)(name, smoke)
    eagerly = [(QUEUE, "submit", lambda job: job()), (policy, "COST_OF_TRANSLATING", 600)]
    with ExitStack() as stack:
        for change in eagerly + changes:
            stack.enter_context(mock.patch.object(*change))
        for _ in range(4):
            _, regions = run()
    assert regions or smoke
    return run


def timed(run):
    started = time.perf_counter()
    output, _ = run()
    return Finished(time.perf_counter() - started, 0, output, "")


@pytest.mark.parametrize("name", [*REAL, *KERNELS])
def test_switched_off(name, repeats, smoke, monkeypatch):
    variants = {AS_IT_IS: [], **GUARANTEES, **PASSES}
    runs = {column: compiled_with(changes, name, smoke) for column, changes in variants.items()}
    monkeypatch.setattr(policy.Policy, "hottest", nothing)
    rounds = [{column: timed(run) for column, run in runs.items()} for _ in range(3 * repeats)]
    for table, columns in TABLES.items():
        table.record_rounds(name, rounds, list(columns))
