"""Classic programs on both tiers: the examples, hot programs of awkward shapes, and generated ones."""

import random
import re
from pathlib import Path

import pytest

import jitvm
from jitvm.frontends.classic import NAMES
from tests.fuzz.classic import PHRASES, generate

EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "classic").iterdir())


def test_every_dialect_has_an_example():
    assert sorted(jitvm.load(path).dialect for path in EXAMPLES) == sorted(NAMES)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_example(path):
    text = path.read_text()
    expected = "".join(re.findall(r"expect: (.*\n)", text))
    given = "".join(re.findall(r"input: (.*\n)", text))
    program = jitvm.load(path)
    assert jitvm.run(program, jit=False, input=given).output == expected
    compiled = jitvm.run(program, check=True, threshold=2, input=given)
    assert compiled.output == expected
    assert compiled.stats.native_instructions


TURNS = 250 * 250 * 8
COUNT_DOWN = "top:|until 0 end|{body}|load 0|push 1|subtract|store 0|jump top|end:"
TALLY = "load 1|push 1|add|store 1"
FINISH = "load 1|show|halt"
SET_UP = "push 250|push 250|multiply|push 8|multiply|store 0"
# Each shape, in the words of `Phrases`, leaves TURNS in variable 1.
SHAPES = {
    "calls": f"{SET_UP}|{COUNT_DOWN.format(body='load 1|call next|store 1')}|{FINISH}"
    "|next:|enter|load 9|push 1|add|leave",
    "recursion": "push 250|push 8|multiply|store 0|"
    + COUNT_DOWN.format(body="push 250|call depth|load 1|add|store 1")
    + f"|{FINISH}|depth:|enter|until 9 bottom|load 9|push 1|subtract|call depth|push 1|add|leave"
    "|bottom:|push 0|leave",
    "growing stack": f"{SET_UP}|{COUNT_DOWN.format(body=f'load 0|{TALLY}')}|{FINISH}",
    "jump into a loop": f"{SET_UP}|until 1 middle|{COUNT_DOWN.format(body=f'middle:|{TALLY}')}|{FINISH}",
}


def spelt(shape, dialect):
    phrases = PHRASES[dialect]
    words = {**phrases._asdict(), "until": phrases.unless_positive, "add": "add", "multiply": "mul"}
    lines = ["local a"] if dialect == "lovem" else []
    for step in shape.split("|"):
        verb, *operands = step.split()
        phrase = phrases.label.format(verb[:-1]) if verb.endswith(":") else words[verb].format(*operands)
        lines += phrase.split("|")
    return "\n".join(lines)


HOT = {(dialect, name): spelt(shape, dialect) for dialect in PHRASES for name, shape in SHAPES.items()}
HOT["regvm", "jump into a loop"] = (
    f"MOV B {TURNS}\nJZ 2\nJMP 4\nMOV C B\nADD A 1\nSUB B 1\nJZ 8\nJMP 3\nPRINT A"
)


@pytest.mark.parametrize(("dialect", "shape"), HOT)
def test_hot_programs_run_natively(dialect, shape):
    result = jitvm.run(jitvm.assemble(HOT[dialect, shape], dialect), threshold=100)
    assert re.search(r"\d+", result.output)[0] == str(TURNS)
    assert result.stats.compiled_instructions > 0.995 * result.stats.instructions


def outcome(program, **options):
    try:
        result, ending = jitvm.run(program, fuel=20_000, input="5 -3 12 " * 20, **options), None
    except jitvm.Trap as trap:
        result, ending = trap.result, str(trap)
    return (ending, result.output, result.stack, result.stats.instructions), result.stats.native_instructions


@pytest.mark.parametrize("dialect", NAMES)
def test_generated_programs_agree_across_tiers(dialect):
    seeds, went_native, trapped = range(16), 0, 0
    for seed in seeds:
        source = generate(random.Random(seed), dialect)
        expected, _ = outcome(jitvm.assemble(source, dialect), jit=False)
        found, native = outcome(jitvm.assemble(source, dialect), threshold=2 + seed % 4, check=seed % 2 == 0)
        assert found == expected, f"seed {seed}"
        went_native += bool(native)
        trapped += bool(expected[0])
    assert trapped < len(seeds)
    assert went_native >= len(seeds) / 2
