"""Host functions: Python's, C's and libm's."""

import ctypes
import math
import struct
import sys

import pytest

import jitvm
from jitvm.host.foreign import LIBM
from tests.guest import ACCUMULATE, ENDLESS, SUM, SUM_OF_HOST, Tier, code, loop
from tests.guest import tier as tier

LIBC = ctypes.CDLL(None)
WITH_HELPERS = SUM_OF_HOST + SUM.replace("func f", "func sum") + code('.func fail() export | trap "no"')


def test_a_host_function_runs_once_a_call_with_typed_arguments(tier):
    seen = []
    text = ".import host(i64, i32, f64) -> f64" + loop(
        f"local.get i | push -2 | push 0.5 | call host | f64.to_i64 | {ACCUMULATE}"
    )
    vm = tier.vm(text, {"host": lambda *arguments: seen.append(arguments) or 3})
    assert vm.call("f", 50) == 150
    assert seen == [(i, -2, 0.5) for i in range(50)]


@pytest.mark.parametrize(
    "error", [ValueError("mine"), KeyboardInterrupt(), SystemExit(3), StopIteration(), struct.error()]
)
def test_an_exception_reaches_the_caller_intact(tier, error):
    def host(i):
        if i == 40:
            raise error
        return i

    vm = tier.vm(SUM_OF_HOST, {"host": host})
    for _ in ("slow", "quick"):
        with pytest.raises(type(error)) as caught:
            vm.call("f", 50)
        assert caught.value is error and "host" in [entry.name for entry in caught.traceback]
        assert tier.warm(vm, "f", 10)(10) == 45


@pytest.mark.parametrize(("result", "error"), [(None, TypeError), (1.5, TypeError), (2**63, OverflowError)])
def test_a_wrong_result_is_never_truncated(tier, result, error):
    vm = tier.vm(SUM_OF_HOST, {"host": lambda i: result if i == 40 else i})
    with pytest.raises(error, match="the result of host function 'host'"):
        vm.call("f", 50)


def test_a_host_function_calls_back_and_survives_a_trap_there(tier):
    def host(i):
        with pytest.raises(jitvm.Trap, match="no"):
            vm.call("fail")
        return vm.call("sum", i)

    vm = tier.vm(WITH_HELPERS, {"host": host})
    assert vm.call("f", 20) == tier.warm(vm, "f", 20)(20) == math.comb(20, 3)


def test_a_host_function_sees_and_changes_globals_and_memory(tier):
    def host():
        vm.set_global("g", vm.get_global("g") + 10)
        vm.memory("m")[0] += 1

    text = code(".global g | .memory m 8 | .import host()") + loop(
        f"global.get g | push 1 | add | global.set g | call host | push 0 | load | {ACCUMULATE}"
    )
    vm = tier.vm(text, {"host": host})
    assert (vm.call("f", 100), vm.get_global("g")) == (5050, 1100)


def test_endless_callbacks_end_in_a_trap(tier):
    vm = tier.vm(WITH_HELPERS, {"host": lambda i: vm.call("f", 9) if i == 8 else 0})
    with pytest.raises(jitvm.CallDepthExceeded, match="nested calls from the host"):
        vm.call("f", 9)
    assert vm.call("sum", 10) == 45


def test_a_callback_spends_the_callers_fuel(tier):
    vm = tier.vm(WITH_HELPERS, {"host": lambda i: vm.call("sum", ENDLESS)}, fuel=2000)
    with pytest.raises(jitvm.OutOfFuel):
        vm.call("f", 1)
    assert vm.stats.instructions == 2000
    with pytest.raises(jitvm.Error, match="no stopped run"):
        vm.resume()


def test_a_trap_from_another_vm_keeps_its_place_and_suspends_nothing(tier):
    inner = jitvm.VM(jitvm.assemble(loop('write.text "x"'), name="inner.asm"), fuel=30, jit=False)
    vm = tier.vm(SUM_OF_HOST, {"host": lambda i: i == 40 and inner.call("f", ENDLESS)})
    with pytest.raises(jitvm.OutOfFuel) as caught:
        vm.call("f", 50)
    assert caught.value.location.file == "inner.asm"
    with pytest.raises(jitvm.Error, match="no stopped run"):
        vm.resume()


@pytest.mark.parametrize("action", ["reset", "resume"])
def test_a_host_function_cannot_pull_the_run_away(tier, action):
    vm = tier.vm(SUM_OF_HOST, {"host": lambda i: i == 40 and getattr(vm, action)()})
    with pytest.raises(jitvm.Error, match=f"cannot {action} while the VM is running"):
        vm.call("f", 50)


def test_one_program_takes_c_and_python_functions_by_turns(tier):
    program = jitvm.assemble(SUM_OF_HOST)
    double = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(lambda i: 2 * i)
    for host, expected in [(LIBC.labs, 4950), (lambda i: -i, -4950), (double, 9900), (abs, 4950)]:
        assert tier.vm(program, {"host": host}).call("f", 100) == expected


def test_c_functions_take_and_give_each_type(tier):
    text = code(".import ldexp(f64, i32) -> f64 | .import toupper(i32) -> i32") + loop(
        f"push 12.0 | push -2 | call ldexp | f64.to_i64 | push -1 | call toupper | mul | {ACCUMULATE}"
    )
    assert tier.vm(text, {"ldexp": LIBC.ldexp, "toupper": LIBC.toupper}).call("f", 100) == -300


@pytest.mark.parametrize(("host", "through_python"), [(LIBC.labs, False), (abs, True)])
def test_native_code_calls_c_without_python(host, through_python):
    tier, events = Tier("compiled"), []
    function = tier.warm(tier.vm(SUM_OF_HOST, {"host": host}), "f", 10)
    sys.setprofile(lambda *event: events.append(event))
    try:
        total = function(1000)
    finally:
        sys.setprofile(None)
    assert total == 499_500 and (len(events) > 1000) == through_python


def test_a_bad_import_is_refused():
    program = jitvm.assemble(SUM_OF_HOST)
    for host, error, message in [
        (5, TypeError, "must be callable"),
        (ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(), ValueError, "null pointer"),
        (ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), TypeError, r"is \(f64\) -> \(f64\)"),
        (ctypes.pythonapi.PyLong_FromLong, TypeError, "needs the GIL"),
    ]:
        with pytest.raises(error, match=message):
            jitvm.VM(program, {"host": host})


@pytest.mark.parametrize("name", ["system", "getpid", "malloc", "Py_Exit", "jitvm_enter", "print"])
def test_nothing_in_the_process_is_reachable_unless_given(name):
    with pytest.raises(jitvm.LoadError, match="its host gave no such function"):
        jitvm.VM(jitvm.assemble(SUM_OF_HOST.replace("host", name)))


def test_libm_cannot_be_imported_with_other_types():
    with pytest.raises(jitvm.LoadError, match=r"must be imported as \(f64\) -> f64"):
        jitvm.VM(jitvm.assemble(SUM_OF_HOST.replace("host", "sin")))


def test_libm_gives_the_same_bits_on_both_tiers():
    b = jitvm.Builder()
    functions = [(b.import_(name, ["f64"] * arity, "f64"), arity) for name, arity in LIBM.items()]
    with b.function("all", {"x": "f64", "y": "f64"}, ["i64"] * 2 * len(LIBM), export=True) as (x, y):
        # Constant arguments tempt LLVM to work the answer out for itself.
        calls = [f(*pair[:arity]) for f, arity in functions for pair in ((x, y), (-2.5, 0.5))]
        b.return_(*(value.reinterpret("i64") for value in calls))
    program, compiled = b.build(), Tier("compiled")
    slow, vm = jitvm.VM(program, jit=False).function("all"), compiled.vm(program)
    quick = compiled.warm(vm, "all", 1.0, 2.0)
    values = [0.0, -0.0, 0.1, -0.5, 2.0, 2.5, -7.0, 710.0, 1e22, 5e-324, math.inf, -math.inf, math.nan]
    for x in values:
        assert [quick(x, y) for y in values] == [slow(x, y) for y in values]
    assert struct.pack("q", quick(0.1, 0.0)[0]) == struct.pack("d", math.sin(0.1))
    assert vm.stats.native_instructions > 0.9 * vm.stats.instructions
