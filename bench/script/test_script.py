"""The script language beside Lua 5.4, LuaJIT and CPython. Every run starts from source text."""

from functools import partial
from pathlib import Path

import pytest

import jitvm
from bench.ratios import Table
from bench.script import programs

HERE = Path(__file__).parent
PROGRAMS = Table("Scripts: micro-benchmarks, compilation counted", "Lua 5.4", chart="script.svg")

# The argument of each program in a real run, which takes Lua 5.4 a few seconds, and in a smoke run.
SIZES = {
    "arithmetic": (200_000_000, 5000),
    "calls": (39, 18),
    "closures": (15_000_000, 3000),
    "lists": (8000, 2),
    "maps": (3000, 2),
    "methods": (12_000_000, 1000),
    "strings": (120_000, 30),
    "trees": (16, 6),
}
LUAS = {"Lua 5.4": "lupa.lua54", "LuaJIT": "lupa.luajit21"}


def in_jitvm(name, size):
    return jitvm.Script.load(HERE / f"{name}.cies", cache=False).call("main", size)


def in_lua(lupa, name, size):
    return lupa.LuaRuntime().execute((HERE / "programs.lua").read_text())[name](size)


@pytest.mark.parametrize("column", [*LUAS, "CPython", "jitvm"])
@pytest.mark.parametrize("name", SIZES)
def test_micro_benchmark(name, column, measure, smoke):
    if column in LUAS:
        run = partial(in_lua, pytest.importorskip(LUAS[column], reason=f"{column} needs lupa"), name)
    else:
        run = getattr(programs, name) if column == "CPython" else partial(in_jitvm, name)
    measure(
        PROGRAMS,
        name,
        column,
        partial(run, SIZES[name][smoke]),
        rounds=1,
        warm_up=0,
        paired=False,
    )
