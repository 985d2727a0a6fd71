"""Programs whose code is made a section at a time."""

import pickle

import pytest

import jitvm
from interp.lazy import GAP, LazyCode, LazyProgram
from interp.program import Function, Instruction, Variable

SECTIONS = [
    [("push", 3), ("call", 2), ("ret", 1)],
    [("trap", "never")],
    [("local.get", 0), ("push", 1), ("sub",), ("local.tee", 0), ("jnz", 20), ("push", 7), ("ret", 1)],
]


def lazy():
    lowered = []

    def lower(number):
        lowered.append(number)
        return [(*Instruction(*row)[:3], 0) for row in SECTIONS[number]]

    functions = [Function("main", 0), Function("unused", 10), Function("down", 20, 1, (Variable("n"),))]
    return LazyProgram(LazyCode([0, 10, 20, 30], lower), functions, "digest", main=0), lowered


def test_only_what_runs_is_lowered_and_only_once():
    program, lowered = lazy()
    vm = jitvm.VM(program, jit=False)
    assert lowered == []
    assert (vm.run().stack, vm.run().stack, lowered) == ([7], [7], [0, 2])


def test_flow_is_found_by_section():
    program, lowered = lazy()
    flow = program.flow
    assert (flow.ends[20], flow.ends[25], flow.loop_ends.get(20), 21 in flow.ends) == (25, 27, 24, False)
    assert (flow.live(20), flow.live(25), program.section(22), lowered) == (1, 0, range(20, 27), [2])


def test_indices_slices_and_gaps():
    code = lazy()[0].code
    assert (len(code), code[3], code[1:3]) == (30, GAP, (Instruction("call", 2), Instruction("ret", 1)))
    assert list(code) == [code[pc] for pc in range(30)] == list(code[:])
    with pytest.raises(IndexError):
        code[30]


@pytest.mark.parametrize("copy", [LazyProgram.expanded, lambda program: pickle.loads(pickle.dumps(program))])
def test_a_whole_copy_has_no_gaps(copy):
    program = copy(lazy()[0])
    assert (len(program.code), jitvm.run(program, jit=False).stack) == (11, [7])


def test_the_digest_follows_what_runs_and_not_the_source():
    def digest(text):
        return jitvm.assemble(f".func main\n{text}").digest

    assert digest("push 1") == digest("\n  push 1 ; one")
    others = ["push 1", "push 2", "+ push 1", "f64.push 1", "push 1\n.global g", 'push 1\n.string s = "a"']
    assert len({digest(text) for text in others}) == len(others)
