"""Threads, forks, and the code that VMs share."""

import gc
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

import jitvm
from tests.guest import ENDLESS, PATIENCE, SUM, SUM_OF_HOST, Tier, code, loop, python
from tests.guest import tier as tier


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def test_interrupt_from_another_thread(tier):
    vm = tier.vm(SUM, timeout=PATIENCE)
    vm.interrupt()  # with nothing running, it is forgotten
    function = tier.warm(vm, "f", 10)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(function, ENDLESS)
        time.sleep(0.01)
        wait_for(lambda: vm.interrupt() or running.done())
    assert type(running.exception()) is jitvm.Interrupted
    with pytest.raises(jitvm.OutOfFuel):
        vm.resume(fuel=500)
    assert function(10) == 45


def test_a_second_thread_gets_a_clear_error(tier):
    inside, leave = threading.Event(), threading.Event()

    def host(i):
        if i == 40:
            inside.set()
            leave.wait(PATIENCE)
        return i

    vm = tier.vm(code(".global g | .memory xs external") + SUM_OF_HOST, {"host": host})
    function = tier.warm(vm, "f", 10)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(function, 50)
        try:
            assert inside.wait(PATIENCE)
            for use in (
                lambda: function(1),
                vm.reset,
                lambda: vm.bind("xs", b""),
                lambda: vm.get_global("g"),
            ):
                with pytest.raises(jitvm.Error, match="in use by another thread"):
                    use()
        finally:
            leave.set()
    assert (running.result(), function(10)) == (1225, 45)


def test_native_code_runs_without_the_gil():
    """While this thread holds on to the GIL, the other one's count moves on."""
    tier = Tier("compiled")
    body = "local.get i | push 7 | and | push 8 | mul | local.get i | store | push 1.0 | call sin | drop"
    vm = tier.vm(code(".memory m 64 | .import sin(f64) -> f64") + loop(body), timeout=PATIENCE)
    function, turns, interval = tier.warm(vm, "f", 10), vm.memory("m").cast("q"), sys.getswitchinterval()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(function, ENDLESS)
        wait_for(lambda: turns[0] > 100)
        sys.setswitchinterval(10 * PATIENCE)
        try:
            wait_for(lambda: len({turns[0] for _ in range(200_000)}) > 1)
        finally:
            vm.interrupt()
            sys.setswitchinterval(interval)
    assert type(running.exception()) is jitvm.Interrupted


def test_threads_compile_and_run_one_program_at_once(tier):
    program, together = jitvm.assemble(SUM_OF_HOST), threading.Barrier(4)

    def work(factor):
        vm = tier.vm(program, {"host": lambda i: factor * i})
        together.wait(PATIENCE)
        return {vm.call("f", 100) for _ in range(10)}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [{4950 * factor} for factor in range(4)]


def test_code_is_shared_by_vms_and_freed_with_the_program():
    tier, program = Tier("compiled"), jitvm.assemble(SUM)
    tier.vm(program).compile()
    tier.warm(tier.vms[0], "f", 10)
    second = jitvm.VM(program)
    assert second.call("f", 10) == 45
    assert second.stats.compiled_instructions == second.stats.instructions
    assert second.stats.regions == tier.vms[0].stats.regions
    libraries = [weakref.ref(region.library) for region in second._machine.tiering.policy.engine.regions]
    del tier, second
    gc.collect()
    assert libraries and all(library() for library in libraries)
    del program
    gc.collect()
    assert not any(library() for library in libraries)


def test_a_function_outlives_its_vm_and_program():
    tier = Tier("compiled")
    function = tier.warm(tier.vm(SUM), "f", 10)
    del tier
    gc.collect()
    assert function(100) == 4950


FORKING = """
    import os, signal, sys, threading, time, warnings
    import jitvm
    from tests.guest import SUM
    warnings.simplefilter("ignore", DeprecationWarning)

    def work():
        vm = jitvm.VM(jitvm.assemble(SUM), threshold=2, cache=False)
        return vm.call("f", 100) == 4950 and vm.stats.native_instructions > 0

    def fork():
        if not (child := os.fork()):
            signal.alarm(20)
            os._exit(0 if work() else 1)
        print(os.waitpid(child, 0)[1])
"""


def test_fork_while_another_thread_compiles():
    script = """
    work()
    threading.Thread(target=lambda: all(iter(work, None)), daemon=True).start()
    for pause in range(6):
        time.sleep(pause / 200)
        fork()
    """
    assert python(FORKING + script)[0] == "0\n" * 6


def test_fork_while_another_thread_loads_the_compiler():
    script = """
    class Watcher:
        def find_spec(self, name, *_):
            if name == "llvmlite":
                loading.set()

    loading = threading.Event()
    sys.meta_path.insert(0, Watcher())
    threading.Thread(target=work).start()
    loading.wait()
    fork()
    """
    assert python(FORKING + script)[0] == "0\n"


def test_a_forked_child_has_its_own_state():
    script = """
    from tests.guest import loop
    vm = jitvm.VM(jitvm.assemble(".memory m 1 << 20" + loop("push 0 | local.get i | store")), threshold=2)
    vm.call("f", 50)
    if not os.fork():
        vm.call("f", 100)
        os._exit(vm.memory("m")[0])
    print(os.waitstatus_to_exitcode(os.wait()[1]), vm.memory("m")[0], vm.stats.native_instructions > 0)
    """
    assert python(FORKING + script)[0] == "99 49 True\n"
