"""Array parameters, from the Builder to the call."""

import ctypes
import mmap
import pickle
from array import array
from contextlib import suppress

import pytest

import jitvm
from interp.program import Array, Function, Instruction, Memory, Program
from jitvm import Builder
from jitvm.frontends import bytecode
from jitvm.frontends.assembly.disassembler import Disassembler

CODES = dict(
    zip(["f64", "f32", "i64", "u64", "i32", "u32", "i16", "u16", "i8", "u8"], "dfqQiIhHbB", strict=True)
)
TIERS = {
    "interpreted": {"jit": False},
    "native": {"threshold": 1},
    "checked": {"threshold": 1, "check": True},
}


@pytest.fixture(params=TIERS)
def start(request):
    """Makes VMs on one tier, and sees that native code ran."""
    vms = []

    def make(program, imports=None, **options):
        vms.append(jitvm.VM(program, imports, cache=False, **TIERS[request.param], **options))
        return vms[-1]

    yield make
    assert any(vm.stats.native_instructions for vm in vms) == (request.param != "interpreted")


def kernels(element="f64"):
    b, kind = Builder(), f"{element}[]"
    number = "f64" if element[0] == "f" else "i64"
    with b.function("dot", {"xs": kind, "ys": kind}, number, export=True) as (xs, ys):
        total = b.variable("total", 0, number)
        with b.for_(xs.length) as i:
            total += xs[i] * ys[i]
        b.return_(total)
    with (
        b.function("add", {"to": kind, "k": "i64", "xs": kind}, export=True) as (to, k, xs),
        b.for_(xs.length) as i,
    ):
        to[i] += xs[i] + k
    with b.function("at", {"i": "i64", "xs": kind}, number, export=True) as (i, xs):
        b.return_(xs[i])
    return b.build()


def is_held(buffer):
    try:
        buffer.append(0)
    except BufferError:
        return True
    buffer.pop()
    return False


@pytest.mark.parametrize("element", CODES)
def test_every_element_type(element):
    vm = jitvm.VM(kernels(element), jit=False)
    xs, ys = array(CODES[element], range(9)), array(CODES[element], [3] * 9)
    vm.call("add", ys, 2, xs)
    assert list(ys) == list(range(5, 14)) and vm.call("dot", xs, ys) == sum(i * (i + 5) for i in range(9))
    ones = array(CODES[element], b"\xff" * 8)
    if element[0] != "f":
        assert vm.call("at", 0, ones) == (-1 if element == "u64" else ones[0])
        vm.call("add", ones, 3, array(CODES[element], [0]))
        assert ones[0] == 2


@pytest.mark.parametrize("element", ["f64", "i32", "u8"])
def test_loops_over_arrays_vectorise(element):
    xs = array(CODES[element], [1] * 5000)
    explained = jitvm.explain(kernels(element), call=["add", xs[:], 2, xs])
    assert [bool(loop.vector) for region in explained.regions for loop in region.loops] == [True]


def test_an_index_out_of_range_traps_with_the_index_and_the_length(start):
    vm, xs = start(kernels()), array("d", range(40))
    assert vm.call("at", 39, xs) == 39
    for index in (40, -1, 1 << 61, -(1 << 63)):
        with pytest.raises(jitvm.Trap, match=f"bad index: {index} is out of range for array xs of length 40"):
            vm.call("at", index, xs)
    short = xs[:30]
    with pytest.raises(jitvm.Trap, match="30 is out of range for array to of length 30"):
        vm.call("add", short, 0, xs)
    assert list(short) == list(range(0, 60, 2))
    assert vm.call("dot", array("d"), array("d")) == 0


def test_read_only_and_overlapping_arguments(start):
    vm, data = start(kernels("u8")), bytearray([1] * 200)
    assert vm.call("dot", bytes(data), bytes(data)) == 200
    with pytest.raises(jitvm.Trap, match="array to is read-only"):
        vm.call("add", bytes(data), 0, data)
    vm.call("add", memoryview(data)[1:], 0, memoryview(data)[:-1])
    assert list(data) == list(range(1, 201))


def test_any_contiguous_buffer_will_do():
    np, dot = pytest.importorskip("numpy"), jitvm.VM(kernels(), jit=False).function("dot")
    values = np.arange(6.0)
    with mmap.mmap(-1, 49) as mapped:
        mapped[1:] = values.tobytes()
        assert dot(memoryview(mapped)[1:].cast("d"), values.reshape(2, 3)) == 55
    assert dot((ctypes.c_double * 6)(*values), values.astype("<f8")) == 55
    assert dot(np.empty((0, 3)), values[:0:2]) == 0
    assert jitvm.VM(kernels("i64")).call("dot", np.arange(3), array("q", [4, 5, 6])) == 17


@pytest.mark.parametrize(
    ("make", "came"),
    [
        (lambda np: np.zeros(4, "f4"), "an array of f32"),
        (lambda np: np.zeros(0, "i8"), "an array of i64"),
        (lambda np: bytes(32), "an array of u8"),
        (lambda np: np.zeros(4, "?"), "an array of bool"),
        (lambda np: np.zeros(4, "c8"), "an array of format 'Zf'"),
        (lambda np: np.zeros(4, "O"), "an array of format 'O'"),
        (lambda np: np.zeros(4, "M8[s]"), r"an array of datetime64\[s\]"),
        (lambda np: np.zeros(4, ">f8"), "an array of big-endian f64"),
        (lambda np: np.zeros(8)[::2], "an array with strides of 16 bytes"),
        (lambda np: np.zeros((2, 3)).T, "an array in Fortran order"),
        (lambda np: np.float64(1), "float64"),
        (lambda np: [1.0], "list"),
        (lambda np: None, "NoneType"),
    ],
)
def test_a_wrong_array_is_named_with_what_was_expected_and_what_came(make, came):
    vm, first = jitvm.VM(kernels()), array("d", [1])
    with pytest.raises(
        TypeError, match=rf"'ys' of dot\(\) must be a contiguous array of f64, not {came}"
    ) as kept:
        vm.call("dot", first, make(pytest.importorskip("numpy")))
    assert kept.value and not is_held(first)


def test_other_wrong_arguments():
    b = Builder()
    b.memory("own", 8)
    with b.function("f", {"xs": "u8[]", "n": "i64"}, export=True):
        pass
    vm = jitvm.VM(b.build())
    with pytest.raises(TypeError, match="takes 2 arguments, not 1"):
        vm.call("f", b"")
    with pytest.raises(TypeError, match=r"argument 'n' of f\(\) must be an int"):
        vm.call("f", b"", b"")
    with pytest.raises(ValueError, match="a memory of this same VM"):
        vm.call("f", vm.memory("own"), 0)
    with pytest.raises(ValueError, match="pass the buffer as an argument"):
        vm.bind("<array 0>", b"")


def test_a_buffer_is_held_for_the_call_or_until_a_stopped_one_ends(start):
    vm, xs = start(kernels(), fuel=500), array("d", [2] * 100)
    vm.call("at", 0, xs)
    assert not is_held(xs)
    with pytest.raises(jitvm.Trap, match="bad index") as kept:
        vm.call("dot", xs, xs[:3])
    assert kept.value and not is_held(xs)
    for end in (lambda: vm.resume(fuel=10**6), vm.reset, lambda: vm.call("at", 0, array("d", [400]))):
        with pytest.raises(jitvm.OutOfFuel) as kept:
            vm.call("dot", xs, xs)
        assert is_held(xs)
        assert end() in (400, None) and not is_held(xs)


def test_arrays_pass_from_function_to_function_in_any_order(start):
    b = Builder()
    pegs = {"source": "u8[]", "target": "u8[]", "spare": "u8[]"}
    move = b.function("move", {"n": "i64", **pegs}, export=True)
    with b.function("unreached", {"xs": "u8[]"}) as (xs,):
        move(1, xs, xs, xs)
    step = b.function("step", {"source": "u8[]", "disc": "i64", "target": "u8[]"})
    with move as (n, source, target, spare), b.if_(n > 0):
        move(n - 1, source, spare, target)
        step(source, n - 1, target)
        move(n - 1, spare, target, source)
    with step as (source, disc, target), b.switch(source[disc]):
        with b.case(0):
            b.trap("no such disc")
        with b.case():
            target[disc], source[disc] = source[disc], 0
    vm, arrays = start(b.build()), [bytearray(range(1, 7)), bytearray(6), bytearray(6)]
    vm.call("move", 6, *arrays)
    assert arrays == [bytes(6), bytes(range(1, 7)), bytes(6)]
    with pytest.raises(jitvm.Trap, match="for array target of length 1"):
        vm.call("move", 2, bytearray(b"12"), bytearray(1), bytearray(2))


def test_a_host_function_may_call_back_with_other_arrays(start):
    b = Builder()
    ask = b.import_("ask", ["i64"], "i64")
    with b.function("sum", {"xs": "i64[]", "depth": "i64"}, "i64", export=True) as (xs, depth):
        total = b.variable("total", 0)
        with b.for_(xs.length) as i:
            total += ask(depth) + xs[i]
        b.return_(total)
    inner = array("q", [1, 2])

    def answer(depth):
        with suppress(TypeError):
            vm.call("sum", b"", 0)
        return vm.call("sum", inner, depth - 1) if depth else 0

    vm, outer = start(b.build(), {"ask": answer}), array("q", [100] * 5)
    assert vm.call("sum", outer, 2) == 500 + 5 * (3 + 2 * 3)
    assert not is_held(inner) and not is_held(outer)


@pytest.mark.parametrize(
    "copy",
    [
        lambda program: pickle.loads(pickle.dumps(program)),
        lambda program: jitvm.assemble(bytecode.write(program)),
        lambda program: jitvm.assemble("\n".join(Disassembler(program).lines())),
    ],
    ids=["pickle", "bytecode", "assembly"],
)
def test_the_signature_survives(copy):
    vm, xs = jitvm.VM(copy(kernels("i16"))), array("h", [1, 2])
    vm.call("add", xs, 10, xs)
    assert list(xs) == [12, 14]
    with pytest.raises(TypeError, match=r"'to' of add\(\) must be a contiguous array of i16"):
        vm.call("add", b"", 0, xs)


@pytest.mark.parametrize(
    ("arrays", "problem"),
    [
        ([Array("xs", "f16", 0, 0)], "bad type"),
        ([Array("xs", "u8", 1, 0)], "position"),
        ([Array("xs", "u8", 0, 1)], "needs an external memory"),
        ([Array("xs", "u8", 0, 2)], "needs an external memory"),
        ([Array("xs", "u8", 0, 0), Array("ys", "u8", 1, 0)], "share a memory"),
    ],
)
def test_the_verifier_checks_arrays(arrays, problem):
    function = Function("f", 0, exported=True, arrays=tuple(arrays))
    with pytest.raises(jitvm.LoadError, match=problem):
        Program([Instruction("halt")], [function], memories=[Memory("lent", external=True), Memory("own")])


def in_another_function(b, xs):
    with b.function("inner"):
        xs[0] = 1


@pytest.mark.parametrize(
    ("misuse", "error", "message"),
    [
        (lambda b, xs: len(xs), TypeError, r"use xs\.length"),
        (lambda b, xs: list(xs), TypeError, r"use xs\.length"),
        (lambda b, xs: xs[0.5], TypeError, "an index of xs must be i64, not float"),
        (lambda b, xs: xs[1:], TypeError, "not slice"),
        (lambda b, xs: xs.__setitem__(0, xs[0] / 2), TypeError, "an element of xs must be i64, not f64"),
        (lambda b, xs: b.variable("ys", xs), TypeError, "not Array"),
        (lambda b, xs: b.function("g", {"ys": "u8[]"})(xs), TypeError, r"must be u8\[\], not i32\[\]"),
        (lambda b, xs: b.function("g", {"ys": "u8[]"})(3), TypeError, r"must be u8\[\], not int"),
        (lambda b, xs: b.function("g", {"ys": "u8[]"}).number, TypeError, "takes arrays"),
        (lambda b, xs: b.function("g", {"ys": "f16[]"}), ValueError, "the elements of an array are"),
        (lambda b, xs: b.function("g", {}, "u8[]"), ValueError, "only a parameter"),
        (lambda b, xs: b.import_("g", ["u8[]"]), ValueError, "only a parameter"),
        (in_another_function, ValueError, r"xs belongs to f\(\)"),
    ],
)
def test_misuse_raises(misuse, error, message):
    b = Builder()
    with pytest.raises(error, match=message), b.function("f", {"xs": "i32[]"}) as (xs,):
        misuse(b, xs)


def test_copies_are_bounded():
    b = Builder()
    shuffle = b.function("shuffle", {f"a{n}": "u8[]" for n in range(9)}, export=True)
    with shuffle as (first, second, *rest):
        shuffle(second, first, *rest)
        shuffle(second, *rest, first)
    with pytest.raises(ValueError, match="more than 1,024 different orders"):
        b.build()
