"""Every row of the instruction table has a lowering, and so a handler in the threaded interpreter."""

from interp.instructions import OPS
from jitvm.compiler.lowerings import CONTROL, LOWERINGS
from jitvm.compiler.threaded import control


def without_a_lowering(names):
    return [name for name in names if name not in LOWERINGS and name not in CONTROL]


def test_every_instruction_has_a_lowering():
    missing = without_a_lowering(OPS)
    assert not missing, f"no lowering for {', '.join(missing)}: add one in jitvm/compiler/lowerings/"


def test_a_new_row_is_not_taken_for_an_old_one():
    assert without_a_lowering(["f16.add", "add", "i32.load", "jz"]) == ["f16.add", "i32.load"]


def test_every_control_instruction_has_a_handler():
    missing = sorted(CONTROL - control.CONTROL.keys())
    assert not missing, f"no handler for {', '.join(missing)}: add one to jitvm/compiler/threaded/control.py"


def test_no_lowering_is_dead_or_doubled():
    assert {*LOWERINGS, *CONTROL} <= OPS.keys() and CONTROL.isdisjoint(LOWERINGS)
