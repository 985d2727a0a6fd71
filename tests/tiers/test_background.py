"""The compiler's thread: when it exists, and what may happen to a process while it is at work."""

import gc
import os
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from contextlib import contextmanager
from unittest import mock

import pytest

import jitvm
from jitvm.compiler.backend import llvm
from jitvm.storage import cache
from jitvm.tiers.queue import QUEUE
from jitvm.vm import machine_of
from tests.guest import BALLAST, ENDLESS, PATIENCE, SUM, code, finish, loop, python, start_python

LARGE = SUM + BALLAST
HOT = 5_000_000  # turns
HELD = """
from tests.guest import ACCUMULATE
from tests.tiers.test_background import *
"""


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def compiler_threads():
    return [thread for thread in threading.enumerate() if thread.name == "jitvm compiler"]


@contextmanager
def held_compiler(on_arrival=lambda: None):
    """The compiler's thread stops in the middle of its job, holding its locks, until the event is set."""
    arrived, released, optimise = threading.Event(), threading.Event(), llvm._optimise

    def held(*arguments):
        if compiler_threads() and not arrived.is_set():
            arrived.set()
            on_arrival()
            released.wait(2 * PATIENCE)
        optimise(*arguments)

    QUEUE.wait()
    with mock.patch.object(llvm, "_optimise", held):
        try:
            yield arrived, released
        finally:
            released.set()
            QUEUE.wait()


def until_arrived(vm, arrived):
    while not arrived.is_set():
        assert vm.call("f", HOT) == HOT * (HOT - 1) // 2
        assert vm.stats.instructions < 10**11


def runs_compiled(vm):
    before = vm.stats.compiled_instructions
    assert vm.call("f", HOT) == HOT * (HOT - 1) // 2
    return vm.stats.compiled_instructions - before > 10 * HOT


def large_vm(text=LARGE, **options):
    return jitvm.VM(jitvm.assemble(text), cache=False, **options)


def test_no_thread_starts_before_something_is_hot_and_none_is_left():
    QUEUE.wait()
    vm, started, start = large_vm(), [], threading.Thread.start
    with mock.patch.object(threading.Thread, "start", lambda self: started.append(self) or start(self)):
        vm.call("f", 10_000)
        assert (started, vm.stats.compiled_instructions) == ([], 0)
        assert vm.stats.native_instructions > 0
        vm.call("f", HOT)
    assert {thread.name for thread in started} == {"jitvm compiler"}
    for thread in started:
        thread.join(PATIENCE)
    assert not compiler_threads()
    assert runs_compiled(vm)


@pytest.mark.parametrize("options", [{"threshold": 100}, {"check": True}])
def test_a_run_that_must_repeat_compiles_in_the_foreground(options):
    def figures():
        vm = large_vm(**options)
        vm.call("f", 60_000)
        return vm.stats.native_instructions, vm.stats.compiled_instructions, vm.stats.regions

    with (
        mock.patch.object(threading.Thread, "start", side_effect=AssertionError),
        mock.patch.multiple("jitvm.tiers.policy", COST_OF_TRANSLATING=0, COST_OF_COMPILING=0),
    ):
        first, second = figures(), figures()
    assert first == second and min(first) > 0


def test_where_no_thread_can_start_the_run_compiles_for_itself():
    QUEUE.wait()
    vm = large_vm()
    with mock.patch.object(threading.Thread, "start", side_effect=RuntimeError("can't start new thread")):
        assert runs_compiled(vm)


def test_code_arrives_in_mid_call_and_every_instruction_is_counted_once():
    """Whenever the thread delivers, the loop is calling a function, which may get its code first."""
    mix = ".func mix(a, b) -> i64 | local.get a | local.get b" + " | push 0 | add" * 150 + " | add"
    text = loop("local.get total | local.get i | call mix | local.set total") + code(mix) + BALLAST
    plain, vm, turns = large_vm(text, jit=False), large_vm(text), 3_000_000
    costs = [plain.call("f", n) * 0 + plain.stats.instructions for n in (0, 1)]
    overhead, a_turn = costs[0], costs[1] - 2 * costs[0]
    calls = 0
    while not vm.stats.compiled_instructions:
        assert vm.call("f", turns) == turns * (turns - 1) // 2
        assert (calls := calls + 1) < 100
    stats = vm.stats
    assert stats.instructions == calls * (overhead + turns * a_turn)
    assert 0 < stats.compiled_instructions < stats.native_instructions < stats.instructions


def test_a_timeout_does_not_wait_for_the_compiler():
    vm = large_vm()
    with held_compiler() as (arrived, _):
        until_arrived(vm, arrived)
        limited = jitvm.VM(vm.program, cache=False, timeout=0.05)
        with pytest.raises(jitvm.Timeout):
            limited.call("f", ENDLESS)
        assert QUEUE.is_busy and limited.stats.native_instructions
        assert not limited.stats.compiled_instructions
    assert runs_compiled(vm)


def test_ctrl_c_does_not_wait_for_the_compiler():
    script = """
vm = large_vm()
with held_compiler(on_arrival=press_ctrl_c):
    with pytest.raises(KeyboardInterrupt):
        vm.call("f", ENDLESS)
    print(QUEUE.is_busy)
print(runs_compiled(vm))
"""
    assert python(HELD + script) == ("True\nTrue\n", "")


def test_a_vm_and_its_program_are_freed_in_mid_compile_and_the_code_after_it():
    vm = large_vm()
    with held_compiler() as (arrived, _):
        until_arrived(vm, arrived)
        dropped = [weakref.ref(part) for part in (vm, vm.program, machine_of(vm))]
        engine = weakref.ref(machine_of(vm).tiering.policy.engine)
        del vm
        gc.collect()
        assert QUEUE.is_busy and not any(part() for part in dropped)
    gc.collect()
    assert engine() is None


def test_a_fault_on_the_thread_is_a_warning_in_the_run():
    vm = large_vm()
    with pytest.warns(RuntimeWarning, match="could not be compiled .ZeroDivisionError"):
        with held_compiler(on_arrival=lambda: 1 / 0) as (arrived, _):
            until_arrived(vm, arrived)
        vm.call("f", 10)


def test_a_child_forked_in_mid_compile_compiles_what_was_still_waiting():
    script = """
vm = large_vm(loop("local.get i | " + ACCUMULATE, "g") + LARGE)
with held_compiler() as (arrived, released):
    while not arrived.is_set():
        vm.call("g", HOT)
    while QUEUE.has_room():
        vm.call("f", HOT)
    threading.Timer(0.1, released.set).start()
    if not (child := os.fork()):
        vm.call("f", HOT)
        QUEUE.wait()
        os._exit(not runs_compiled(vm))
print(os.waitpid(child, 0)[1], runs_compiled(vm))
"""
    assert python(HELD + script)[0] == "0 True\n"


def assert_whole(folder, monkeypatch):
    monkeypatch.setenv("JITVM_CACHE_DIR", str(folder))
    entries = list(folder.iterdir())
    assert entries and all(entry.suffix == ".o" and cache.fetch(entry.stem) for entry in entries)


@pytest.mark.parametrize("ending, status", [("--timeout", 1), ("ctrl-c", 130), ("return", 0)])
def test_the_command_ends_at_once_in_mid_compile(ending, status, tmp_path, monkeypatch):
    turns = 50 * HOT if ending == "return" else ENDLESS
    (tmp_path / "sum.asm").write_text(code(f".func main | push {turns} | call f | print") + LARGE)
    limit = ["--timeout", "4"] * (ending == "--timeout")
    script = f"""
import jitvm.cli
sys.argv[1:] = ["run", "--jit", *{limit}, {str(tmp_path / "sum.asm")!r}]
def on_arrival():
    os.write(2, b"held ")
    if {ending == "ctrl-c"}:
        press_ctrl_c()
holding = held_compiler(on_arrival)
holding.__enter__()
sys.exit(jitvm.cli.command())
"""
    process = start_python(HELD + script)
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert errors.startswith("held ") and process.returncode in (status, 128 - status), errors
    assert output == f"{turns * (turns - 1) // 2}\n" * (ending == "return")
    assert_whole(cache.directory(), monkeypatch)


@pytest.mark.skipif(not shutil.which("cc") or sys.platform != "linux", reason="needs cc and glibc")
def test_a_linked_library_keeps_its_buffered_output_in_mid_compile(tmp_path):
    (tmp_path / "say.c").write_text('#include <stdio.h>\nvoid say(void) { puts("said"); }')
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "say.so", "say.c"], cwd=tmp_path, check=True)
    main = f".import say() | .func main | call say | push {10 * HOT} | call f | drop"
    (tmp_path / "sum.asm").write_text(code(main) + LARGE)
    script = f"""
import jitvm.cli
os.chdir({str(tmp_path)!r})
sys.argv[1:] = ["run", "--jit", "--no-cache", "--link", "./say.so", "sum.asm"]
holding = held_compiler()
arrived, released = holding.__enter__()
status = jitvm.cli.command()
released.set()
sys.exit(status or not arrived.is_set())
"""
    assert python(HELD + script, env={"PYTHONUNBUFFERED": ""}) == ("said\n", "")


def test_a_host_that_exits_in_mid_compile_waits_for_that_job_alone(tmp_path, monkeypatch):
    script = """
import atexit
vm = jitvm.VM(jitvm.assemble(loop("local.get i | " + ACCUMULATE, "g") + LARGE))
holding = held_compiler()
arrived, released = holding.__enter__()
until_arrived(vm, arrived)
while QUEUE.has_room():
    vm.call("g", HOT)
close = QUEUE.wait
QUEUE.wait = lambda: (released.set(), close(), print(vm.stats.regions, len(compiler_threads())))
"""
    process = start_python(HELD + script, env={"JITVM_CACHE_DIR": str(tmp_path)})
    output, errors = finish(process)
    assert (output.split("\n")[0], errors) == ("1 0", "")
    assert_whole(tmp_path, monkeypatch)
