"""Every row of the instruction table has a case in the interpreter, and an underflow says what went wrong."""

import inspect
import re

import pytest

import jitvm
from interp.cases import CALL_CASES, CASES
from interp.decoding import case_of
from interp.instructions import OPS
from interp.interpreter import Interpreter

INLINE = set(re.findall(r'op == "([\w.]+)"', inspect.getsource(Interpreter.run)))


def without_a_case(ops):
    return [op.name for op in ops if case_of(op) not in INLINE | set(CASES)]


def test_every_instruction_has_a_case():
    missing = without_a_case(OPS.values())
    assert not missing, f"no interpreter case for {', '.join(missing)}: add one to interp/cases.py"


def test_a_new_row_would_be_named():
    rows = [OPS[name]._replace(name=f"new.{name}") for name in ("dup", "call", "global.get")]
    assert without_a_case(rows) == ["new.dup", "new.call", "new.global.get"]


def test_no_case_is_dead_or_doubled():
    assert {*INLINE, *CASES} == set(map(case_of, OPS.values())) and set(CALL_CASES) <= set(OPS)
    assert not INLINE & set(CASES)


@pytest.mark.parametrize(
    ("dialect", "text", "said"),
    [
        ("jitvm", ".func main|push 1|add", "add needs 2 cells, and the stack has 1"),
        ("jitvm", ".func f(a, b)|.func main|call f", "call needs 2 cells, and the stack has 0"),
        ("vm3", "DEC", "DEC needs 1 cell, and the stack has 0"),
        ("vm3", "SET 1|LSH", "LSH needs 2 cells, and the stack has 1"),
        ("vm4", "JZ 0", "JZ needs 1 cell, and the stack has 0"),
        ("lab4", "ALLOC", "needs 1 cell, and the stack has 0"),
        ("lovem", "push_u8 3|call f|f: fin", "passes 3 cells, and the frame has 0"),
        (
            "jitvm",
            ".func twice(n)|local.get n|dup|add|.func main|push 4|call twice|print",
            "twice leaves 1 cell but returns none: declare its results, as in .func twice(...) -> i64",
        ),
        ("jitvm", ".func f -> i64|push 1|push 2|.func main|call f|add", ".func f -> i64, i64"),
        ("jitvm", ".func f|.func main|call f|print", "print needs 1 cell, and the stack has 0"),
        ("jitvm", ".func f(n)|dup|.func main|push 1|call f", "push one with local.get n"),
        ("jitvm", ".func f|dup|.func main|push 1|call f", "give it parameters: .func f(a, b)"),
        ("jitvm", ".func f -> i64|.func main|call f", "f must leave the results that it declares"),
    ],
)
def test_an_underflow_says_what_went_wrong(dialect, text, said):
    with pytest.raises(jitvm.Trap, match="stack underflow: ") as caught:
        jitvm.run(jitvm.assemble(text.replace("|", "\n"), dialect), jit=False)
    assert caught.value.message.endswith(said)
