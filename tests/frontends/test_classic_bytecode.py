"""Listings of classic programs, and the originals' own bytecode."""

import random

import pytest

import jitvm
from jitvm.frontends import bytecode
from jitvm.frontends.classic import NAMES, listing, raw_bytecode
from tests.fuzz.classic import generate


@pytest.mark.parametrize(
    ("dialect", "text", "code"),
    [
        ("vm3", "L: SET -2 JPZ :L HALT", b"27,-2,12,0,8"),
        ("lab4", "PUSH -2\nL: JMP L", b"\x01\xfe\xff\xff\xff\x20\x05\0\0\0"),
        ("hybrid", "push 4294967294\n.l jumpif .l", b"\0\xff\xff\xff\xfe\x05\0\0\0\x05"),
        ("lovem", "local a\nl: load x\nstore y\nload_l a\ngoto l", b"\x05\0\x04\x01\x07\0\x20\xff\xf7"),
    ],
)
def test_raw_bytecode_and_back(dialect, text, code):
    assert raw_bytecode(jitvm.assemble(text, dialect)) == code
    assert raw_bytecode(jitvm.assemble(listing(jitvm.assemble(code, dialect)), dialect)) == code


@pytest.mark.parametrize(
    ("dialect", "text", "reason"),
    [
        ("vm3", "SWAP", "no opcode"),
        ("hybrid", "push -1", "unsigned"),
        ("vm4", "HALT", "no bytecode"),
        ("regvm", "PRINT A", "no bytecode"),
        ("jitvm", ".func main\nhalt\n.end", "not one for a classic machine"),
    ],
)
def test_what_bytecode_cannot_hold_is_refused(dialect, text, reason):
    program = jitvm.assemble(text, dialect)
    with pytest.raises(jitvm.LoadError, match=reason):
        raw_bytecode(program)


@pytest.mark.parametrize(
    ("dialect", "text", "warning"),
    [("vm3", "NOP START: HALT", "no start address"), ("hybrid", "load 32", "line 1 will trap")],
)
def test_bytecode_that_will_run_differently_comes_with_a_warning(dialect, text, warning):
    warnings = []
    raw_bytecode(jitvm.assemble(text, dialect), warnings.append)
    assert [warning in line for line in warnings] == [True]


def test_listing_shows_addresses_and_hidden_instructions():
    lines = listing(jitvm.assemble("[0x20, 0, 1, 0x02, 0xff, 0x77]", "lovem")).splitlines()
    assert [" ".join(line.split()) for line in lines] == [
        "goto 4 # 0",
        "push_u8 255 # 3",
        "# fin at 4, inside an operand",
        "(unknown opcode 119) # 5",
    ]


@pytest.mark.parametrize("dialect", NAMES)
def test_a_listing_is_the_same_program(dialect):
    texts = [s for seed in range(20) if isinstance(s := generate(random.Random(seed), dialect), str)]
    assert texts
    for text in texts:
        program = jitvm.assemble(text, dialect)
        again = jitvm.assemble(listing(program), dialect)
        assert [i[:3] for i in again.code] == [i[:3] for i in program.code]


@pytest.mark.parametrize("source", [b"\x01\x07\0\0\0\xff\x77\x01\x02", b"PUSH 7 ; seven\nHALT"])
def test_a_jitvm_file_keeps_the_original(source):
    program = jitvm.assemble(source, "lab4")
    saved = jitvm.assemble(bytecode.write(program))
    assert (listing(saved), raw_bytecode(saved)) == (listing(program), raw_bytecode(program))


@pytest.mark.parametrize("dialect", ["lab4", "hybrid", "lovem"])
def test_any_bytes_load_and_come_back(dialect):
    rng = random.Random(dialect)
    for _ in range(100):
        code = b"\x01" + bytes(rng.choices([*range(9), 0, 0, 0, 0x20, 0x21, 0x27, 0x40, 0x60, 0xFF], k=30))
        assert raw_bytecode(jitvm.assemble(code, dialect)) == code
