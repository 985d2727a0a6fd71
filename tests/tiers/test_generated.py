"""The quick slice of the fuzz campaigns, and the proof that it catches what it should."""

import random
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import jitvm
from jitvm.compiler.passes import bounds, cheap_checks, counted_loops, lines, scan
from jitvm.compiler.translate import calls, walk
from tests.fuzz import campaign, compare, core
from tests.fuzz.faults import CAUGHT, FAULTS, OPTIMISED_SHARE, SLICE
from tests.guest import PATIENCE, ROOT


def test_the_slice_agrees_and_reaches_every_transformation(monkeypatch):
    reached = Counter()

    def counting(owner, name):
        original = getattr(owner, name)

        def wrapper(*arguments):
            result = original(*arguments)
            reached[name] += result is not None or name not in (
                "_scaled",
                "_against_head",
                "turns_to_alignment",
            )
            return result

        monkeypatch.setattr(owner, name, wrapper)

    transformations = [
        (lines.Lines, "turns"),
        (lines.Lines, "_widened"),
        (counted_loops, "divide_through_floats"),
    ]
    transformations += [(scan.Scan, "shorten"), (bounds, "_rewrite"), (walk.Walker, "_dispatch_again")]
    transformations += [(calls, "_inline"), (calls, "_call_private"), (scan._Batch, "divide")]
    transformations += [(bounds, "_scaled"), (counted_loops, "turns_to_alignment")]
    transformations += [(calls, "_call_shared"), (calls, "call_number"), (cheap_checks, "_against_head")]
    for owner, name in transformations:
        counting(owner, name)
    outcomes = Counter(campaign.attempt("core", number, OPTIMISED_SHARE) for number in SLICE)
    assert outcomes["threaded"] > 50, outcomes
    assert all(outcomes[f"compiled, {mode}"] > 5 for mode in {*compare.MODES} - {compare.THREADED}), outcomes
    assert all(reached[name] > 10 for _, name in transformations), reached


def test_hypothesis_finds_no_difference_between_the_tiers():
    native = []

    @seed(2026)
    @settings(max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(st.randoms(use_true_random=False), st.integers(0, 10**6))
    def agree(rng, number):
        stats = compare.compare(core.generate(rng), compare.Settings.choose(random.Random(number)))
        native.append(stats.compiled_instructions)

    agree()
    assert sum(map(bool, native)) > 20


@pytest.mark.parametrize(
    "kind, count", [("accesses", 150), ("records", 150), ("classic", 150), ("script", 6)]
)
def test_other_kinds_of_program_agree_across_tiers(kind, count):
    outcomes = Counter(campaign.attempt(kind, number, optimised_share=0.2) for number in range(count))
    assert outcomes["only interpreted"] < count / 2


def test_readers_load_or_refuse():
    outcomes = Counter(campaign.attempt("readers", number) for number in range(4000))
    assert min(outcomes["loaded"], outcomes["refused"]) > 200


def test_a_failing_program_is_shrunk(monkeypatch):
    def fails_on_print(program, _):
        assert all(instruction.op != "print" for instruction in program.code)

    monkeypatch.setattr(compare, "compare", fails_on_print)
    program = jitvm.assemble(".func main\npush 1\npush 2\nadd\nprint\npush 3\nhalt")
    kept = [instruction.op for instruction in compare.shrink(program, compare.Settings()).code[:-1]]
    assert [op for op in kept if op != "nop"] == ["print"]


@pytest.mark.parametrize("name", FAULTS)
def test_the_slice_catches_a_planted_fault(name):
    command = [sys.executable, "-m", "tests.fuzz.faults", name]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=5 * PATIENCE)
    # A fault that lets native code divide by zero, or leave its buffers, kills the process instead.
    assert done.returncode < 0 or done.returncode == CAUGHT, done.stderr
