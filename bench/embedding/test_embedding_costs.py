"""Calls in and out, new instances, threads, and the memory that dropped programs leave."""

import ctypes
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bench.embedding.engines import ENGINES
from bench.ratios import Table

CALLS = Table("Embedding: one call", "bare ctypes call", "The aim is 1 µs, or a ratio of 4.", mean=False)
INSTANCES = Table(
    "Embedding: a new instance",
    "jitvm",
    "The aim is 100 µs. numba has no instances; lupa loads its source into each.",
    mean=False,
)
THREADS = Table(
    "Embedding: two instances",
    "one thread",
    "The aim is a ratio of 0.59, which is 1.7 times the throughput.",
    mean=False,
)
GROWTH = Table(
    "Embedding: building, compiling, running and dropping a program",
    "jitvm",
    mean=False,
    agree=False,
)
# numba takes a tenth of a second over each program.
PROGRAMS = {"jitvm": 2000, "numba": 200, "lupa": 2000, "wasmtime": 2000}


def load(engine):
    pytest.importorskip("lupa.luajit21" if engine == "lupa" else engine)
    return ENGINES[engine](12345)


def warmed(engine, name, *arguments):
    instance = load(engine)()
    for _ in range(1_000_000):
        instance[name](*arguments)
        if engine != "jitvm" or instance.vm.stats.native_instructions:
            return instance[name]
    pytest.fail(f"{name} was never compiled")


def repeat(function, times):
    for i in range(times):
        function(i, 1)
    return times


def bare_ctypes():
    """Two arguments and next to no work. With no `argtypes` to convert by, this is ctypes at its quickest."""
    return ctypes.CDLL(None).labs


@pytest.mark.parametrize("column", [CALLS.baseline, *ENGINES])
def test_call_in(column, measure, smoke):
    times = 3000 if smoke else 100_000
    function = bare_ctypes() if column == CALLS.baseline else warmed(column, "add", 2, 3)
    assert column == CALLS.baseline or function(2, 3) == 5
    measure(CALLS, "Python calls a small function", column, lambda: repeat(function, times), scale=1 / times)


@pytest.mark.parametrize("column", [CALLS.baseline, *ENGINES])
def test_call_out(column, measure, smoke):
    times, row = 3000 if smoke else 50_000, "a hot loop calls Python"
    if column == CALLS.baseline:
        labs = bare_ctypes()
        measure(CALLS, row, column, lambda: sum(map(labs, range(times))), scale=1 / times)
    else:
        pump = warmed(column, "pump", 100)
        measure(CALLS, row, column, lambda: pump(times), scale=1 / times)


@pytest.mark.parametrize("engine", [name for name in ENGINES if name != "numba"])
def test_new_instance(engine, measure, smoke):
    instantiate, times = load(engine), 3 if smoke else 500

    def make_and_drop():
        for _ in range(times):
            instantiate()

    measure(INSTANCES, "of a loaded program, made and dropped", engine, make_and_drop, scale=1 / times)


@pytest.mark.parametrize("column", ["one thread", "two threads"])
@pytest.mark.parametrize("engine", ENGINES)
def test_threads(engine, column, measure, smoke):
    instantiate, turns = load(engine), 5000 if smoke else 50_000_000
    spins = [instantiate()["spin"] for _ in range(2)]
    with ThreadPoolExecutor(1 if column == "one thread" else 2) as pool:
        ends = measure(
            THREADS, engine, column, lambda: list(pool.map(lambda spin: spin(turns), spins)), paired=False
        )
    assert ends == [load("jitvm")()["spin"](turns)] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
@pytest.mark.parametrize("engine", ENGINES)
def test_dropped_programs(engine, measure, smoke):
    load(engine)
    count = 2 if smoke else PROGRAMS[engine]
    command = [sys.executable, "-m", "bench.embedding.growth", engine, str(count)]

    def churn():
        return int(subprocess.check_output(command, cwd=Path(__file__).parents[2]))

    growth = measure(
        GROWTH, "time for each", engine, churn, rounds=1, warm_up=0, scale=1 / count, paired=False
    )
    found = f"{engine} grew by {growth / 2**20:.1f} MiB over {count:,} programs."
    GROWTH.note = f"{GROWTH.note or 'The aim is under 20 MiB over 2,000 programs.'} {found}"
