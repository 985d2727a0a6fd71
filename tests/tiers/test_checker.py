"""The checkers must see a wrong lowering, say what differs, and save a file that shows it again."""

import subprocess
import sys
import tempfile

import pytest

import jitvm
from jitvm import reproducer
from jitvm.compiler.backend.runtime import runtime
from jitvm.compiler.threaded import decode, layout, linking
from jitvm.compiler.translate.operands import _ROWS
from jitvm.tiers import checker
from jitvm.vm import machine_of
from tests.guest import BALLAST

SHIFTING = """\
.global g
.memory m 8
.func main
    .local i, x
top:
{}
    local.get i
    push 1
    add
    local.tee i
    push 3000
    lt
    jnz top
    local.get x
"""
WRONG_VALUE = "push -16\nlocal.get i\npush 0\nmul\npush 1\nadd\nshr\n"
KEEP = "local.get x\nlocal.get x\nsub\nadd\nlocal.set x"


@pytest.fixture
def wrong_shift(monkeypatch, tmp_path):
    monkeypatch.setitem(_ROWS, "shr", _ROWS["shr_u"])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.mark.parametrize("check", [True, "spot"])
@pytest.mark.parametrize(
    "body, what",
    [
        (WRONG_VALUE + KEEP, "local x of main"),
        (WRONG_VALUE + "global.set g", "global g"),
        ("push 0\n" + WRONG_VALUE + "store", "byte 7 of memory m"),
        (WRONG_VALUE, "stack cell 999"),
        (WRONG_VALUE + "print", "byte 0 of the output"),
    ],
)
def test_a_wrong_lowering_is_a_mismatch(wrong_shift, body, what, check):
    with pytest.raises(jitvm.Mismatch, match=f"disagree about ({what})"):
        jitvm.run(jitvm.assemble(SHIFTING.format(body)), check=check)


def test_a_mismatch_names_the_region_and_both_sides_and_can_be_replayed(wrong_shift, monkeypatch, capsys):
    with pytest.raises(jitvm.Mismatch) as caught:
        jitvm.run(jitvm.assemble(SHIFTING.format(WRONG_VALUE + KEEP), name="shift.asm"), check=True)
    text = str(caught.value)
    assert text.startswith("shift.asm:6:")
    assert f"native code: {2**63 - 8}\n  interpreter: -8" in text
    assert reproducer.main([caught.value.reproducer]) == 3
    assert "local x of main" in capsys.readouterr().err
    monkeypatch.undo()
    assert reproducer.main([caught.value.reproducer]) == 0
    assert reproducer.main([__file__]) == 2


@pytest.mark.parametrize("check", [True, "spot"])
def test_a_wrong_handler_is_a_mismatch_and_can_be_replayed(monkeypatch, tmp_path, check):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    program = jitvm.assemble(SHIFTING.format(WRONG_VALUE + KEEP) + BALLAST)
    with monkeypatch.context() as patch:
        linked = linking.interpreter(runtime(False, False), cached=True, ops=None)  # made while still right
        patch.setitem(layout.SAME_AS, "shr", "shr_u")
        patch.setattr(linked, "choices", decode.Choice((), linked.choices.offsets, {}))
        machine_of(jitvm.VM(program, cache=False)).tiering.start(threaded=True)
        with pytest.raises(jitvm.Mismatch, match=f"native code: {2**63 - 8}") as caught:
            (vm := jitvm.VM(program, check=check, cache=False)).run()
        assert vm.stats.native_instructions > vm.stats.regions == 0
        assert reproducer.main([caught.value.reproducer]) == 3
    assert reproducer.main([caught.value.reproducer]) == 0


@pytest.mark.parametrize("flag", ["--check", "--spot-check"])
def test_the_command_exits_3_and_prints_no_wrong_output(tmp_path, flag):
    (tmp_path / "shift.asm").write_text(SHIFTING.format(WRONG_VALUE + "print"))
    planted = (
        "import sys, tempfile, jitvm.cli, jitvm.compiler.translate.operands as o\n"
        "o._ROWS['shr'] = o._ROWS['shr_u']; tempfile.tempdir = '.'; sys.exit(jitvm.cli.main())"
    )
    command = [sys.executable, "-c", planted, "run", flag, "shift.asm"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, set(done.stdout.split())) == (3, {"-8"})
    assert done.stderr.startswith("shift.asm:6:")


def test_input_and_host_functions_run_once():
    calls = []
    program = jitvm.assemble(".import note(i64)\n" + SHIFTING.format("push 1\ndrop\nread\ncall note"))
    result = jitvm.run(
        program, check=True, imports={"note": calls.append}, input=" ".join(map(str, range(3000)))
    )
    assert calls == list(range(3000))
    assert result.stats.native_instructions > 0


@pytest.mark.parametrize("spacing, least, most", [(0.001, 2, 1000), (10**6, 1, 1)])
def test_spot_checks_take_the_first_slice_and_then_others_as_time_allows(monkeypatch, spacing, least, most):
    starts = []
    check_slice = checker.Checker.check_slice

    def recording(self, *arguments):
        starts.append(self.state.cells[checker.COUNT])
        check_slice(self, *arguments)

    monkeypatch.setattr(checker.Checker, "check_slice", recording)
    monkeypatch.setattr(checker.SpotChecker, "SPACING", spacing)
    body = "local.get x\npush 31\nmul\nlocal.get i\nxor\nlocal.set x"
    result = jitvm.run(
        jitvm.assemble(SHIFTING.format(body).replace("3000", "3000000" if most == 1 else "300000")),
        check="spot",
        threshold=1000,
    )
    assert least <= len(starts) <= most
    assert result.stats.native_instructions > 0.9 * result.stats.instructions
