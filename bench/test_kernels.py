"""The thirteen kernels, against C and against other JITs."""

import subprocess
import sys
import timeit
from pathlib import Path

import pytest

from bench.kernels import KERNELS
from bench.kernels.runners import RUNNERS
from bench.ratios import Table
from bench.toolchain import Missing

STEADY = Table(
    "Kernels: steady state",
    "gcc -O2",
    "wasmtime has the better of clang's -O2, and its -O3 with SIMD, for each kernel.",
    chart="steady-state.svg",
    groups={"mean without primes": set(KERNELS) - {"primes"}},
)
FIRST = Table(
    "Kernels: first result in a new Python process",
    "gcc -O2",
    "gcc's libraries and the .wasm file are built beforehand. The others start from source, with no cache.",
)

pytestmark = [pytest.mark.parametrize("runner", RUNNERS), pytest.mark.parametrize("kernel", KERNELS)]


@pytest.fixture
def run(kernel, runner, build_folder):
    try:
        return RUNNERS[runner].open(kernel, build_folder)
    except (ModuleNotFoundError, Missing) as error:
        pytest.skip(f"{RUNNERS[runner].column}: {error}")


def test_kernels_steady(kernel, runner, run, measure, benchmark, smoke):
    sizes, column = KERNELS[kernel], RUNNERS[runner].column
    measure(STEADY, kernel, column, lambda: run(*(sizes.tiny if smoke else sizes.full)), rounds=7)
    if smoke or kernel not in STEADY.seconds:
        return
    if runner == "jitvm":
        assert run.vm.stats.compiled_instructions > 0.8 * run.vm.stats.instructions
    quarter = min(timeit.repeat(lambda: run(*sizes.quarter), number=1, repeat=3))
    if benchmark.stats["min"] < 1.5 * quarter:
        STEADY.left_out[kernel] = f"{column} folded it to a formula, as its time does not grow with its size"


@pytest.mark.usefixtures("run")  # builds the C, or skips
def test_kernels_first(kernel, runner, build_folder, measure, smoke):
    sizes = KERNELS[kernel].tiny if smoke else KERNELS[kernel].full
    command = [sys.executable, "-m", "bench.kernels.runners", runner, kernel, build_folder, *map(str, sizes)]

    def first_result():
        return subprocess.check_output(command, cwd=Path(__file__).parent.parent)

    measure(FIRST, kernel, RUNNERS[runner].column, first_result, rounds=1, warm_up=0, paired=False)
