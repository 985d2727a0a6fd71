"""Calls, globals, memories, streams and reset, as an embedder sees them."""

import io
import math
import pickle
from fractions import Fraction

import pytest

import jitvm
from tests.guest import ACCUMULATE, SUM, code, loop
from tests.guest import tier as tier

ECHO = code(
    ".func echo(a, b: i32, x: f64) -> i64, i32, f64 export | local.get a | local.get b | local.get x"
    "| .func widen(b: i32) -> i64 export | local.get b"
    "| .func nothing() export | nop"
    "| .func hidden() | nop"
)
COUNTER = code(".global count = 5, small: i32, scale: f64 = 1.5 | .memory bytes 8 max 64") + loop(
    "global.get count | push 1 | add | global.set count",
    result="push 0 | global.get count | store | global.get count",
)
PRINTER = loop('local.get i | write | write.text "é"')
READER = loop(f"read | {ACCUMULATE}") + SUM.replace("func f", "func sum")


def test_numbers_arrive_and_return_whole(tier):
    vm = tier.vm(ECHO)
    extremes = [(2**63 - 1, 2**31 - 1, 1e308), (-(2**63), -(2**31), -math.inf), (True, -1, 3)]
    assert [vm.call("echo", *values) for values in extremes] == extremes
    echo = tier.warm(vm, "echo", 1, 2, 3.0)
    assert [echo(*values) for values in extremes] == extremes
    assert [type(value) for value in echo(1, 2, 3)] == [int, int, float]
    assert math.copysign(1, echo(0, 0, -0.0)[2]) == -1 and math.isnan(echo(0, 0, math.nan)[2])
    assert vm.call("widen", -7) == tier.warm(vm, "widen", 1)(-7) == -7
    assert vm.call("nothing") is tier.warm(vm, "nothing")() is None


def test_numpy_scalars_are_numbers(tier):
    np = pytest.importorskip("numpy")
    vm, values = tier.vm(ECHO), (np.uint8(200), np.int64(-3), np.float32(0.5))
    assert vm.call("echo", *values) == tier.warm(vm, "echo", 1, 2, 3.0)(*values) == (200, -3, 0.5)
    for wrong, error in [(np.float64(1), TypeError), (np.uint64(2**63), OverflowError)]:
        with pytest.raises(error, match="argument 'a'"):
            vm.call("echo", wrong, 0, 0.0)
    with pytest.raises(TypeError, match="argument 'a'"):
        vm.call("echo", np.arange(3), 0, 0.0)


def test_a_wrong_argument_is_an_error_on_the_slow_path_and_the_quick_one(tier):
    wrong = [
        ((1, 2), TypeError, r"echo\(\) takes 3 arguments, not 2"),
        ((1, 2, 3.0, 4), TypeError, "takes 3 arguments, not 4"),
        ((1.0, 2, 3.0), TypeError, "'a' of echo.. must be an int"),
        ((1, Fraction(5, 2), 3.0), TypeError, "'b' of echo.. must be an int"),
        ((None, 2, 3.0), TypeError, "not NoneType"),
        ((1, 2, "3"), TypeError, "'x' of echo.. must be a float"),
        ((1, 2, 3j), TypeError, "not complex"),
        ((2**63, 2, 3.0), OverflowError, "'a' of echo.. does not fit i64"),
        ((-(2**63) - 1, 2, 3.0), OverflowError, "does not fit i64"),
        ((1, 2**31, 3.0), OverflowError, "'b' of echo.. does not fit i32"),
        ((1, -(2**31) - 1, 3.0), OverflowError, "does not fit i32"),
        ((1, 2, 10**400), OverflowError, "does not fit f64"),
    ]
    vm = tier.vm(ECHO)
    for _ in ("slow", "quick"):
        before = vm.stats.instructions
        for arguments, error, message in wrong:
            with pytest.raises(error, match=message):
                vm.call("echo", *arguments)
        assert vm.stats.instructions == before
        assert tier.warm(vm, "echo", 1, 2, 3.0)(4, 5, 6.0) == (4, 5, 6.0)


def test_only_exported_functions_can_be_called():
    vm = jitvm.VM(jitvm.assemble(ECHO))
    with pytest.raises(KeyError, match="exports echo, widen, nothing"):
        vm.call("hidden")
    with pytest.raises(jitvm.LoadError, match="no main function"):
        vm.run()


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("fuel", -1, ValueError),
        ("fuel", 1e6, TypeError),
        ("timeout", math.nan, ValueError),
        ("timeout", "1", TypeError),
        ("threshold", 0, ValueError),
        ("check", "all", ValueError),
        ("limits", {"memory": 1}, TypeError),
        ("limits", jitvm.Limits(memory=None), TypeError),
        ("limits", jitvm.Limits(stack=0), ValueError),
        ("input", 5, TypeError),
        ("output", "out.txt", TypeError),
        ("imports", [print], TypeError),
    ],
)
def test_a_wrong_option_is_named(name, value, error):
    with pytest.raises(error, match=name):
        jitvm.VM(jitvm.assemble(SUM), **{name: value})


def test_globals_and_memory_are_shared_with_the_host(tier):
    vm = tier.vm(COUNTER)
    view, count = vm.memory("bytes").cast("q"), tier.warm(vm, "f", 10)
    assert vm.get_global("count") == view[0] == 75
    vm.set_global("count", -100)
    vm.set_global("small", -1)
    assert count(10) == view[0] == -90
    assert (vm.get_global("small"), vm.get_global("scale")) == (-1, 1.5)
    with pytest.raises(OverflowError, match="global 'small'"):
        vm.set_global("small", 2**31)
    with pytest.raises(TypeError, match="global 'count'"):
        vm.set_global("count", 1.5)
    with pytest.raises(KeyError, match="has count, small, scale"):
        vm.get_global("cuont")


def test_vms_of_one_program_keep_their_own_state(tier):
    program = jitvm.assemble(COUNTER)
    first = tier.warm(tier.vm(program), "f", 10)
    second = tier.vm(program)
    assert bytes(second.memory("bytes")) == bytes(8)
    assert (second.call("f", 10), first(10), second.memory("bytes")[0]) == (15, 85, 15)


def test_reset_goes_back_to_the_start_and_keeps_the_code(tier):
    vm = tier.vm(COUNTER + code('.func grow() export | push 8 | memory.grow | write.text "grown"'))
    count = tier.warm(vm, "f", 10)
    vm.call("grow")
    vm.memory("bytes")[15] = 1
    vm.reset()
    assert (bytes(vm.memory("bytes")), vm.output, vm.stats.instructions) == (bytes(8), "", 0)
    assert count(10) == 15 and vm.stats.compile_seconds == 0
    vm.call("grow")
    assert vm.memory("bytes")[15] == 0


def test_output_is_captured_until_taken(tier):
    vm = tier.vm(PRINTER)
    show = tier.warm(vm, "f", 2)
    assert vm.take_output() == "0é1é" * 7
    show(1), show(2)
    assert vm.output == "0é0é1é"


def test_output_streams_to_files_and_functions(tier):
    program, expected = jitvm.assemble(PRINTER), "".join(f"{i}é" for i in range(12_000))
    text, binary, pieces = io.StringIO(), io.BytesIO(), []
    for target in (text, binary, pieces.append):
        vm = tier.vm(program, output=target)
        vm.call("f", 12_000)
        assert vm.output == ""
    assert text.getvalue() == binary.getvalue().decode() == "".join(pieces) == expected
    assert len(pieces) > 1


def test_a_failing_output_reaches_the_caller(tier):
    target = io.StringIO()
    vm = tier.vm(PRINTER, output=target)
    show = tier.warm(vm, "f", 3)
    target.close()
    with pytest.raises(ValueError, match="closed file"):
        show(3)
    assert show(0) == 0


@pytest.mark.parametrize("form", [str, str.encode, io.StringIO, lambda text: io.BytesIO(text.encode())])
def test_input_comes_from_text_bytes_files_and_feed(tier, form):
    vm = tier.vm(READER, input=form("".join(f"{n}\n" for n in range(100))))
    assert vm.call("f", 100) == vm.call("sum", 100) == 4950
    with pytest.raises(jitvm.Trap, match="the end of the input"):
        vm.call("f", 1)
    vm.feed("7 8")
    assert vm.call("f", 2) == 15
    with pytest.raises(TypeError):
        vm.feed(5)


def test_programs_results_and_errors_pickle(tier):
    text = PRINTER + code(".func main | push 9 | call f | push 1 | read | div")
    program = jitvm.assemble(text, name="guest.asm")
    result = tier.vm(program, input="1").run()
    copy = tier.vm(pickle.loads(pickle.dumps(program)), input="1").run()
    for other in (copy, pickle.loads(pickle.dumps(result))):
        assert (other.output, other.stack) == (result.output, [0, 1])
        assert other.stats.instructions == result.stats.instructions
    for fail in (
        tier.vm(program, input="0").run,
        tier.vm(program, fuel=70).run,
        lambda: jitvm.assemble(".func main\n  pish 1"),
    ):
        with pytest.raises(jitvm.Error) as caught:
            fail()
        error, twin = caught.value, pickle.loads(pickle.dumps(caught.value))
        assert (type(twin), str(twin), twin.location) == (type(error), str(error), error.location)
        if isinstance(error, jitvm.Trap):
            assert twin.backtrace == error.backtrace and twin.result.output == error.result.output != ""
