"""Real C programs as WebAssembly, beside wasmtime-py on the same bytes and gcc on the same source."""

import json
import sys
import time
from importlib.util import find_spec

import pytest

import jitvm
from bench.processes import ROOT, run
from bench.programs import PROGRAMS
from bench.programs.building import built
from bench.ratios import Table
from bench.toolchain import Missing

GROUPS = {"mean of those held aside": [name for name, program in PROGRAMS.items() if program.held_aside]}
CACHED, FUEL, GCC = "wasmtime, cached", "wasmtime, fuel", "gcc -O2"
COLD, WARM = "jitvm, cold", "jitvm, warm"

WHOLE = Table(
    "Real programs: whole process",
    "wasmtime",
    "Cold: the cache has seen only another program. Warm: it has seen this one twice.",
    chart="programs.svg",
    groups=GROUPS,
)
BOTH_WARM = Table("Real programs: whole process, each with its cache", CACHED, groups=GROUPS)
MEMORY = Table("Real programs: peak memory", "wasmtime", unit=lambda size: f"{size / 2**20:.0f} MiB")
STEADY = Table(
    "Real programs: steady state", "wasmtime", "The best round of several in one process.", groups=GROUPS
)
STEADY_IN_C = Table("Real programs: steady state, beside C", GCC, groups=GROUPS)
FIRST_EVER = Table("Real programs: whole process, with an empty cache", "wasmtime")
ONE_CORE = Table("Real programs: whole process, both pinned to one core", "wasmtime")
INTERPRETER = Table(
    "The native interpreter alone",
    "instructions a second",
    "WebAssembly instructions, in a second run, when the functions have been decoded.",
    unit=lambda rate: f"{rate / 1e6:,.0f} million",
    worst=min,
)
ROUNDS = 6  # of a quarter of the usual size each
MOST_RUNS = 4
WARMED = {}  # by program: a cache that has seen it

pytestmark = pytest.mark.parametrize("name", PROGRAMS)


def file_of(name, wasm=True):
    try:
        return built(name, wasm)
    except Missing as error:
        pytest.skip(f"{name}: {error}")


def wasmtime(*arguments, one_core=False):
    if not find_spec("wasmtime"):
        pytest.skip("the real programs need wasmtime")
    return run([sys.executable, ROOT / "bench" / "on_wasmtime.py", *arguments], one_core)


@pytest.fixture
def size(name, smoke):
    return 1 if smoke else PROGRAMS[name].size


@pytest.fixture
def cold_cache(name, command, smoke):
    other = "lz4" if name == "cjson" else "cjson"
    return lambda: command.cache_after([file_of(other), 1 if smoke else PROGRAMS[other].size // 4])


def test_programs_whole(name, size, command, cold_cache, repeats, tmp_path):
    module, native = file_of(name), file_of(name, wasm=False)
    (tmp_path / "cache.toml").write_text(f"[cache]\ndirectory = '{tmp_path / 'wasmtime'}'\n")
    with_cache = f"--cache={tmp_path / 'cache.toml'}"
    wasmtime(with_cache, module, 1)
    assert any((tmp_path / "wasmtime").rglob("*.stats")), "wasmtime did not use its cache"
    rounds = []
    for _ in range(repeats):
        WARMED[name] = cache = cold_cache()
        each = {"wasmtime": wasmtime(module, size)} | command.cold_and_warm(cache, [module, size])
        each |= {CACHED: wasmtime(with_cache, module, size), FUEL: wasmtime("--fuel", module, size)}
        rounds.append(each | {GCC: run([native, size])})
    WHOLE.record_rounds(name, rounds, [COLD, WARM, CACHED, FUEL, GCC])
    BOTH_WARM.record_rounds(name, rounds, [WARM])
    MEMORY.record_rounds(name, rounds, [COLD, WARM], "peak_bytes")


def best_round(finished):
    times = [int(line.split()[1]) for line in finished.errors.splitlines() if line.startswith("round ")]
    return finished._replace(seconds=min(times) / 1e9)


def test_programs_steady(name, size, command, cold_cache, repeats, smoke, tmp_path):
    module, native = file_of(name), file_of(name, wasm=False)
    arguments, stats = [max(1, size // 4), 1 if smoke else ROUNDS], tmp_path / "stats.json"
    cache = WARMED.get(name) or cold_cache()

    def once_compiled():
        """A large program may need a few runs before the cache holds all that is hot."""
        for _ in range(1 if smoke else MOST_RUNS):
            finished = command.run(cache, ["--stats-json", stats, module, *arguments])
            counts = json.loads(stats.read_text())
            if (share := counts["compiled_instructions"] / counts["instructions"]) > 0.99:
                return finished
        STEADY.note += f" Only {share:.0%} of {name} ran compiled."
        return finished

    rounds = []
    for _ in range(repeats):
        each = {
            "wasmtime": wasmtime(module, *arguments),
            "jitvm": once_compiled(),
            GCC: run([native, *arguments]),
            FUEL: wasmtime("--fuel", module, *arguments),
        }
        rounds.append({column: best_round(finished) for column, finished in each.items()})
    STEADY.record_rounds(name, rounds, ["jitvm", FUEL, GCC])
    STEADY_IN_C.record_rounds(name, rounds, ["jitvm", "wasmtime"])


def test_programs_first_ever(name, size, command, repeats):
    arguments = [file_of(name), size]
    rounds = [
        {"wasmtime": wasmtime(*arguments), "jitvm": command.run(command.empty_cache(), arguments)}
        for _ in range(repeats)
    ]
    FIRST_EVER.record_rounds(name, rounds, ["jitvm"])


def test_programs_one_core(name, size, command, cold_cache, repeats):
    arguments = [file_of(name), size]
    rounds = [
        {
            "wasmtime": wasmtime(*arguments, one_core=True),
            COLD: command.run(cold_cache(), arguments, one_core=True),
        }
        for _ in range(repeats)
    ]
    ONE_CORE.record_rounds(name, rounds, [COLD])


def test_native_interpreter(name, size, repeats, smoke):
    module, wasi = jitvm.load(file_of(name)), jitvm.Wasi(args=[name, str(max(1, size // 30))])
    vm = jitvm.VM(module, wasi=wasi, threshold=10**15, cache=False)  # nothing is ever hot enough to compile
    expected, rates = vm.run().output, []
    for _ in range(repeats):
        vm.reset()
        started = time.perf_counter()
        result = vm.run()
        rates.append(result.stats.instructions / (time.perf_counter() - started))
        assert result.output == expected and not result.stats.compiled_instructions
        assert smoke or result.stats.native_instructions > 0.99 * result.stats.instructions
    INTERPRETER.record(name, INTERPRETER.baseline, max(rates), expected)
