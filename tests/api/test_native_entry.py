"""The built-in function that `VM.function` gives for compiled code, on each of its paths."""

import ctypes
import gc
import inspect
import math
import signal
import struct
import sys
import threading
import weakref
from array import array
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from unittest import mock

import pytest

import jitvm
from jitvm.tiers.runner import Runner
from tests.builder.test_arrays import CODES, is_held
from tests.guest import ENDLESS, PATIENCE


@cache
def program():
    b = jitvm.Builder()
    host, own = b.import_("host", ["i64"], "i64"), b.memory("own", 64)
    kinds = ["i64", "i32", "f64", "f32"]
    with b.function("same", dict(zip("abcd", kinds, strict=True)), kinds, export=True) as numbers:
        b.return_(*numbers)
    with b.function("bits", {"x": "f32"}, "i64", export=True) as (x,):
        b.return_(x.reinterpret("i32"))
    with b.function("say", {"n": "i64"}, export=True) as (n,):
        b.write(n)
    for element in CODES:
        with b.function(element, {"xs": f"{element}[]"}, "i64", export=True) as (xs,):
            b.return_(xs.length)
    work = b.function("work", {"xs": "i64[]", "n": "i64", "out": "i64[]", "ask": "i32"}, "f64", export=True)
    with work as (xs, n, out, ask):
        with b.for_(n) as i:
            out[0] += xs[i & 3]
            with b.if_(ask):
                own.store(0, host(i))
        b.return_(out[0])
    down = b.function("down", {"n": "i64"}, "i64", export=True)
    with down as (n,):
        b.return_(b.select(n, lambda: down(n - 1) ^ n, 0))
    return b.build()


def compiled(host=abs, **options):
    vm = jitvm.VM(program(), {"host": host}, **options)
    vm.compile()
    return vm


@contextmanager
def natively(vm):
    """Python neither starts nor finishes the calls made within."""
    before = vm.stats.compiled_instructions
    with mock.patch.object(Runner, "_finish", side_effect=AssertionError("Python had a part in it")):
        yield
    assert vm.stats.compiled_instructions > before


def ones():
    return array("q", [1] * 4)


def test_it_is_a_built_in_function_once_there_is_code():
    vm = jitvm.VM(program().replace(), {"host": abs})
    early = vm.function("down")
    assert not inspect.isbuiltin(early)
    vm.compile()
    assert inspect.isbuiltin(vm.function("down")) and vm.function("down") is vm.function("down")
    assert vm.function("down").__name__ == early.__name__ == "down"
    with natively(vm):
        assert early(4) == vm.call("down", 4) == vm.function("down")(4) == 4


def test_a_function_that_is_called_often_gets_it_unasked():
    vm = jitvm.VM(program().replace(), {"host": abs}, threshold=5)
    function = vm.function("bits")
    assert {function(0) for _ in range(20)} == {0}
    with natively(vm):
        assert function(0) == 0


def test_a_checked_vm_does_without():
    assert not inspect.isbuiltin(compiled(check=True).function("down"))


def test_numbers_are_converted_as_python_would():
    vm, slow = compiled(), jitvm.VM(program(), {"host": abs}, jit=False)
    rows = [(-1, -1, -1.0, -1.0), (2**63 - 1, 2**31 - 1, 1e308, 1e39), (-(2**63), -(2**31), 3, True)]
    rows += [(True, False, -0.0, 0.1), (0, 0, math.inf, 1e-45)]
    (odd_nan,) = struct.unpack("<d", struct.pack("<Q", 0xFFF9_0000_0000_0001))
    expected = [repr(slow.call("same", *row)) for row in rows], slow.call("bits", odd_nan)
    with natively(vm):
        assert ([repr(vm.call("same", *row)) for row in rows], vm.call("bits", odd_nan)) == expected


def test_numpy_scalars_and_arrays_stay_native():
    np, vm = pytest.importorskip("numpy"), compiled()
    with natively(vm):
        assert vm.call("same", np.int64(1), np.uint8(2), np.float32(3), np.int16(4)) == (1, 2, 3.0, 4.0)
        for element, code in CODES.items():
            frozen = np.zeros((2, 3), code)
            frozen.flags.writeable = False
            assert vm.call(element, np.zeros(6, code)) == vm.call(element, frozen) == 6
    assert vm.call("same", np.True_, 0, 0, 0)[0] == 1


def test_each_element_type_takes_its_own_buffers_and_no_other():
    vm = compiled()
    for element in CODES:
        for code in CODES.values():
            with natively(vm) if code == CODES[element] else pytest.raises(TypeError, match="array of"):
                assert vm.call(element, array(code, [0] * 8)) == 8
    with natively(vm):
        assert (vm.call("f64", (ctypes.c_double * 3)()), vm.call("u8", b""), vm.call("u8", b"ab")) == (
            3,
            0,
            2,
        )


class Loud:
    def __init__(self, error):
        self.error = error

    def __index__(self):
        raise self.error


def fail(i):
    raise ZeroDivisionError


def numpy():
    return pytest.importorskip("numpy")


# For `work(xs, n, out, ask)`: the VM's options, the other three arguments, and the error.
PATHS = {
    "short": ({}, lambda vm: (3, ones(), 0), None),
    "long": ({}, lambda vm: (300_000, ones(), 0), None),
    "host call": ({}, lambda vm: (3, ones(), 1), None),
    "host error": ({"host": fail}, lambda vm: (3, ones(), 1), ZeroDivisionError),
    "bad index": ({}, lambda vm: (3, array("q"), 0), jitvm.Trap),
    "read-only": ({}, lambda vm: (3, memoryview(bytes(8)).cast("q"), 0), jitvm.Trap),
    "out of fuel": ({"fuel": 100}, lambda vm: (300, ones(), 0), jitvm.OutOfFuel),
    "timeout": ({"timeout": 0.001}, lambda vm: (ENDLESS, ones(), 0), jitvm.Timeout),
    "too few": ({}, lambda vm: (3, ones()), TypeError),
    "too many": ({}, lambda vm: (3, ones(), 0, 0), TypeError),
    "not a number": ({}, lambda vm: (1.5, ones(), 0), TypeError),
    "too large": ({}, lambda vm: (1 << 63, ones(), 0), OverflowError),
    "too large for i32": ({}, lambda vm: (3, ones(), 1 << 31), OverflowError),
    "Ctrl-C in a conversion": ({}, lambda vm: (3, ones(), Loud(KeyboardInterrupt)), KeyboardInterrupt),
    "no buffer": ({}, lambda vm: (3, [1], 0), TypeError),
    "wrong elements": ({}, lambda vm: (3, array("d", [1]), 0), TypeError),
    "strided": ({}, lambda vm: (3, memoryview(ones())[::2], 0), TypeError),
    "big-endian": ({}, lambda vm: (3, (ctypes.c_int64.__ctype_be__ * 2)(), 0), TypeError),
    "scalar": ({}, lambda vm: (3, ctypes.c_int64(), 0), TypeError),
    "own memory": ({}, lambda vm: (3, vm.memory("own")[8:16].cast("q"), 0), ValueError),
    "strided NumPy": ({}, lambda vm: (3, numpy().ones(4, "i8")[::2], 0), TypeError),
    "big-endian NumPy": ({}, lambda vm: (3, numpy().ones(4, ">i8"), 0), TypeError),
    "read-only NumPy": ({}, lambda vm: (3, numpy().frombuffer(bytes(8), "i8"), 0), jitvm.Trap),
    "own memory in NumPy": ({}, lambda vm: (3, numpy().frombuffer(vm.memory("own"), "i8"), 0), ValueError),
    "NumPy": ({}, lambda vm: (3, numpy().ones(4, "i8"), 0), None),
}


@pytest.mark.parametrize("path", PATHS)
def test_every_path_lets_go_of_what_it_held(path):
    options, make, error = PATHS[path]
    vm = compiled(**options)
    work, xs, rest = vm.function("work"), ones(), make(vm)

    def call():
        with pytest.raises(error) if error else nullcontext() as kept:
            references = sys.getrefcount(work(xs, *rest))
            assert references == 1
        assert is_held(xs) == (error in (jitvm.OutOfFuel, jitvm.Timeout)), kept
        assert vm.call("u8", b"") == 0 and not is_held(xs)

    def counts():
        return [sys.getrefcount(item) for item in (work, xs, rest[1], *work.__self__[2:])]

    call()
    gc.collect()
    before = counts()
    for _ in range(5):
        call()
    gc.collect()
    assert counts() == before


def test_no_object_is_left_behind():
    vm = compiled(output=len)
    same, say, work, xs = vm.function("same"), vm.function("say"), vm.function("work"), ones()

    def blocks_after(calls):
        for n in range(calls):
            same(n << 20, n, n, n), say(n), work(xs, 2, ones(), 1)
            with suppress(jitvm.Trap):
                work(xs, 2, array("q"), 0)
        gc.collect()
        return sys.getallocatedblocks(), sys.getrefcount(None)

    before, after = blocks_after(300), blocks_after(1000)
    assert all(abs(new - old) < 300 for old, new in zip(before, after, strict=True))


def test_a_hosts_error_arrives_whole_and_is_then_freed():
    class Failure(Exception):
        pass

    def host(i):
        raise Failure

    vm = compiled(host)
    with pytest.raises(Failure) as caught:
        vm.function("work")(ones(), 1, ones(), 1)
    assert caught.traceback[-1].name == "host"
    error = weakref.ref(caught.value)
    del caught
    gc.collect()
    assert error() is None


def test_it_outlives_its_vm_and_then_frees_it():
    vm = compiled()
    down, state = vm.function("down"), weakref.ref(vm._machine.state)
    del vm
    assert down(4) == 4 and state()
    del down
    assert state() is None


def test_fuel_is_exact_and_a_stopped_call_resumes_with_its_arrays():
    outcomes = []
    for vm in (compiled(fuel=1000), jitvm.VM(program(), {"host": abs}, fuel=1000, jit=False)):
        out = array("q", [0])
        with pytest.raises(jitvm.OutOfFuel):
            vm.function("work")(ones(), 500, out, 0)
        outcomes.append((out[0], vm.resume(fuel=10**6), vm.stats.instructions))
    assert outcomes[0] == outcomes[1] and outcomes[0][1] == 500


def test_each_call_gets_the_whole_output_limit():
    vm = compiled(limits=jitvm.Limits(output=3))
    with natively(vm):
        assert [vm.function("say")(n) for n in (100, 200)] == [None, None]
    assert vm.take_output() == "100200"
    with pytest.raises(jitvm.OutputLimitExceeded):
        vm.call("say", 1000)


def test_a_host_function_may_call_back_with_other_arrays():
    vm = compiled(lambda i: int(work(array("q", [50] * 4), 2, inner, 0)))
    work, inner = vm.function("work"), array("q", [0])
    assert work(ones(), 3, array("q", [0]), 1) == 3 and list(inner) == [300]


def test_a_long_call_lets_other_threads_run_but_not_in():
    vm, out = compiled(timeout=PATIENCE), array("q", [0])
    work = vm.function("work")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work, ones(), ENDLESS, out, 1)
        while not out[0]:
            assert not running.done()
        try:
            for use in (lambda: work(ones(), 1, ones(), 0), vm.reset, lambda: vm.feed("")):
                with pytest.raises(jitvm.Error, match="in use by another thread"):
                    use()
        finally:
            vm.interrupt()
    assert type(running.exception()) is jitvm.Interrupted


def test_racing_threads_get_the_right_answer_or_an_error():
    vm = compiled(lambda i: vm.call("down", 4))

    def race(n):
        for turn in range(1500):
            out = array("q", [0])
            try:
                assert vm.call("work", array("q", [n] * 4), 2, out, turn % 2) == 2 * n
                vm.feed("")
            except jitvm.Error as error:
                assert "in use by another" in str(error) and out[0] in (0, 2 * n)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(race, [1, 2, 3]))
    finally:
        sys.setswitchinterval(interval)
    with natively(vm):
        vm.call("down", 1)


def test_each_thread_has_its_own_stack_bounds():
    down, answers = compiled().function("down"), []
    usual = threading.stack_size()
    try:
        for size in (8 << 20, 256 << 10, 1 << 20):
            threading.stack_size(size)
            (thread := threading.Thread(target=lambda: answers.append(down(20_000)))).start()
            thread.join()
    finally:
        threading.stack_size(usual)
    assert [*answers, down(20_000)] == [20_000] * 4


def test_a_signal_handlers_error_ends_the_call():
    vm, xs = compiled(timeout=PATIENCE), ones()
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            vm.function("work")(xs, ENDLESS, ones(), 0)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)
    assert not is_held(xs)
    with natively(vm):
        assert vm.call("down", 4) == 4


def test_a_webassembly_export():
    wat = """(module (memory 1) (func (export "f") (param i32 f32) (result i32 f32)
               (i32.sub (i32.load (local.get 0)) (i32.const 1)) (f32.neg (local.get 1))))"""
    vm = jitvm.VM(jitvm.assemble(bytes(pytest.importorskip("wasmtime").wat2wasm(wat))))
    vm.compile()
    function = vm.function("f")
    assert inspect.isbuiltin(function)
    with natively(vm):
        assert function(0, 0.5) == (-1, -0.5)
    with pytest.raises(jitvm.Trap, match="out of bounds"):
        function(65536, 0)
