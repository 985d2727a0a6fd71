"""Programs for other solutions to lab4's assignment."""

import pytest

import jitvm
from jitvm.frontends import classic


def load(text):
    return jitvm.assemble(text.replace("|", "\n"))


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("# a sum|PUSH 4|PUSH 5|ADD", 9),
        ("// a product|PUSH 4|PUSH 5|MUL", 20),
        ("PUSH -7|PUSH 3|MOD", -1),
        ("PUSH 2|PUSH 9|SWAP|SUB", 7),
        ("PUSH 6|PUSH 3|AND|PUSH 8|OR|PUSH 15|XOR", 5),
        ("PUSH 5|NOT", -6),
        ("PUSH 3|PUSH 31|SHL|PUSH 30|SHR", -2),
        (".line 1|PUSH 1|JMP on|.line 2|PUSH 2|on:|.line 3|DUP|ADD", 2),
        ("push 1|push 2|swap|mod", 0),
    ],
)
def test_the_answer_is_shown(text, answer):
    program = load(text + "|HALT")
    assert jitvm.run(program, jit=False).output == f"Top of stack: {answer}\n"
    assert jitvm.assemble(classic.listing(program), "lab4").dialect == "lab4"


def test_peekprint_keeps_the_cell():
    assert jitvm.run(load("PUSH 3|PEEKPRINT|HALT"), jit=False).output == "3\nTop of stack: 3\n"


@pytest.mark.parametrize(
    ("text", "dialect"),
    [
        ("; prints|PUSH 7|PUSH 2|MOD|PRINT|HALT", "hybrid"),
        ("# prints|PUSH 7|PRINT|HALT", "hybrid"),
        ("push 7|halt", "hybrid"),
        ("LOAD 0|LOAD 1|SWAP|OR|PRINT|HALT", "vm3"),
        ("PUSH, 1,|HALT", "vm4"),
    ],
)
def test_another_dialects_program_stays_its_own(text, dialect):
    assert load(text).dialect == dialect


def test_faults_are_told_in_lab4s_terms():
    with pytest.raises(
        jitvm.LoadError, match=r":5:1: unknown instruction 'SWOP' in lab4; did you mean 'SWAP'"
    ):
        load(".line 1|PUSH 1|PUSH 2|XOR|SWOP|HALT")
    with pytest.raises(jitvm.Trap, match="bad shift"):
        jitvm.run(load("PUSH 1|PUSH 32|SHL|HALT"), jit=False)
    with pytest.raises(jitvm.LoadError, match="no opcode"):
        classic.raw_bytecode(load("PUSH 1|NOT|HALT"))
