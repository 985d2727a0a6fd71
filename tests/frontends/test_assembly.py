"""What assembly programs mean."""

import sys
from array import array

import pytest

import jitvm
from interp.instructions import INTERNAL, OPS, Operand
from interp.numeric import float_bits
from jitvm.frontends.assembly import assemble, looks_like_assembly


def run(text, **options):
    return jitvm.run(assemble(text, "test.asm"), jit=False, **options)


@pytest.mark.parametrize(
    ("written", "cell"),
    [
        ("1_000", 1000),
        ("007", 7),
        ("-0x10", -16),
        ("0xE+1", 15),
        ("0b101", 5),
        ("0o17", 15),
        ("0xFFFF_FFFF_FFFF_FFFF", -1),
        ("-9223372036854775808", -(1 << 63)),
        ("';'", 59),
        ("'\\''", 39),
        ("'\\xff'", 255),
        ("'€'", 0x20AC),
        ("2 + 3 * 4", 14),
        ("10 - 3 - 2", 5),
        ("(2 + 3) * -4", -20),
        ("-7 / 2", -3),
        ("1 << 3 + 1", 16),
        ("LATER * 2 // a comment", 42),
        ("1.5", float_bits(1.5)),
        (".5e+1", float_bits(5.0)),
        ("-0.0", -(1 << 63)),
        ("0x1.8p1", float_bits(3.0)),
        ("1.0 / 4", float_bits(0.25)),
        ("-inf", float_bits(float("-inf"))),
        ("nan", 0x7FF8 << 48),
        ("nan:0x1", 0x7FF0_0000_0000_0001),
        ("&main", 0),
    ],
)
def test_values(written, cell):
    assert run(f".func main\npush {written}\n.const LATER = 21").stack == [cell]


def test_every_public_instruction_assembles():
    spelt = {
        Operand.NONE: "",
        Operand.TEXT: '"x"',
        Operand.SIGNATURE: "1 -> 2",
        Operand.COUNTS: "1, 2",
        **dict.fromkeys(
            [Operand.INTEGER, Operand.FLOAT, Operand.SINGLE, Operand.ACCESS, Operand.NUMBER], "1"
        ),
    }
    public = [op for op in OPS.values() if op.group != INTERNAL]
    body = "\n".join(f"{op.name.upper()} {spelt.get(op.operand, 'x')}" for op in public)
    program = assemble(f".Global x\n.MEMORY x\n.import x\n.func x(x)\nx:\n{body}", "all.asm")
    assert [instruction.op for instruction in program.code[:-1]] == [op.name for op in public]


@pytest.mark.parametrize("ending", ["", "ret", ".end", "jump out\npush 9\nout:", "halt"])
def test_main_keeps_its_stack(ending):
    assert run(f".func main\npush 1\npush 2\n{ending}").stack == [1, 2]


def test_a_function_returns_only_its_results():
    text = ".func main\ncall two\ncall empty\n.func two -> i64, i64\npush 1\npush 2\npush 3\n.func empty"
    assert run(text).stack == [2, 3]


def test_labels_belong_to_their_function():
    program = assemble(".func main\nagain: call f\n.func f\njump again\nagain: a: ret", "test.asm")
    assert program.labels == {"again": 0, "f.again": 3, "a": 3}
    assert program.code[2].operand == 3


def test_exports_globals_imports_and_external_memory():
    program = assemble(
        """
        .memory xs external
        .global scale: f64 = 2, unused
        .import log(value: f64)
        .func first(offset: i32) -> f64 export
            local.get offset
            f64.load
            global.get scale
            f64.mul
            dup
            call log
        """,
        "test.asm",
    )
    logged = []
    vm = jitvm.VM(program, {"log": logged.append}, jit=False)
    vm.bind("xs", array("d", [1.0, 1.25]))
    assert (vm.call("first", 8), logged, program.main) == (2.5, [2.5], None)


def test_data_is_aligned_and_named():
    program = assemble(
        """
        .memory m max 100
        .string s = "é\\xff", 0, 1
        .data pair: i16[3] = -1,   ; more follow

            0x102
        .data x: f32 = 1
        .data rest: i64[2]
        .func main
            push s.size
            push pair
            push pair.count
            push x
            push rest
            memory.size
            memory.room
        """,
        "test.asm",
    )
    assert program.memories[0].data == b"\xc3\xa9\xff\0\1\0\xff\xff\2\1\0\0\0\0\x80\x3f"
    assert jitvm.run(program, jit=False).stack == [5, 6, 3, 12, 16, 32, 68]


def test_a_large_array_takes_no_room_in_the_program():
    (memory,) = assemble('.string s = "x"\n.data big: i8[1 << 39]\n.func main', "test.asm").memories
    assert (memory.data, memory.size) == (b"x", (1 << 39) + 1)


def test_free_instructions_are_not_counted():
    assert run(".func main\npush 1\n+ push 2\n+ add\n+ ret").stats.instructions == 1


CLEAN = '.func main\n\tpush -5\n\twrite\n\twrite.text "a\u00a0\u2013;#  1"\n'


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("\t", "\u00a0\u200b").replace(" -", "\u00a0\u2212").encode(),
        CLEAN.replace(".func", ".FUNC").replace("push", "Push").encode(),
        f"```asm\n{CLEAN}```\n".encode(),
        "".join(f"{n:3} {line}\n" for n, line in enumerate(CLEAN.split("\n"), 1)).encode(),
    ],
)
def test_files_as_people_save_them(saved):
    assert jitvm.run(jitvm.assemble(saved), jit=False).output == "-5a\u00a0\u2013;#  1"


@pytest.mark.parametrize(
    "text",
    [".func main", "; x\n  .FUNC f(a)", "12 .func main", ".func add(a, b)", '.func "a b"', ".func printer"],
)
def test_a_function_marks_assembly(text):
    assert looks_like_assembly(text)


@pytest.mark.parametrize(
    "text",
    [
        ".func\npush 1",
        ".func push -1",
        ".func return",
        ".func print # it",
        ".func jump .a",
        "; .func main",
        ".funcs a",
    ],
)
def test_a_hybrid_label_does_not(text):
    assert not looks_like_assembly(text)


def test_work_grows_linearly():
    def calls(functions):
        text = "".join(f".global g{n}\n.func f{n}\na: push {n}\njz a\ncall f0\n" for n in range(functions))
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            assemble(text, "test.asm")
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(1000) < 10.5 * calls(100)
