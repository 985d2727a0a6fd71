"""Which places of a small program are compiled."""

import jitvm


def compiled_places(calls, turns):
    b = jitvm.Builder()
    with (inner := b.function("inner", {"n": "i64"}, "i64")) as (n,):
        total = b.variable("total", 0)
        with b.for_(n) as i:
            total += i
        b.return_(total)
    with b.function("main"):
        answer = b.variable("answer", 0)
        with b.for_(calls):
            answer += inner(turns)
        b.print(answer)
    explanation = jitvm.explain(b.build())
    assert explanation.stats.compiled_instructions > 0.9 * explanation.stats.instructions
    return [(region.kind, region.function) for region in explanation.regions]


def test_a_short_function_and_the_loop_that_calls_it_are_compiled_once():
    assert compiled_places(calls=20_000, turns=5) == [("loop", "main")]


def test_a_caller_that_has_hardly_run_is_left_out():
    assert compiled_places(calls=500, turns=80) == [("function", "inner")]
