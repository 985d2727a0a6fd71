"""Whole processes of `jitvm run --jit`, beside the `lua5.4` and `luajit` commands."""

import shutil
import tomllib
from pathlib import Path

import pytest

from bench.processes import run
from bench.ratios import Table

HERE = Path(__file__).parent
SIZES = tomllib.loads((HERE / "sizes.toml").read_text())
LUAS = {"Lua 5.4": "lua5.4", "LuaJIT": "luajit"}
SHORT = Table(
    "Scripts: short runs, whole process",
    "Lua 5.4",
    "Cold: the cache has seen only another script. Warm: it has seen this one twice.",
)
LONG = Table("Scripts: long runs, whole process", "Lua 5.4", chart="applications.svg")

pytestmark = [
    pytest.mark.parametrize("name", SIZES),
    pytest.mark.skipif(
        not all(map(shutil.which, LUAS.values())), reason="the scripts need lua5.4 and luajit"
    ),
]


@pytest.fixture
def source(build_folder, smoke):
    def write(name, length, extension):
        path = build_folder / f"{name}-{length}.{extension}"
        size = 1 if smoke else SIZES[name][length]
        path.write_text((HERE / f"{name}.{extension}").read_text().replace("@N@", str(size)))
        return path

    return write


@pytest.fixture
def cold_cache(name, command, source):
    return lambda: command.cache_after([source("json" if name == "bank" else "bank", "short", "cies")])


def in_lua(path):
    return {column: run([lua, path]) for column, lua in LUAS.items()}


def test_scripts_short(name, source, command, cold_cache, repeats):
    lua, script = source(name, "short", "lua"), source(name, "short", "cies")
    caches = [cold_cache() for _ in range(2 * repeats - 1)]
    rounds = [in_lua(lua) | command.cold_and_warm(cache, [script]) for cache in caches]
    SHORT.record_rounds(name, rounds, ["jitvm, cold", "jitvm, warm", "LuaJIT"])


def test_scripts_long(name, source, command, cold_cache, repeats):
    lua, script = source(name, "long", "lua"), source(name, "long", "cies")
    caches = [cold_cache() for _ in range(repeats)]
    rounds = [in_lua(lua) | {"jitvm, cold": command.run(cache, [script])} for cache in caches]
    LONG.record_rounds(name, rounds, ["jitvm, cold", "LuaJIT"])
