"""`jitvm bench` measures both tiers and says how much it compared."""

import json
import re

import pytest

import jitvm as api
from jitvm.cli.measuring import compare_tiers
from tests.command_line import ENDLESS, EXAMPLES, jitvm, on_terminal, saved

FIBONACCI = EXAMPLES / "fibonacci.asm"


def test_a_short_program_is_compared_whole():
    status, stdout, stderr = jitvm("bench", "--json", "--seconds", "60", FIBONACCI)
    record = json.loads(stdout)
    assert (status, stderr, record["agree"], record["estimated"]) == (0, "", True, False)
    assert record["compared_instructions"] == record["jit"]["instructions"]
    assert record["interpreter"]["native_instructions"] == 0 < record["jit"]["native_instructions"]


def test_a_long_program_is_estimated_and_says_so(tmp_path):
    path = saved(tmp_path, ENDLESS, "[bold]x.asm")
    status, stdout, _ = jitvm("bench", "--seconds", "0.001", "--fuel", "1e6", path)
    said = " ".join(stdout.split())
    assert status == 0 and "[bold]x.asm" in said and "agree" in said and "\u2588" in said
    assert (
        "did not finish (out of fuel)" in said and "of 1,000,000 instructions" in said and "estimate" in said
    )
    assert "\x1b" not in stdout


def test_every_run_gets_the_same_input():
    average = EXAMPLES / "average.asm"
    records = json.loads(jitvm("bench", average, "--json", average, stdin="1 2 3 4 5 6").stdout)
    counts = {record[tier]["instructions"] for record in records for tier in ("interpreter", "jit")}
    assert len(records) == 2 and len(counts) == 1 and counts.pop() > 60


def test_a_trap_is_shown(tmp_path):
    status, stdout, stderr = jitvm("bench", saved(tmp_path, '.func main\ntrap "oops"'))
    assert status == 1 and ":2:1: oops" in stderr
    assert "TRAPPED" in stdout and "oops" in stdout and not re.search(r"agree|\dx", stdout)


@pytest.mark.parametrize("reading", ["read", "read.more"])
def test_missing_input_is_shown(tmp_path, reading):
    path = saved(tmp_path, f".func main\n{reading}\nprint")
    assert "there was none" in " ".join(jitvm("bench", path).stdout.split())
    assert "agree" in jitvm("bench", path, stdin="5").stdout


@pytest.mark.parametrize(
    ("use", "part"),
    [("print", "output"), ("nop", "stack"), ("global.set g", "globals"), ("push 0\nswap\nstore", "memory")],
)
@pytest.mark.parametrize("ending", ["", "again: jump again"])
def test_a_difference_is_found(use, part, ending):
    program = api.assemble(
        f".global g\n.memory m 8\n.import tier -> i64\n.func main\ncall tier\n{use}\n{ending}"
    )

    def start(copy, activity, **options):
        return api.VM(copy, {"tier": lambda: int(options["jit"])}, **{"fuel": 500, **options})

    assert compare_tiers(program, start, 60).differences == [part]


def test_a_terminal_shows_progress_and_obeys_no_color():
    seen = on_terminal("bench", EXAMPLES / "rot13.asm", NO_COLOR="1")
    assert "interpreting" in seen and "agree" in seen and "\x1b" not in seen
