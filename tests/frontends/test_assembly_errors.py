"""Bad assembly gets a LoadError that names the place and the cause."""

import random
import re
from pathlib import Path

import pytest

from jitvm import LoadError
from jitvm.frontends.assembly import assemble

MAIN = ".func main\n"


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (MAIN + "  psuh 1", "2:3", "unknown instruction 'psuh'; did you mean 'push'?"),
        (MAIN + "POP", "2:1", "did you mean 'drop'?"),
        (MAIN + "probe.visit g", "2:1", "unknown instruction"),
        (MAIN + "loop: jump lop", "2:12", "undefined label 'lop'; did you mean 'loop'?"),
        (MAIN + "a:\n.func f\njump a", "4:6", "undefined label 'a'"),
        (MAIN + "a:\n a:", "3:2", "duplicate label 'a'; the first is on line 2"),
        (MAIN + ".local total\nlocal.get Total", "3:11", "undefined local 'Total'; did you mean 'total'?"),
        (MAIN + "call mian", "2:6", "undefined function 'mian'; did you mean 'main'?"),
        (MAIN + MAIN, "2:7", "duplicate function"),
        (MAIN + "push", "2:5", "bad operand for push: expected a number, found the end of the line"),
        (MAIN + "add 1", "2:5", "bad operand for add"),
        (MAIN + "push 1 2", "2:8", "bad operand"),
        (MAIN + "push 12x", "2:6", "'12x' is not a number"),
        (MAIN + "push 18446744073709551616", "2:6", "does not fit 64 bits"),
        (MAIN + "push " + "9" * 5000, "2:6", "bad operand"),
        (MAIN + "push 1 << 99999999999", "2:8", "does not fit 64 bits"),
        (MAIN + "push 1e999", "2:6", "too large"),
        (MAIN + "push 1 / 0", "2:8", "cannot compute 1 / 0"),
        (MAIN + "push " + "(" * 5000, "2:39", "nests"),
        (MAIN + "push 'ab'", "2:6", "exactly one character"),
        (MAIN + "ret 1.0", "2:5", "expected an integer from 0 to 65,535"),
        (MAIN + 'trap "oops', "2:6", "never closed"),
        (MAIN + "trap \u201coops\u201d", "2:6", "typographic quotes"),
        (MAIN + r'trap "a\q"', "2:8", "unknown escape"),
        (MAIN + r'trap "\xff"', "2:6", "not UTF-8"),
        (MAIN + "load", "2:5", "has no memory"),
        (".memory a\n.heap b\n" + MAIN + "load", "4:5", "name one of the memories: a, b"),
        (".heap h\n" + MAIN + "load h.tags", "3:6", "undefined memory"),
        (MAIN + "a: + jump a", "2:6", "must cost something"),
        (MAIN + "local.get 0", "2:1", "has no local 0"),
        (MAIN + "2 push 1", "2:1", "pasted line number"),
        ("My program\n" + MAIN, "1:1", "outside any function"),
        ("const A = 1\n" + MAIN, "1:1", "begins with a dot"),
        ("\x1b[1m.func main", "1:1", "colour codes"),
        (".fucn main", "1:1", "did you mean '.func'?"),
        (".func main(a)", "1:7", "cannot have parameters"),
        (".func f(a: int)", "1:12", "expected a type"),
        (".local a", "1:8", "put .func main before"),
        (".global g: i32 = 1 << 32", "1:18", "expected an integer"),
        (".global g: f32 = 1e39", "1:18", "too large for an f32"),
        (".data a: i8 = 256", "1:15", "from -128 to 255"),
        (".data a: i8[1] = 1, 2", "1:21", "more than the 1 values"),
        (".data a: i8 = 1,\n" + MAIN, "2:1", "ends in a comma"),
        (MAIN + ".data a: i8 = 1,", "2:7", "end in a comma"),
        (".data a: i8[1 << 39]\n.data b: i8 = 1", "2:7", "declare large arrays last"),
        ('.memory m 2\n.string s = "abc"\n' + MAIN, "1:9", "its data needs 3"),
        (".memory m 2 max 1\n" + MAIN, "1:9", "more than its max"),
        ('.memory m external\n.string s = "a"', "2:9", "external"),
    ],
    ids=lambda value: value[-24:],
)
def test_error(text, place, words):
    with pytest.raises(LoadError) as caught:
        assemble(text, "bad.asm")
    assert str(caught.value.location) == f"bad.asm:{place}"
    assert words in caught.value.message


def test_the_message_shows_the_line_without_its_terminal_escapes():
    with pytest.raises(LoadError) as caught:
        assemble(MAIN + "\tpush x ; \x1b[2J", "bad.asm")
    assert str(caught.value).split("\n") == [
        "bad.asm:2:7: undefined constant 'x'",
        "    2 |  push x ; ?[2J",
        "      |       ^",
    ]


def test_a_file_needs_a_function():
    with pytest.raises(LoadError, match="no function"):
        assemble("; nothing", "bad.asm")


def test_mutated_text_gives_a_program_or_a_load_error():
    here = Path(__file__).parents[1]
    paths = [
        here / "frozen/format1.asm",
        *(here.parent / f"examples/{name}.asm" for name in ("rot13", "sieve")),
    ]
    samples = [re.findall(r"[\w.]+|\s+|.", path.read_text(encoding="utf-8")) for path in paths]
    extras = [
        ".code",
        ".end",
        ".main",
        "at",
        "+",
        "@2",
        "\\",
        "'",
        "\n",
        "nan",
        "1e308",
        "<<",
        "\u0663",
        "\0",
    ]
    chance, loaded = random.Random(1), 0
    for _ in range(1000):
        pieces = list(chance.choice(samples))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(pieces))
            pieces[at : at + chance.randint(0, 2)] = [chance.choice(chance.choice([extras, *samples]))]
        try:
            loaded += bool(assemble("".join(pieces), "mutant.asm").code)
        except LoadError as error:
            assert str(error).startswith("mutant.asm")
    assert 0 < loaded < 1000
