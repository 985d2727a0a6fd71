"""Sharing a process with asyncio, greenlets, NumPy, and libraries that change what is common to all."""

import asyncio
import ctypes
import platform
import struct
from contextlib import contextmanager
from functools import partial

import greenlet
import numpy
import pytest

import jitvm
from tests.guest import ACCUMULATE, PRELUDE, SUM_OF_HOST, code, loop, python
from tests.guest import tier as tier

NOTIFY = code(".import host(i64) | .func main | push 1 | call host")


async def coroutine(value):
    pass


async def async_generator(value):
    yield


def generator(value):
    yield


@pytest.mark.parametrize("function", [coroutine, async_generator, generator])
def test_an_import_whose_body_would_never_run_is_refused(function):
    with pytest.raises(TypeError, match="'host' is async or a generator"):
        jitvm.VM(jitvm.assemble(NOTIFY), {"host": function})


@pytest.mark.parametrize("text", [NOTIFY, SUM_OF_HOST + code(".func main | push 1 | call f | drop")])
@pytest.mark.parametrize("function", [partial(coroutine), lambda n: async_generator(n)])
def test_a_coroutine_behind_a_plain_function_is_refused(text, function):
    with pytest.raises(TypeError, match=r"'host' is a coroutine.*run_coroutine_threadsafe"):
        jitvm.run(jitvm.assemble(text), imports={"host": function})


def test_an_import_may_start_a_task():
    async def main():
        queue = asyncio.Queue()
        jitvm.run(jitvm.assemble(NOTIFY), imports={"host": lambda n: asyncio.create_task(queue.put(n))})
        return await queue.get()

    assert asyncio.run(main()) == 1


def test_a_second_greenlet_is_refused_and_the_first_may_still_call_back(tier):
    hub = greenlet.getcurrent()

    def host(i):
        hub.switch()
        return i + vm.call("f", 0)

    vm = tier.vm(SUM_OF_HOST, {"host": host})
    first = greenlet.greenlet(lambda: vm.call("f", 20))
    for _ in range(20):
        first.switch()
        with pytest.raises(jitvm.Error, match="another greenlet"):
            vm.call("f", 5)
    assert first.switch() == 190 and vm.call("f", 0) == 0


def test_under_gevent_each_greenlet_has_its_own_vm():
    script = """
def work(n):
    vm = jitvm.VM(SUM_OF_HOST, {"host": lambda i: gevent.sleep(0) or i}, threshold=2)
    return vm.call("f", n), vm.stats.native_instructions > 0
print([job.get() for job in [gevent.spawn(work, n) for n in (100, 200)]])
"""
    patch = "import gevent.monkey\ngevent.monkey.patch_all()\n"
    assert python(patch + PRELUDE + script) == ("[(4950, True), (19900, True)]\n", "")


def test_numpy_booleans_count_as_0_or_1(tier):
    vm = tier.vm(SUM_OF_HOST, {"host": lambda i: numpy.float64(i) > 2})
    assert tier.warm(vm, "f", 10)(10) == 7 and vm.call("f", numpy.True_) == 0
    with pytest.raises(TypeError, match=r"not numpy\.float32"):
        vm.call("f", numpy.float32(1))


@pytest.mark.parametrize("size", [64, 1 << 20])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda view: (ctypes.c_int64 * 2).from_buffer(view, 8),
        lambda view: numpy.ctypeslib.as_array((ctypes.c_uint8 * 8).from_buffer(view)),
        lambda view: memoryview((ctypes.c_uint8 * 8).from_buffer(view)).toreadonly(),
    ],
)
def test_a_vms_own_memory_cannot_be_bound_however_it_is_wrapped(size, wrap):
    program = jitvm.assemble(code(f".memory own {size} | .memory other external | .func main | nop"))
    vm = jitvm.VM(program)
    with pytest.raises(ValueError, match="this same VM"):
        vm.bind("other", wrap(vm.memory("own")))
    jitvm.VM(program).bind("other", wrap(vm.memory("own")))


def test_prototypes_that_another_library_sets_on_pythonapi():
    text = ".memory xs external" + loop(f"push 0 | load8_u xs | {ACCUMULATE}")
    script = f"""
import ctypes
class Taken(ctypes.PyDLL):
    def __getattr__(self, name):
        raise AssertionError(f"used the shared {{name}}")
ctypes.pythonapi = Taken(None)
vm = jitvm.VM(jitvm.assemble({text!r}), threshold=2)
vm.bind("xs", bytes([2]))
print({{vm.call("f", 100) for _ in range(9)}}, vm.stats.native_instructions > 0)
"""
    assert python(PRELUDE + script) == ("{200} True\n", "")


# Where glibc's fenv_t holds the control register, and the bits of each mode.
OFFSET, MODES = {
    "x86_64": (28, {"flush": 0x8000, "read as zero": 0x40, "down": 0x2000, "up": 0x4000, "to zero": 0x6000}),
    "aarch64": (0, {"flush": 1 << 24, "up": 1 << 22, "down": 2 << 22, "to zero": 3 << 22}),
}.get(platform.machine() if platform.libc_ver()[0] == "glibc" else "", (0, {}))
# Each mode changes one of the three: a subnormal, a quotient that rounds down, and one that rounds up.
SENSITIVE = loop(
    "local.get i | call host"
    f"| f64.push 1e-300 | f64.push 1e-10 | f64.mul | f64.push 0.3 | f64.mul | {ACCUMULATE}"
    f"| f64.push 1 | f64.push 3 | f64.div | {ACCUMULATE}"
    "| f64.push 1 | f64.push 10 | f64.div | push 2 | mul | local.get total | add | local.set total"
)
SENSITIVE = ".import host(i64)" + SENSITIVE


def control(bits=0):
    """Set bits of the control register, and return which of the modes' bits it had."""
    libm, environment = ctypes.CDLL("libm.so.6"), ctypes.create_string_buffer(64)
    libm.fegetenv(environment)
    (old,) = struct.unpack_from("I", environment, OFFSET)
    struct.pack_into("I", environment, OFFSET, old | bits)
    libm.fesetenv(environment)
    return {name for name, mask in MODES.items() if old & mask == mask}


@contextmanager
def restored():
    try:
        yield
    finally:
        ctypes.CDLL("libm.so.6").fesetenv(ctypes.c_void_p(-1))


@pytest.mark.parametrize("mode", MODES)
def test_a_float_mode_changes_no_result_and_is_left_as_it_was(tier, mode):
    expected = jitvm.VM(jitvm.assemble(SENSITIVE), {"host": id}, jit=False).call("f", 9)
    with restored():
        control(MODES[mode])
        vm = tier.vm(SENSITIVE, {"host": id})
        assert {vm.call("f", 9) for _ in range(9)} == {expected}
        assert mode in control()
    function = tier.warm(vm, "f", 9)
    with restored():
        control(MODES[mode])
        assert function(9) == expected and mode in control()


@pytest.mark.parametrize("mode", list(MODES)[:1])
def test_a_float_mode_that_a_host_function_sets_waits_for_the_end_of_the_call(tier, mode):
    bits = 0
    vm = tier.vm(SENSITIVE, {"host": lambda i: i == 3 and control(bits)})
    function = tier.warm(vm, "f", 9)
    expected, bits = function(9), MODES[mode]
    with restored():
        assert function(9) == expected and mode in control()
