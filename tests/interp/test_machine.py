"""The verifier's rules, and what the interpreter defines, on programs that no front end would make."""

import subprocess
import sys

import pytest

import jitvm
from interp.instructions import OPS
from interp.program import Function, Import, Instruction, Memory, Program, Variable
from tests.fuzz import campaign

MAIN = Function("main", 0, 0, (Variable("x"),))


def program(*code, functions=(MAIN,), **rest):
    return Program([Instruction(*row) for row in code], functions, main=0, **rest)


@pytest.mark.parametrize(
    "code, rest, problem",
    [
        ([("fly",), ("halt",)], {}, "unknown instruction"),
        ([("push", 1 << 63), ("halt",)], {}, "bad operand"),
        ([("push", True), ("halt",)], {}, "bad operand"),
        ([("jump", 1)], {}, "bad operand"),
        ([("global.get", 0), ("halt",)], {}, "bad operand"),
        ([("load", 0), ("halt",)], {}, "bad operand"),
        ([("switch", ())], {}, "bad operand"),
        ([("trap", "\ud800")], {}, "bad operand"),
        ([("push", 1)], {}, "runs off its end"),
        ([("local.get", 1), ("halt",)], {}, "has no local 1"),
        ([("local.get", 0), ("halt",)], {"functions": [MAIN, Function("bare", 0)]}, "'bare' has no local 0"),
        ([("nop",), ("jump", 1, 0)], {}, "must cost something"),
        ([("call", 0, 0), ("halt",)], {}, "must cost something"),
        ([("call", 0), ("call", 0, 0), ("halt",)], {}, "must cost something"),
        ([("nop", None, 0)] * 2000 + [("halt",)], {}, "in a row cost nothing"),
        ([("halt", None, -1)], {}, "costs 0 or 1"),
        ([("halt",)], {"functions": [Function("main", 1)]}, "starts outside"),
        ([("halt",)], {"functions": [MAIN._replace(locals=MAIN.locals * 50_001)]}, "the limit is 50,000"),
        ([("halt",)], {"memories": [Memory("m", 1, 1, b"ab")]}, "data <= size"),
        ([("halt",)], {"memories": [Memory("m", 8, 8, external=True)]}, "data <= size"),
        ([("halt",)], {"imports": [Import("f", (), ("i16",))]}, "unknown type"),
    ],
)
def test_the_verifier_refuses(code, rest, problem):
    with pytest.raises(jitvm.LoadError, match=problem):
        program(*code, **rest)


def test_fuel_stops_before_a_paid_instruction_and_never_among_free_ones():
    grouped = program(("push", 1), ("push", 2, 0), ("add", None, 0), ("push", 4), ("halt",))
    with pytest.raises(jitvm.OutOfFuel) as stop:
        jitvm.run(grouped, fuel=1)
    assert stop.value.result.stack == [3]
    assert jitvm.run(grouped, fuel=3).stats.instructions == 3


def test_a_trapping_instruction_is_counted_and_changes_nothing():
    with pytest.raises(jitvm.Trap, match="division by zero") as stop:
        jitvm.run(program(("push", 6), ("push", 0), ("div",), ("halt",)))
    assert (stop.value.result.stack, stop.value.result.stats.instructions) == ([6, 0], 3)


def test_roots_leave_out_locals_that_cannot_be_read_again():
    def roots(*afterwards):
        code = [("push", 7), ("local.set", 0), ("push", 5), ("push", 0), ("push", 4), ("roots", 0)]
        return jitvm.run(program(*code, *afterwards, ("halt",), memories=[Memory("m", 32, 32)])).stack[1]

    assert (roots(), roots(("local.get", 0))) == (1, 2)


def test_generated_programs_use_every_instruction():
    used = {i.op for seed in range(1500) for i in campaign.case("core", seed)[0].code}
    assert OPS.keys() - used == {"trap", "probe.visit", "probe.stack", "probe.depth"}


def test_interpreting_needs_no_llvmlite_and_imports_nothing_heavy():
    script = (
        "import sys, jitvm\n"
        "print(jitvm.run(jitvm.assemble('.func main\\npush 6\\nprint')).output, end='')\n"
        "print([*{'llvmlite', 'rich', 'ctypes', 'jitvm.tiers.engine'} & sys.modules.keys()])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "6\n[]\n"


def test_numbers_are_read_past_a_byte_order_mark_and_utf16_is_named():
    reader = program(("read",), ("halt",))
    assert jitvm.run(reader, input=" 42\r\n".encode("utf-8-sig")).stack == [42]
    with pytest.raises(jitvm.Trap, match="bad input: it is UTF-16"):
        jitvm.run(reader, input="42".encode("utf-16"))
