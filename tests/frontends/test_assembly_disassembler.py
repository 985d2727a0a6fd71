"""Disassembled text assembles to the same program."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings

import jitvm
from jitvm.frontends.assembly import disassemble
from tests.any_program import any_program, essence

EXAMPLES = Path(__file__).parents[2] / "examples"


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(any_program())
def test_any_program_round_trips(program):
    assert essence(jitvm.assemble(disassemble(program))) == essence(program)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.asm")), ids=lambda path: path.name)
def test_examples_round_trip(path):
    program = jitvm.load(path)
    assert essence(jitvm.assemble(disassemble(program))) == essence(program)


@pytest.mark.parametrize(
    ("dialect", "text"),
    [
        ("vm3", "f:\nLD 1\nINC\nRET\nSTART:\nCALL :f\nPRINT\nHALT"),
        ("lab4", "PUSH 3\nCALL f\nALLOC\nHALT\nf: DUP\nMUL\nRET"),
        ("lovem", "push_u8 4\npush_u8 1\ncall f\nout\nfin\nf: dup\nmul\nret"),
    ],
)
def test_a_classic_program_runs_the_same_as_assembly(dialect, text):
    program = jitvm.assemble(text, dialect)
    again = jitvm.assemble(disassemble(program))
    assert essence(again) == essence(program)
    assert jitvm.run(again, jit=False).output == jitvm.run(program, jit=False).output != ""


def test_the_listing_has_names_and_source_lines():
    text = disassemble(jitvm.assemble(".func f(n: i32) -> i64 export\nagain: local.get n ; \tabc\njnz again"))
    assert [" ".join(line.split()) for line in text.split("\n")[2:6]] == [
        ".func f(n: i32) -> i64 export",
        "again:",
        "local.get n ; 2: again: local.get n ; abc",
        "jnz again ; 3: jnz again",
    ]
