"""The script language beside Lua 5.4, LuaJIT and CPython. Every run starts from source text."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import jitvm
from bench.ratios import Table
from bench.script import programs

HERE = Path(__file__).parent
PROGRAMS = Table("Scripts, compilation counted", "Lua 5.4", chart="script.svg")
START_UP = Table("Start-up of a one-line script", "import llvmlite.binding", mean=False, agree=False)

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
def test_program(name, column, measure, smoke):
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


@pytest.mark.parametrize("column", [START_UP.baseline, "jitvm"])
@pytest.mark.parametrize("flags", ["", "--jit"])
def test_start_up(flags, column, measure, tmp_path):
    (tmp_path / "one.cies").write_text('print "six sevens are ${6 * 7}";\n')
    arguments = (
        ["-m", "jitvm", "run", *flags.split(), tmp_path / "one.cies"] if column == "jitvm" else ["-c", column]
    )
    # As after an ordinary installation, both sides have their Python already compiled.
    compiled = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(tmp_path / "pyc")}
    start = partial(subprocess.check_output, [sys.executable, *arguments], env=compiled)
    measure(START_UP, f"jitvm run {flags}".strip(), column, start, rounds=10, warm_up=1)
