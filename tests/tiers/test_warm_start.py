"""Starting hot: from what an earlier run left in the cache, or by `VM.compile`."""

import ctypes
import json
from unittest import mock

import pytest

import jitvm
from jitvm.api import open_vm
from jitvm.compiler import pipeline
from jitvm.compiler.backend import llvm
from jitvm.compiler.threaded.decode import ThreadedCode
from jitvm.storage import cache
from jitvm.tiers.tiering import PATIENCE_FOR_CACHE
from jitvm.vm import machine_of
from tests.guest import ACCUMULATE, BALLAST, DEPTH, SUM, code, loop, python

TURNS = 3_000_000


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    machine_of(jitvm.VM(jitvm.assemble(SUM))).tiering.start(threaded=True)  # the entries are then programs'
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def adding(step):
    return loop(f"push {step} | {ACCUMULATE}").replace("again:", "nop\nagain:") + BALLAST


def ran(program, *arguments, **options):
    vm = jitvm.VM(jitvm.assemble(program) if isinstance(program, str) else program, *arguments, **options)
    answer, tiering = vm.call("f", TURNS), machine_of(vm).tiering
    tiering.settle()
    tiering.remember()
    return answer, vm


def started_hot(step=1, **options):
    answer, vm = ran(adding(step), **options)
    regions = machine_of(vm).tiering.policy.engine.regions
    assert answer == step * TURNS and regions
    return any(region.from_cache for region in regions)


def test_a_later_run_neither_decodes_nor_translates():
    assert not started_hot()
    with (
        mock.patch.object(pipeline, "to_ir", side_effect=SystemError),
        mock.patch.object(ThreadedCode, "_stretch", side_effect=SystemError),
    ):
        answer, vm = ran(adding(1))
    assert answer == TURNS
    assert vm.stats.instructions - vm.stats.compiled_instructions < PATIENCE_FOR_CACHE + 100


def test_a_later_process_does_not_import_the_optimiser(tmp_path):
    (path := tmp_path / "sum.asm").write_text(code(f".func main | push {TURNS} | call f | print") + adding(1))
    script = f"""
    import json, sys, jitvm
    vm = jitvm.VM(jitvm.load({str(path)!r}))
    output = vm.run().output
    while not vm.stats.regions:
        vm.call("f", {TURNS})
    print(json.dumps([output, "jitvm.compiler.pipeline" in sys.modules, dict(vm.stats)]))
    """
    (first, translated, _), (second, translated_again, stats) = (json.loads(python(script)[0]) for _ in "12")
    assert (first, second, translated, translated_again) == (f"{TURNS}\n", f"{TURNS}\n", True, False)
    assert stats["compiled_instructions"] > 0.999 * stats["instructions"]


def test_a_later_run_decodes_more_beside_what_it_inherited():
    def switching(name, cases):
        body = f"local.get i | push 1 | and | switch {cases} | a: push 1 | jump on | b: push 5 | on:"
        return loop(body + ACCUMULATE, name) + BALLAST.replace("ballast", f"after_{name}")

    text = switching("f", "a, b") + switching("g", "b, b")
    for names, answers in (("f", [15_000]), ("gf", [25_000, 15_000]), ("fg", [15_000, 25_000])):
        vm = jitvm.VM(jitvm.assemble(text))
        assert [vm.call(name, 5000) for name in names] == answers
        assert vm.stats.native_instructions > vm.stats.compiled_instructions == 0
        machine_of(vm).tiering.remember()
    assert vm.stats.instructions - vm.stats.native_instructions <= PATIENCE_FOR_CACHE


def test_another_program_has_another_entry():
    assert [started_hot(1), started_hot(2), started_hot(1), started_hot(2)] == [False, False, True, True]


CHANGES = {
    "an operand": ("push 7", "push 3"),
    "a memory's size": (".memory m 16", ".memory m 24"),
    "a global's type": (".global g", ".global g: i32"),
    "a function's locals": (".local i, total", ".local i, total, spare"),
    "a text": ('"never"', '"other"'),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_to_a_program_makes_its_entry_stale(change):
    text = code(".memory m 16 | .global g") + loop('push 7 | load | global.get g | add | trap.if "never"')
    ran(text + BALLAST)
    _, vm = ran(text.replace(*CHANGES[change]) + BALLAST)
    assert {region.from_cache for region in machine_of(vm).tiering.policy.engine.regions} == {False}


def test_code_that_calls_c_is_not_run_with_a_python_function():
    text = ".import host(i64) -> i64" + loop(
        f"local.get i | jnz on | push -5 | call host | {ACCUMULATE} | on:"
    )
    labs = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(("labs", ctypes.CDLL(None)))
    for host, expected in ((labs, 5), (lambda n: n, -5), (labs, 5)):
        vm = jitvm.VM(jitvm.assemble(text + BALLAST), {"host": host})
        vm.compile()
        assert vm.call("f", 10) == expected
        assert vm.stats.compiled_instructions == vm.stats.instructions


@pytest.mark.parametrize(
    "owner, name, other",
    [
        (llvm, "identity", lambda: "other"),
        (cache, "fingerprint", lambda: "other"),
        (cache, "__version__", "0"),
    ],
)
def test_an_entry_of_another_processor_or_jitvm_is_not_run(owner, name, other, monkeypatch):
    started_hot()
    monkeypatch.setattr(owner, name, other)
    assert [started_hot(), started_hot()] == [False, True]


@pytest.mark.parametrize("at", [0, 40, 500, -1])
def test_a_damaged_entry_is_replaced(folder, at):
    started_hot()
    (entry,) = folder.iterdir()
    data = bytearray(entry.read_bytes())
    data[at] ^= 1
    entry.write_bytes(data)
    assert [started_hot(), started_hot()] == [False, True]


@pytest.mark.parametrize("options", [{"cache": False}, {"threshold": 50}])
def test_a_run_without_the_cache_or_that_must_repeat_starts_cold(options):
    started_hot()
    assert not started_hot(**options)


def test_the_cache_stays_within_its_limit(folder, monkeypatch):
    started_hot()
    monkeypatch.setattr(cache, "MAX_BYTES", 3 * cache.usage()[1])
    for step in range(2, 8):
        started_hot(step)
        assert cache.usage()[1] <= cache.MAX_BYTES
    assert [started_hot(7), started_hot(1)] == [True, False]


def test_scripts_share_the_code_of_their_runtime():
    def regions(word):
        text = (
            f'var m = {{}}; for (var i = 0; i < 400000; i++) m["{word}${{i % 99}}"] = i; print m["{word}7"];'
        )
        vm = open_vm(jitvm.assemble(text, "script"))
        assert vm.run().output == "399967\n"
        machine_of(vm).tiering.settle()
        machine_of(vm).tiering.remember()
        return vm.program.prelude[0], machine_of(vm).tiering.policy.engine.regions

    assert not any(region.from_cache for region in regions("a")[1])
    in_prelude, found = regions("another")
    inherited = [region for region in found if region.from_cache]
    assert inherited and all(max(region.built.functions) < in_prelude for region in inherited)


RARE = loop(f"local.get i | push 7 | ne | jnz on | local.get i | call depth | {ACCUMULATE} | on:") + DEPTH


@pytest.mark.parametrize("ballast", ["", BALLAST], ids=["small", "large"])
def test_after_compile_the_first_call_of_any_path_is_compiled(ballast):
    vm = jitvm.VM(jitvm.assemble(RARE + ballast))
    vm.compile()
    regions = vm.stats.regions
    assert regions and vm.stats.instructions == 0
    with mock.patch.object(pipeline, "to_ir", side_effect=SystemError):
        assert [vm.call("f", 3), vm.call("f", 9), vm.call("depth", 5000)] == [0, 7, 5000]
        vm.compile()
        later = jitvm.VM(jitvm.assemble(RARE + ballast))
        later.compile()
        assert later.call("f", 9) == 7
    for stats in (vm.stats, later.stats):
        assert stats.compiled_instructions == stats.native_instructions == stats.instructions
        assert stats.regions == regions


def test_compile_does_nothing_without_the_jit_and_is_refused_during_a_call():
    vm = jitvm.VM(jitvm.assemble(SUM), jit=False)
    vm.compile()
    assert (vm.call("f", 10), vm.stats.regions, vm.stats.native_instructions) == (45, 0, 0)
    busy = jitvm.VM(jitvm.assemble(".import host()" + loop("call host")), {"host": lambda: busy.compile()})
    with pytest.raises(jitvm.Error, match="compile"):
        busy.call("f", 1)
