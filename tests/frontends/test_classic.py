"""What each classic machine does, rule by rule. In a program, `|` stands for a line end."""

from pathlib import Path

import pytest

import jitvm
from interp.program import Source
from jitvm import frontends
from jitvm.frontends.classic import content_of
from jitvm.frontends.classic.lowering import Lowering

MIN32 = -(2**31)
MIN64_HYBRID = "push -2147483648|push 65536|mul|push 65536|mul"
MIN64_LOVEM = "push_u8 128|" + "push_u8 16|mul|" * 14


def load(dialect, source):
    return jitvm.assemble(source.replace("|", "\n") if isinstance(source, str) else source, dialect)


# fmt: off
RESULTS = [
    ("vm3", "SET 2147483647 INC PRINT SET -7 SET 2 MOD PRINT SET 3 SET 5 SUB PRNT HALT", f"{MIN32}|-1|-2"),
    ("vm3", "SET -8 SET 1 RSH PRINT SET 1 SET 31 LSH PRINT HALT", f"-4|{MIN32}|"),
    ("vm3", "SET 6 SET 3 AND PRNT SET 6 SET 3 OR PRNT SETZ EQZ PRNT SET 1 DEC PRNT NA NOP HALT", "2710"),
    ("vm3", "SET 1 SET 2 OVER PRNT PRNT PRNT HALT", "212"),
    ("vm3", "SET 1 SET 2 SET 3 ROT TWODUP SWAP PRNT PRNT PRNT PRNT PRNT HALT", "31132"),
    ("vm3", "SET 1 STORE 8191 SET 2 STARG 8191 LOAD 8191 PRNT LDARG 8191 PRNT LD 255 PRNT HALT", "120"),
    ("vm3", "set R7 prnt SET 4. PRNT SET :E PRNT SET E PRNT SET r2 PRNT E: HALT", "7415152"),
    ("vm3", "NOP CALL F PRINT HALT F: RET", "3|"),
    ("vm3", "SET 9 CALL F PRINT HALT F: CALL G RET G: DROP RET", "2|"),
    ("vm3", "SET 9 CALL F PRINT PRINT HALT F: DROP RET", "0|9|"),
    ("vm3", "CALL F PRINT HALT F: DROP DROP SET 5 RET", "5|"),
    ("vm3", "SET 4 ST 0 CALL F CALL F PRNT LD 0 PRNT HALT F: LD 0 SET 8 ST 0 RET", "04"),
    ("vm3", "SET 1 PRINT|START: SET 2 PRINT HALT", "2|"),
    ("vm3", "SETZ JPNZ 999 SET 1 PRINT HALT LD -1 JP -4", "1|"),
    ("vm3", "27,5,99,-3,23,8", "5|"),
    ("vm3", "10,3,27,28,23,8", "0|"),
    ("vm3", "27,7,25,2,0,23,8", "7|"),
    ("vm3", "int words[] = {27, 1, 23, 8};", "1|"),
    ("vm4", "PUSH 1 PUSH 2 PUSH 3 CALL 3 f CRET PRINT CRET PRINT HALT f: LD 2 PRINT LD 0 LD 1 SUB RET",
     "PRINT: 1|PRINT: 1|PRINT: 1|"),
    ("vm4", "PUSH 7 CALL -1 f PRINT CRET PRINT HALT f: PUSH 5 CRET LD 0 ADD RET", "PRINT: 7|PRINT: 0|"),
    ("vm4", "PUSH 4 PUSH 5 CALL 2 f PUSH 6 CALL 1 f HALT f: LD 1 PRINT LD 9 RET", "PRINT: 4|PRINT: 0|"),
    ("vm4", "PUSH, -1, JZ, 5, HALT, PUSH, 1, JZ, 4, PUSH, 3, PRINT, HALT", "PRINT: 3|"),
    ("vm4", "CALL 0 f POP f: HALT", ""),
    ("vm4", "PUSH 1 PRINT START: HALT", "PRINT: 1|"),
    ("regvm", "mov a, 2147483647|ADD A 1|PRINT A|PRINT D", f"Register A: {MIN32}|Register D: 0|"),
    ("regvm", "JZ 9|SUB A 0|MOV A 5|JZ 5|PRINT B|# not counted||PRINT A", "Register A: 5|"),
    ("regvm", "MOV C 3|CMP 3 C|JZ 99|PRINT C", ""),
    ("regvm", "MOV A 65536|MUL A A|JZ 4|PRINT A", ""),
    ("lab4", "HALT", "Stack empty|"),
    ("lab4", "PUSH -7|PUSH 2|DIV|PRINT|PUSH 1|PUSH 2|CMP|HALT", "-3|Top of stack: 1|"),
    ("lab4", "PUSH 4|CALL F|F: HALT", "Top of stack: 4|"),
    ("lab4", "PUSH 1|PUSH 2|CALL F|HALT|F:|ADD|RET", "Top of stack: 3|"),
    ("lab4", "PUSH E|E: HALT", "Top of stack: 5|"),
    ("lab4", "PUSH 9|STORE 66559|PUSH 8|STORE 1023|LOAD 66559|LOAD 1023|SUB|HALT", "Top of stack: 1|"),
    ("lab4", "PUSH 2|ALLOC|PRINT|PUSH 0|ALLOC|PRINT|LOAD 1025|PRINT|LOAD 1030|PRINT|LOAD 1024|HALT",
     "1027|1032|-1|0|Top of stack: 2|"),
    ("lab4", "PUSH 65533|ALLOC|STORE 0|PUSH 7|STORE 1027|PUSH 1028|PUSH 1027|ALLOC|PRINT|LOAD 1027|HALT",
     "1027|Top of stack: 7|"),
    ("lab4", "PUSH 65530|ALLOC|POP|PUSH 0|ALLOC|HALT", "Top of stack: 66560|"),
    ("lab4", "PUSH 1|ALLOC|POP|PUSH 1|ALLOC|POP|PUSH 65533|ALLOC|POP|PUSH 1031|PUSH 1|ALLOC|HALT",
     "Top of stack: 1027|"),
    ("lab4", bytes([0x20, 6, 0, 0, 0, 0x01, 0xFF, 0, 0, 0]), "Stack empty|"),
    ("hybrid", "push 4294967295|print|push -7|push 2|mod|print|load 255|print", "4294967295|-1|0|"),
    ("hybrid", "push -1|jumpif .X|push -1|jumpifnot .x|halt|.x push 1|print|return|print", "1|"),
    ("hybrid", "push 1|call .f|print|jump 999|.f|push 1|neq|return", "0|"),
    ("hybrid", "call 5", ""),
    ("hybrid", "[0, 255, 255, 255, 255, 6]", "4294967295|"),
    ("hybrid", "[0,0,0,0,1, 5,0,0,0,12, 6, 7, 0,0,0,0,9, 0,0,0,0,1, 5,10]", "9|"),
    ("hybrid", "[0, 1]", ""),
    ("lovem", "push_u8 0xF_f|push_u8 0b1_0|push_u8 0o7|out|out|out|fin",
     "Out: 7 (@4)|Out: 2 (@5)|Out: 255 (@6)|"),
    ("lovem", "push_u8 1|push_u8 2|rot|sub|out|load x|out|fin", "Out: 1 (@5)|Out: 0 (@7)|"),
    ("lovem", "push_u8 3|push_u8 4|push_u8 2|call f|out|out|fin|f:local a|local b|"
     "load_l a|swap_l b|store_l a|ret", "Out: 3 (@9)|Out: 4 (@10)|"),
    ("lovem", "local a|local|local b|push_u8 6|push_u8 7|load_l b|out|fin", "Out: 6 (@4)|"),
    ("lovem", f"{MIN64_LOVEM}push_u8 1|sub|out|fin", f"Out: {2**63 - 1} (@32)|"),
    ("lovem", "push_u8 0|ifge a|out|a: push_u8 0|ifle b|out|b: push_u8 0|iflt a|push_u8 0|ifgt a|fin", ""),
    ("lovem", "let p = [op::PUSH_U8, 9 as u8, op::store, 255, 5, 0xff, op::OUT, op::FIN,];", "Out: 9 (@4)|"),
    ("lovem", "[0x20, 0, 1, 0x02, 0xff, 0x77]", ""),
]

TRAPS = [
    ("vm3", "SET 1|ADD", "stack underflow", 2),
    ("vm3", f"SET {MIN32}|SET -1|MOD", "integer overflow", 3),
    ("vm3", "SET 1|SETZ|MOD", "division by zero", 3),
    ("vm3", "SET 1|SET 32|LSH", "bad shift", 3),
    ("vm3", "SET 1|SET -1|RSH", "bad shift", 3),
    ("vm3", "NOP|LD 256", "bad address", 2),
    ("vm3", "LOAD 8192", "bad address", 1),
    ("vm3", "SETZ|STARG -1", "bad address", 2),
    ("vm3", "SETZ|RET", "bad return", 2),
    ("vm3", "NOP|JP 2|HALT", "bad jump", 2),
    ("vm3", "JP 3", "bad jump", 1),
    ("vm3", "CALL -1|HALT", "bad jump", 1),
    ("vm3", "JP 2", "end of program", None),
    ("vm3", "CALL E|E:", "end of program", None),
    ("vm3", "28,27", "end of program", None),
    ("vm3", "F: CALL F", "stack overflow", None),
    ("vm4", "PUSH 1|CALL 0 f|f: POP", "stack underflow", 3),
    ("vm4", "CALL 0 f|f: RET", "stack underflow", 2),
    ("vm4", "PUSH 1|CALL 2 f|f: HALT", "stack underflow", 2),
    ("vm4", "PRINT", "stack underflow", 1),
    ("vm4", "CALL 11 f|f: HALT", "bad address", 1),
    ("vm4", "PUSH 1|RET", "bad return", 2),
    ("vm4", "PUSH 1|PUSH 1|CALL 2 99|HALT", "bad jump", 3),
    ("regvm", "MOV A 1|JMP -1", "bad jump", 2),
    ("lab4", f"PUSH {MIN32}|PUSH -1|DIV", "integer overflow", 3),
    ("lab4", "RET", "bad return", 1),
    ("lab4", "LOAD 66560", "bad address", 1),
    ("lab4", "INPUT", "bad input", 1),
    ("lab4", "PUSH 1|POP|ALLOC", "stack underflow", 3),
    ("lab4", "PUSH -1|ALLOC", "bad size", 2),
    ("lab4", "PUSH 65534|ALLOC", "heap overflow", 2),
    ("lab4", "PUSH 2147483647|ALLOC", "heap overflow", 2),
    ("lab4", "PUSH 1027|PUSH 65533|ALLOC|POP|CALL F|F: PUSH 0|ALLOC", "heap overflow", 7),
    ("lab4", "PUSH 1|JNZ 1", "bad jump", 2),
    ("lab4", "[1, 0, 0]", "end of program", None),
    ("lab4", "[0x77]", "bad opcode", None),
    ("hybrid", f"{MIN64_HYBRID}|push 1|sub", "integer overflow", 7),
    ("hybrid", f"{MIN64_HYBRID}|push -1|mod", "integer overflow", 7),
    ("hybrid", "load 256", "bad address", 1),
    ("hybrid", "[2, 0, 0, 0, 32]", "bad address", None),
    ("hybrid", "[8]", "bad opcode", None),
    ("hybrid", "jump -1", "bad jump", 1),
    ("hybrid", "jump 1", "bad jump", 1),
    ("lovem", "out", "stack underflow", 1),
    ("lovem", "push_u8 1|push_u8 0|call f|f: pop", "stack underflow", 4),
    ("lovem", "push_u8 1|call f|f: fin", "stack underflow", 2),
    ("lovem", "ret", "bad return", 1),
    ("lovem", "push_u8 0|call f|f: push_u8 1|ret", "bad return", 4),
    ("lovem", "local a|load_l a", "bad address", 2),
    ("lovem", "local a|push_u8 1|store_l a", "bad address", 3),
    ("lovem", "local a|push_u8 1|swap_l a", "bad address", 3),
    ("lovem", f"{MIN64_LOVEM}push_u8 0|push_u8 1|sub|mod", "integer overflow", 33),
    ("lovem", "goto end|end:", "bad jump", 1),
    ("lovem", "nop", "end of program", None),
    ("lovem", "[0x20, 0xff, 0xf0]", "bad jump", None),
    ("lovem", "[0x20, 0]", "end of program", None),
]

REFUSALS = [
    ("vm3", "NOP|DIV", "unknown instruction", 2),
    ("vm3", "SET|L: 1", "bad operand", 1),
    ("vm3", "SET|halt", "bad operand", 1),
    ("vm3", "NOP|SET", "bad operand", 2),
    ("vm3", "NOP|ADD 1", "bad operand", 2),
    ("vm3", "L: NOP|:L", "bad operand", 2),
    ("vm3", "SET 2147483648", "bad operand", 1),
    ("vm3", "SET 0x10", "bad operand", 1),
    ("vm3", "SET 1.5", "bad operand", 1),
    ("vm3", "SET " + "9" * 5000, "bad operand", 1),
    ("vm3", "loop: NOP|JP :LOOP", "undefined label", 2),
    ("vm3", "NOP|: NOP", "bad label", 2),
    ("vm3", "27,|4294967296", "bad operand", 2),
    ("vm3", "NOP|/* HALT", "never ends", 2),
    ("vm4", "PUSH 1.", "bad operand", 1),
    ("vm4", "PUSH R1", "undefined label", 1),
    ("vm4", "CALL 1|HALT", "bad operand", 1),
    ("vm4", "ALLOC 1", "unknown instruction", 1),
    ("regvm", "MOV 1 A", "bad operand", 1),
    ("regvm", "PRINT 1", "bad operand", 1),
    ("regvm", "JMP A", "bad operand", 1),
    ("regvm", "ADD A 1 2", "bad operand", 1),
    ("regvm", "top: MOV A 1", "unknown instruction", 1),
    ("lab4", "PUSH|1", "bad operand", 1),
    ("lab4", "ADD HALT", "bad operand", 1),
    ("lab4", "[1,|256]", "bad operand", 2),
    ("lab4", "[1,,2]", "bad operand", 1),
    ("hybrid", "push 4294967296", "bad operand", 1),
    ("hybrid", ".a|jump a", "bad operand", 2),
    ("hybrid", ".a|push .a", "bad operand", 2),
    ("hybrid", "jump .1", "undefined label", 1),
    ("hybrid", ". halt", "bad label", 1),
    ("lovem", "nop|1st: nop", "bad label", 2),
    ("lovem", "two words: nop", "bad label", 1),
    ("lovem", "a" * 33 + ":", "bad label", 1),
    ("lovem", "a:|a:", "duplicate label", 2),
    ("lovem", "goto 3", "bad operand", 1),
    ("lovem", "push_u8 -1", "bad operand", 1),
    ("lovem", "push_u8 0x100", "bad operand", 1),
    ("lovem", "load 3", "bad operand", 1),
    ("lovem", "local a|local a", "bad operand", 2),
    ("lovem", "local a|local|load_l a", "bad operand", 3),
    ("lovem", "|".join(f"load g{n}" for n in range(256)), "bad operand", 256),
    ("lovem", "goto far|" + "nop|" * 32768 + "far: fin", "bad operand", 1),
    ("lovem", "[op::SWAP]", "unknown instruction", 1),
]
# fmt: on


def short(value):
    return str(value)[:40]


@pytest.mark.parametrize(("dialect", "source", "output"), RESULTS, ids=short)
def test_result(dialect, source, output):
    assert jitvm.run(load(dialect, source), jit=False, fuel=1000).output == output.replace("|", "\n")


@pytest.mark.parametrize(("dialect", "source", "words", "line"), TRAPS, ids=short)
def test_trap(dialect, source, words, line):
    program = load(dialect, source)
    with pytest.raises(jitvm.Trap, match=words) as caught:
        jitvm.run(program, jit=False, fuel=10_000, limits=jitvm.Limits(call_depth=1000))
    assert line in (None, caught.value.location.line)
    assert caught.value.result.output == ""


@pytest.mark.parametrize(("dialect", "source", "words", "line"), REFUSALS, ids=short)
def test_refusal(dialect, source, words, line):
    with pytest.raises(jitvm.LoadError, match=words) as caught:
        load(dialect, source)
    assert caught.value.location.line == line


@pytest.mark.parametrize(
    ("dialect", "source", "instructions"),
    [
        ("vm3", "CALL F HALT F: INC RET", 4),
        ("vm4", "PUSH 1 PUSH 2 CALL 2 f HALT f: LD 0 RET", 6),
        ("regvm", "ADD A 1|PRINT A", 2),
        ("regvm", "JMP 7", 1),
        ("lab4", "PUSH 1|ALLOC|HALT", 3),
        ("hybrid", "push 1|jumpif 99", 2),
        ("lovem", "push_u8 0|call f|fin|f: ret", 4),
    ],
)
def test_fuel_counts_the_users_instructions(dialect, source, instructions):
    program = load(dialect, source)
    assert jitvm.run(program, jit=False, fuel=instructions).stats.instructions == instructions
    with pytest.raises(jitvm.OutOfFuel):
        jitvm.run(program, jit=False, fuel=instructions - 1)


def test_a_label_defined_twice_takes_its_last_place_with_a_warning():
    warnings = []
    program = frontends.load_data("JP A\nA: HALT\nA: SET 1 PRINT HALT", "twice.a", notify=warnings.append)
    assert jitvm.run(program, jit=False).output == "1\n"
    assert warnings == ["twice.a:3: warning: duplicate label 'A'; the last definition counts"]


def test_lab4_input_leaves_the_rest_unread():
    program = load("lab4", "INPUT|PRINT|INPUT|HALT")
    assert jitvm.run(program, jit=False, input=" +12-3x").output == "12\nTop of stack: -3\n"
    assert program.prompt == "Enter number: "


def test_a_backtrace_names_functions_after_their_labels():
    with pytest.raises(jitvm.Trap) as caught:
        jitvm.run(load("lab4", "CALL outer|outer: CALL inner|inner: ALLOC"), jit=False)
    calls = [(call.function, call.location.line) for call in caught.value.backtrace]
    assert calls == [("inner", 3), ("outer", 2), ("main", 1)]


def test_a_trap_in_bytecode_shows_its_instruction():
    with pytest.raises(jitvm.Trap, match=r"\|\s+DIV\s+; 5"):
        jitvm.run(load("lab4", "[1, 1, 0, 0, 0, 0x13]"), jit=False)


def test_the_manuals_new_dialect_works():
    manual = (Path(__file__).parents[2] / "docs" / "dialects.md").read_text()
    module = {}
    exec(manual.split("```python")[1].split("```")[0], module)
    unit = module["READER"](module["DIALECT"], content_of("a", "LIT -7\nSQUARE\nSHOW"), print).read()
    assert jitvm.run(Lowering(unit).program([Source("a")]), jit=False).output == "49\n"
