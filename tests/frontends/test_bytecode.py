"""The bytecode file holds a whole Program, and a bad one is a LoadError."""

import random
import zlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings

import jitvm
from interp.program import Instruction
from jitvm.frontends import bytecode
from jitvm.frontends.assembly import assemble
from tests.any_program import any_program

FROZEN = Path(__file__).parents[1] / "frozen"
DATA = (FROZEN / "format1.jvb").read_bytes()
BODY = DATA[bytecode.HEADER.size :]


def sealed(body, version=1):
    return bytecode.HEADER.pack(bytecode.MAGIC, version, zlib.crc32(body), len(body)) + body


def refusal(data):
    with pytest.raises(jitvm.LoadError) as caught:
        bytecode.read(data, "x.jvb")
    assert str(caught.value).startswith("x.jvb: ")
    return caught.value.message


def test_the_frozen_file_of_format_1_opens_whole_and_runs():
    program = jitvm.load(FROZEN / "format1.jvb")
    source = assemble((FROZEN / "format1.asm").read_text(encoding="utf-8"), "format1.asm")
    assert program.__getstate__() == source.__getstate__()
    result = jitvm.run(program, jit=False, input="8")
    assert (result.output, result.stack) == ("héllo\nhéllo\n4.0\n", [-(1 << 63), 0x7FF0_0000_0000_0123])
    with pytest.raises(jitvm.Trap, match=r'format1.asm:23:5: wrong way\n   23 \|     trap "wrong way"'):
        jitvm.run(program, jit=False, input="0")


@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(any_program())
def test_any_program_round_trips(program):
    program = program.replace(dialect="lovem")
    assert bytecode.read(bytecode.write(program), "x.jvb").__getstate__() == program.__getstate__()


def test_a_newer_version_says_so():
    assert "version 3 needs a newer jitvm" in refusal(sealed(BODY, 3))


def test_every_truncation_is_noticed():
    assert all("truncated" in refusal(DATA[:length]) for length in range(len(bytecode.MAGIC), len(DATA)))


def test_every_damaged_byte_is_noticed():
    for at in range(len(DATA)):
        assert refusal(DATA[:at] + bytes([DATA[at] ^ 1]) + DATA[at + 1 :])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"\xff" * 8 + b"\x7f", "too large"),
        (b"\0\0\0\xff\xff\x03", "too large"),
        (b"\xff" * 100, "has no end"),
        (BODY + b"\0", "more follows"),
        (BODY.replace(b"\x0bmemory.copy", b"\x0bprobe.visit"), "unknown instruction 'probe.visit'"),
        (BODY.replace(b"\x04text\x20\x40", b"\x04text\x41\x40"), "size <= maximum"),
    ],
    ids=lambda value: value[:12],
)
def test_a_right_checksum_does_not_excuse_a_wrong_body(body, words):
    assert words in refusal(sealed(body))


def test_a_huge_memory_is_refused_before_it_is_allocated():
    program = bytecode.read(bytecode.write(assemble(".memory m 1 << 40\n.func main", "m.asm")), "x.jvb")
    with pytest.raises(jitvm.LoadError, match="out of memory"):
        jitvm.run(program)


def test_probes_are_not_saved():
    program = assemble(".global g\n.func main", "p.asm")
    with pytest.raises(ValueError, match="probes"):
        bytecode.write(program.replace(code=[Instruction("probe.visit", 0), *program.code]))


def test_mutated_bodies_give_a_program_or_a_load_error():
    program = bytecode.read(DATA, "x.jvb").replace(sources=[jitvm.assemble(".func main").sources[0]])
    original = bytecode.write(program)[bytecode.HEADER.size :]
    chance, loaded = random.Random(1), 0
    for _ in range(3000):
        body, at = bytearray(original), chance.randrange(len(original))
        body[at : at + chance.choice([1, 1, 1, 0, 3])] = [chance.choice([0, 1, 2, chance.randrange(256)])]
        try:
            loaded += bool(bytecode.read(sealed(bytes(body)), "x.jvb").code)
        except jitvm.LoadError as error:
            assert str(error).startswith("x.jvb: ")
    assert 0 < loaded < 3000
