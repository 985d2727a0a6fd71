"""The tools as functions, on programs that exist only in memory."""

import io
from array import array
from contextlib import redirect_stdout

import pytest

import jitvm
from tests.builder.test_arrays import is_held, kernels


def printed(tool, *arguments, **options):
    """As in a notebook, stdout takes only text."""
    with redirect_stdout(io.StringIO()) as screen:
        tool(*arguments, **options)
    return screen.getvalue()


def greeter():
    b = jitvm.Builder("hello.toy", "greet\nask")
    ask = b.import_("ask", [], "i64")
    with b.function("main"):
        b.at(1)
        b.write("h\xe9")
        b.at(2)
        b.print(ask())
    return b.build(dialect="toy")


def test_save_and_disassemble(tmp_path):
    jitvm.save(kernels(), tmp_path / "kernels.jvb")
    assert jitvm.disassemble(jitvm.load(tmp_path / "kernels.jvb")) == jitvm.disassemble(kernels())
    assert "; 2: ask" in jitvm.disassemble(greeter())
    with pytest.raises(FileNotFoundError):
        jitvm.save(kernels(), tmp_path / "missing" / "kernels.jvb")


def test_profile_counts_a_call():
    xs = array("d", range(500))
    report = jitvm.profile(kernels(), ["dot", xs, xs], threshold=20)
    vm = jitvm.VM(kernels(), jit=False)
    vm.call("dot", xs, xs)
    assert report.stats.instructions == vm.stats.instructions and report.stats.native_instructions
    assert [line.split()[0] for line in str(report).splitlines() if "f64.mul" in line] == ["500"]
    assert "f64.mul" in report.html() and report.trap is None and not is_held(xs)


def test_profile_keeps_a_trap_and_the_embedders_lines():
    report = jitvm.profile(greeter(), imports={"ask": lambda: 7}, fuel=2)
    assert isinstance(report.trap, jitvm.OutOfFuel) and report.stats.dialect == "toy"
    assert "greet" in str(report) and "hello.toy:2: out of fuel" in str(report)


def test_trace_shows_steps_and_output_in_order():
    assert printed(jitvm.trace, greeter(), imports={"ask": lambda: 7}).split()[:6] == [
        *("hello.toy:1", "greet", "[]", "h\xe9", "hello.toy:2", "ask")
    ]
    xs = array("d", [1.5])
    assert printed(jitvm.trace, kernels(), ["at", 0, xs]).split()[-3:] == ["ret", "1", "[1.5]"]
    with pytest.raises(jitvm.OutOfFuel) as kept:
        printed(jitvm.trace, kernels(), ["dot", xs, xs], fuel=5)
    assert kept.value and not is_held(xs)


def test_debug_shows_arrays_and_undoes_stores():
    to, xs = array("h", [1, 2]), array("h", range(20))
    session = printed(jitvm.debug, kernels("i16"), ["add", to, 10, xs], commands="c\nlocals\nrestart\np to")
    assert "Trap: bad index: 2 is out of range for array to of length 2" in session
    assert "to = i16[2] [11, 13]\nxs = i16[20] [0, 1," in session and "15, ...]\nk = 10" in session
    assert session.endswith("to = i16[2] [1, 2]\n") and not is_held(to)


def test_debug_asks_for_commands(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("continue\n"))
    assert "returning 2.5." in printed(jitvm.debug, kernels(), ["at", 0, array("d", [2.5])])


@pytest.mark.parametrize("tool", ["profile", "trace", "debug"])
def test_a_wrong_call_is_explained(tool):
    for arguments, error, message in [
        (["kernels.jvb"], TypeError, "expected a Program"),
        ([kernels()], jitvm.LoadError, "no main function"),
        ([kernels(), "dot"], TypeError, "name and its arguments"),
        ([kernels(), ["dit"]], KeyError, "exports dot"),
        ([kernels(), ["at", 0, b""]], TypeError, "array of f64"),
    ]:
        with pytest.raises(error, match=message):
            getattr(jitvm, tool)(*arguments)
