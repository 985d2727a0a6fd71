"""A beginner's first mistakes: each message names the cause and the cure, and nothing is lost."""

import json
import os
import re

import pytest

import jitvm as api
from jitvm.frontends import bytecode
from tests.command_line import EXAMPLES, jitvm, on_terminal, saved

MAIN = ".global g\n.const N = 3\n.func f\n.func main\n.local i\nagain:\n"
ONE = ".func main\npush 1\nprint\n"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (".local i\npush 1\nlocal.set i", ":1:8: the program has no function; put .func main"),
        ("f64.push 1.5\nf64.print", "put .func main"),
        (".global n\npush 1\nprint", "put .func main"),
        ("push 1\npush 2\nover\ndrop\nprint", "put .func main"),
        (".global g\n.local i\n.func main", "outside any function"),
        (MAIN + "cmp", "compare with lt, le, gt, ge, eq or ne"),
        (MAIN + "jle again", "then use jnz"),
        (MAIN + "pop i", "local.set pops"),
        (MAIN + "push i", "i is a local, so write local.get i"),
        (MAIN + "push g", "g is a global, so write global.get g"),
        (MAIN + "store i", "write local.set i"),
        (MAIN + "local.set g", "write global.set g"),
        (MAIN + "local.get N", "write push N"),
        (MAIN + "local.get total", "declare it with .local"),
        (MAIN + "print i", "write local.get i before print"),
        (MAIN + 'print "hello"', "write.text"),
        (MAIN + "add 1", "write push 1 before it"),
        (MAIN + "jump f", "write call f"),
        (MAIN + "call again", "again is a label"),
    ],
)
def test_a_load_error_gives_the_cure(text, said):
    status, _, stderr = jitvm("run", "-", stdin=text)
    assert status == 2 and said in stderr and "hybrid" not in stderr


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("f64.push 1.5|f64.push 2.0|add|print", ":5:1: warning: add is for integers.*use f64.add"),
        ("push 1.5|print", "use f64.print"),
        ("push 1.5|local.set i|local.get i|push 0.5|swap|lt|drop", "use f64.lt"),
        ("local.get x|push 2|f64.mul|drop", "f64.mul is for floats.*f64.from_i64"),
        ("push 2|push 3|add|f64.print", "f64.print is for floats"),
        ("f32.push 1.5|f64.print", "convert it with f64.from_f32"),
        ("f32.push 1.5|f32.neg|dup|add|drop", "use f32.add"),
        ("push 1.5|push 52|shr|print", None),
        ("push 0|f64.print|push 2|f64.from_i64|f64.sqrt|f64.to_i64|print", None),
        ("push 1|jump on|push 1.5|on: print", None),
    ],
)
def test_floats_and_integers_mixed_up(code, said):
    status, _, stderr = jitvm("run", "-", stdin=".func main\n.local i, x: f64\n" + code.replace("|", "\n"))
    assert status == 0 and stderr.count("warning") == bool(said) and re.search(said or "", stderr)


def test_no_example_draws_a_warning():
    assert {jitvm("dis", path).stderr for path in EXAMPLES.glob("*.asm")} == {""}


def test_an_answer_left_on_the_stack_is_shown_on_a_terminal(tmp_path):
    path = saved(tmp_path, ".func main\npush 6\npush 7\nmul")
    assert "left 42 on the stack, unprinted; print" in on_terminal("run", path)
    assert jitvm("run", path) == (0, "", "")
    assert "stack" not in on_terminal("run", saved(tmp_path, ONE + "push 2"))


@pytest.mark.parametrize(
    ("word", "said"),
    [("trace", "jitvm run --trace FILE"), ("disasm", "jitvm dis FILE"), ("debug.asm", "jitvm run FILE")],
)
def test_a_command_that_is_not_one(word, said):
    status, _, stderr = jitvm(word, "a.asm")
    assert status == 2 and said in stderr


def test_dis_lists_a_dialect_of_ones_own(tmp_path):
    builder = api.Builder()
    with builder.function("main"):
        builder.print(7)
    (path := tmp_path / "mine.jvb").write_bytes(bytecode.write(builder.build(dialect="mine")))
    assert jitvm("run", "-", stdin=jitvm("dis", path).stdout).stdout == "7\n"


WRITERS = ["run --stats-json", "run --trace --stats-json", "profile --html", "asm -o"]


@pytest.mark.parametrize("command", WRITERS)
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("program.asm", ONE.encode()),
        ("draft.ASM", b"half a thought"),
        ("other.txt", ONE.encode("utf-16")),
        ("lab", b"; with a mistake\nPUSH 1\nPUHS 2\nADD\nHALT\n"),
        ("tool", b"var a = 1;\nprint a;\n"),
        ("module.out", b"\0asm\1\0\0\0"),
    ],
)
def test_no_option_overwrites_a_program(tmp_path, command, name, content):
    (victim := tmp_path / name).write_bytes(content)
    status, stdout, stderr = jitvm(*command.split(), victim, saved(tmp_path, ONE))
    assert (status, stdout, victim.read_bytes()) == (2, "", content) and "would overwrite" in stderr


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_nor_under_another_name(tmp_path, link):
    link(path := saved(tmp_path, "8", "words.txt"), tmp_path / "stats.json")
    assert jitvm("run", "--stats-json", tmp_path / "stats.json", path).status == 2


def test_only_bytecode_replaces_bytecode(tmp_path):
    path, output = saved(tmp_path, ONE), tmp_path / "out"
    assert jitvm("asm", "-o", output, path).status == jitvm("asm", "-o", output, path).status == 0
    assert jitvm("run", "--stats-json", output, path).status == 2


@pytest.mark.parametrize("old", ["", "old", "42\n", '{"instructions": 1}'])
def test_a_report_replaces_anything_else(tmp_path, old):
    path, output = saved(tmp_path, ONE), saved(tmp_path, old, "out.txt")
    for _ in range(2):
        assert jitvm("run", "--stats-json", output, path).status == 0
        assert json.loads(output.read_text())["instructions"] == 3
