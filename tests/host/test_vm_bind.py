"""The host's buffers as memories."""

import ctypes
import gc
import mmap
from array import array

import pytest

import jitvm
from tests.guest import ACCUMULATE, code, loop
from tests.guest import tier as tier

KERNELS = (
    code(".memory xs external | .memory ys external | .memory own 64")
    + loop(f"local.get i | load8_u xs | {ACCUMULATE}", "sum")
    + loop("local.get i | push 7 | store8 xs", "fill")
    + loop("local.get i | push 1 | add | local.get i | load8_u xs | push 1 | add | store8 ys", "shift")
    + code(".func peek(at) -> i64 export | local.get at | load xs")
    + code(".func wipe(at, n) export | local.get at | push 0 | local.get n | memory.fill xs")
)


def numpy():
    return pytest.importorskip("numpy")


BUFFERS = {
    "bytearray": lambda: bytearray(64),
    "array": lambda: array("d", [0] * 8),
    "mmap": lambda: mmap.mmap(-1, 64),
    "ctypes": lambda: (ctypes.c_int32 * 16)(),
    "numpy": lambda: numpy().zeros((2, 4)),
    "fortran": lambda: numpy().zeros((2, 4), order="F"),
    "records": lambda: numpy().zeros(4, dtype=[("Open", "f8"), ("n", "i8")]),
}


@pytest.mark.parametrize("kind", BUFFERS)
def test_a_buffer_is_used_in_place_and_never_past_its_end(tier, kind):
    vm, buffer = tier.vm(KERNELS), BUFFERS[kind]()
    vm.bind("xs", buffer)
    vm.call("fill", 60)
    assert memoryview(buffer).tobytes("A") == b"\7" * 60 + bytes(4)
    with pytest.raises(jitvm.Trap, match="1 bytes at 64, and memory xs has 64"):
        vm.call("fill", 65)


def test_no_address_reaches_outside_a_slice(tier):
    vm, whole = tier.vm(KERNELS), bytearray(b"\1" * 96)
    vm.bind("xs", memoryview(whole)[32:64])
    peek, wipe = tier.warm(vm, "peek", 24), tier.warm(vm, "wipe", 0, 32)
    for address in (-1, -8, 25, 32, 2**32, 2**63 - 1, 2**63 - 8, -(2**63)):
        with pytest.raises(jitvm.Trap, match="bad address"):
            peek(address)
    for address, length in [(-1, 2), (1, 32), (8, -1), (2**63 - 1, 2), (2, 2**63 - 1), (33, 0)]:
        with pytest.raises(jitvm.Trap, match="bad address"):
            wipe(address, length)
    assert whole == b"\1" * 32 + bytes(32) + b"\1" * 32


def test_a_read_only_buffer_traps_on_a_store(tier):
    vm, frozen = tier.vm(KERNELS), bytes(range(50))
    vm.bind("xs", bytearray(50))
    fill, wipe = tier.warm(vm, "fill", 50), tier.warm(vm, "wipe", 0, 50)
    for buffer in (frozen, mmap.mmap(-1, 50, access=mmap.ACCESS_READ)):
        vm.bind("xs", buffer)
        for store in (lambda: fill(50), lambda: wipe(0, 50)):
            with pytest.raises(jitvm.Trap, match="xs is read-only"):
                store()
        assert vm.call("sum", 50) == sum(bytes(buffer))
    assert frozen == bytes(range(50))


def test_compiled_code_follows_a_new_binding(tier):
    vm = tier.vm(KERNELS)
    vm.bind("xs", b"\1" * 100)
    total = tier.warm(vm, "sum", 100)
    vm.bind("xs", b"\2" * 10)
    vm.reset()
    assert total(10) == 20
    with pytest.raises(jitvm.Trap, match="memory xs has 10"):
        total(11)
    vm.bind("xs", None)
    for name in ("sum", "fill"):
        with pytest.raises(jitvm.Trap, match="memory xs has 0"):
            vm.call(name, 1)


def test_a_bound_buffer_cannot_be_resized_or_freed(tier):
    vm, data, mapped = tier.vm(KERNELS), bytearray(8), mmap.mmap(-1, 8)
    for buffer, change in [(data, data.clear), (mapped, mapped.close)]:
        with memoryview(buffer) as view:
            vm.bind("xs", view)
        with pytest.raises(BufferError):
            change()
        vm.call("fill", 8)
        vm.bind("xs", None)
        change()
    vm.bind("xs", bytearray(b"\3") * (1 << 20))
    gc.collect()
    assert vm.call("sum", 1000) == 3000


def test_a_host_function_cannot_unbind_under_running_code(tier):
    text = code(".memory xs external | .import host(i64)") + loop("local.get i | call host")
    vm = tier.vm(text, {"host": lambda i: i == 50 and vm.bind("xs", None)})
    with pytest.raises(jitvm.Error, match="cannot bind while the VM is running"):
        vm.call("f", 100)


@pytest.mark.parametrize("offset", [0, 3])
def test_two_names_for_one_buffer(tier, offset):
    vm, data, expected = tier.vm(KERNELS), bytearray(250), bytearray(250)
    vm.bind("xs", bytearray(250))
    vm.bind("ys", bytearray(250))
    shift = tier.warm(vm, "shift", 240)
    vm.bind("xs", data)
    vm.bind("ys", memoryview(data)[offset:])
    shift(240)
    for i in range(240):
        expected[offset + i + 1] = expected[i] + 1
    assert data == expected


def test_what_cannot_be_bound_is_refused():
    np, vm = numpy(), jitvm.VM(jitvm.assemble(KERNELS))
    own = vm.memory("own")
    for name, buffer, error, message in [
        ("xs", np.arange(10)[::2], ValueError, "strided"),
        ("xs", np.arange(10)[::-1], ValueError, "strided"),
        ("xs", np.broadcast_to(1.0, 100), ValueError, "strided"),
        ("xs", np.array([object()]), TypeError, "Python objects"),
        ("xs", np.zeros(1, dtype=[("a", "i8"), ("b", "O")]), TypeError, "Python objects"),
        ("xs", (ctypes.c_char_p * 2)(), TypeError, "holds pointers"),
        ("xs", (ctypes.POINTER(ctypes.c_int) * 2)(), TypeError, "holds pointers"),
        ("xs", [1, 2], TypeError, "a list gives no buffer"),
        ("xs", own, ValueError, "this same VM"),
        ("xs", np.frombuffer(own)[2:], ValueError, "this same VM"),
        ("own", b"", ValueError, "only an external memory"),
        ("zs", b"", KeyError, "has xs, ys, own"),
    ]:
        with pytest.raises(error, match=message):
            vm.bind(name, buffer)
    vm.bind("xs", np.zeros(2, dtype=complex))
    assert len(vm.memory("xs")) == 32
