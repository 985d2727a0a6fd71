"""Scripts on both tiers, the collector, and the examples."""

import random
import re
from contextlib import nullcontext
from itertools import takewhile
from pathlib import Path
from unittest import mock

import pytest

import jitvm
from jitvm.frontends.script.files import Files
from jitvm.frontends.script.inference import infer
from jitvm.frontends.script.inference.library import RESULTS
from jitvm.frontends.script.inference.types import WHOLE
from jitvm.frontends.script.modules import find_modules
from jitvm.frontends.script.plan import Plan
from tests.fuzz import script_model
from tests.fuzz.script import generate
from tests.fuzz.script_types import REFUTED, asserting_types, without_inference
from tests.scripts import TIERS, printed, start

ROOT = Path(__file__).parents[2]
EXAMPLES = {path.name: path.read_text("utf-8") for path in sorted((ROOT / "examples/script").glob("*.cies"))}
MANUAL = (ROOT / "docs/script.md").read_text("utf-8")
EXAMPLES |= {f"manual-{n}": text for n, text in enumerate(re.findall(r"(?s)```cies\n(.*?)```", MANUAL), 1)}


def outcome(text, **options):
    vm = start(text, **options)
    try:
        return vm.run().output, "", vm.stats
    except jitvm.Trap as trap:
        return trap.result.output, str(trap), vm.stats


@pytest.mark.parametrize("seed", range(25))
def test_generated_scripts_mean_what_their_trees_say(seed):
    text = generate(random.Random(seed))
    with [nullcontext, asserting_types, asserting_types, without_inference][seed % 4]():
        output, error, _ = outcome(text)
    assert (output, not error) == script_model.expected(text)
    assert REFUTED not in error


def test_a_wrong_type_would_be_found():
    with asserting_types(), mock.patch.dict(RESULTS, {"math.sqrt": WHOLE}):
        assert REFUTED in outcome('import "math"; print math.sqrt(2);')[1]


@pytest.mark.parametrize("seed", range(2))
def test_generated_scripts_agree_across_tiers(seed):
    text = generate(random.Random(seed))
    *expected, interpreted = outcome(text)
    *actual, compiled = outcome(text, jit=True, threshold=3)
    assert (actual, compiled.instructions) == (expected, interpreted.instructions)
    assert compiled.native_instructions


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name):
    expected = "|".join(re.findall(r"(?m)# expect: (.*)$", EXAMPLES[name]))
    assert printed(EXAMPLES[name], jit=True) == expected != ""


def test_the_manuals_python_runs():
    (snippet,) = re.findall(r"(?s)```python\n(.*?)```", MANUAL)
    scope = {}
    exec(snippet, scope)
    assert scope["script"].call("total", []) == 0


EVERY_KIND_OF_OBJECT = """
import "path";
class Node { Next; Items = []; }
method (n Node) init(next, i) {
  n.Next = next; n.Name = "node ${i} " + "-".replace("-", path.join("a", "b")); }
method (n Node) name() { return n.Name; }
func counter(text) { defer text += "!"; return func() { text += text[:40]; return text.len(); }; }
var chain; var table = {}; var bound = [];
for (var i = 0; i < 6; i++) {
  chain = Node(chain, i);
  table[chain.name()] = [counter(chain.Name.upper()), iter(chain.Name.split(" "))];
  bound.push(chain.name);
}
for (var name : bound) {
  var entry = table[name()]; entry[0](); entry[0](); print [entry[0](), next(entry[1]), name()]; }
"""


@pytest.mark.parametrize("tier", ["interpreted", "compiled"])
def test_collecting_at_every_chance_changes_nothing(tier):
    vm = start(EVERY_KIND_OF_OBJECT, eager=True, jit=tier == "compiled")
    result = vm.run()
    assert result.output == "".join(f"[84, node, node {i} a/b]\n" for i in range(6))
    assert vm.get_global("$epoch") > 50
    assert bool(result.stats.native_instructions) == (tier == "compiled")


def test_the_checker_follows_the_collector():
    text = 'import "gc"; var l; for (var i = 0; i < 8; i++) l = [i / 8][:]; gc.collect(); print l[0];'
    vm = start(text, jit=True, **TIERS["checked"])
    assert vm.run().output == "0.875\n"
    assert vm.get_global("$epoch")
    assert vm.stats.native_instructions


def test_a_gigabyte_of_garbage_needs_little_memory():
    text = "var l; for (var i = 0; i < 130000; i++) { l = [i; 1000]; l[0] = l; } print l[1];"
    vm = start(text, jit=True)
    assert vm.run().output == "129999\n"
    assert vm.get_global("$freed") > 10**9
    assert len(vm.memory("heap")) < 16 << 20


def test_a_list_a_million_deep_is_marked_and_then_freed():
    text = """import "gc"; var l; for (var i = 0; i < 1000000; i++) l = [l];
        gc.collect(); print gc.stats()["bytes"] > 4e7;
        l = null; gc.collect(); print gc.stats()["bytes"] < 1e5;"""
    assert printed(text, jit=True) == "true|true"


@pytest.mark.parametrize("growth", ["l = [l; 500];", "l.push([0; 500]);", "s += s;"])
def test_endless_allocation_is_an_error(growth):
    with pytest.raises(jitvm.OutOfMemory, match=r"test.cies:2:\d+: out of memory"):
        start(
            f'var l = []; var s = "s";\nwhile (true) {growth}', jit=True, limits=jitvm.Limits(memory=1 << 20)
        ).run()


def test_garbage_is_collected_before_a_small_limit_is_reached():
    text = """var s = "0123456789"; for (var i = 0; i < 12; i++) s += s;
        for (var i = 0; i < 99; i++) s[1:]; print 1;"""
    assert printed(text, limits=jitvm.Limits(memory=1 << 20)) == "1"


def test_a_hundred_thousand_frames_through_bound_methods():
    text = """class A {} method (a A) down(n) { var again = a.down; return n ? again(n - 1) + 1 : 0; }
        print A().down(100000);"""
    assert printed(text, jit=True) == "100000"


def test_what_inference_settles_is_not_tested_at_run_time():
    text = """class Vec { X; Y; } method (v Vec) init(x, y) { v.X = x; v.Y = y; }
        method (v Vec) dot(o) { return v.X * o.X + v.Y * o.Y; }
        func work(m) { return m["scale"] * later(m["pair"][1]); }
        func later(v) { return v.dot(Vec(3, 4)); }
        print work({"scale": 2, "pair": [Vec(0, 0), Vec(1, 2)]});"""
    vm = start(text)
    code, entries = vm.program.code, {function.name: function.entry for function in vm.program.functions}
    for name in ("Vec.dot", "work", "later"):
        ops = {
            instruction.op for instruction in takewhile(lambda each: each.op != "ret", code[entries[name] :])
        }
        assert not ops & {"jz", "jnz", "switch", "trap.if", "call.indirect"}
    assert vm.run().output == "22\n"


def test_a_script_too_tangled_to_infer_still_runs():
    steps = "".join(f"v{n} = v{n + 1};" for n in range(300))
    text = (
        "".join(f"var v{n} = 0;" for n in range(300))
        + f'var v300 = "end"; while (v0 == 0) {{ {steps} }} print v0;'
    )
    modules = find_modules(text, "test", Files("test", False))
    assert infer(Plan(modules, embedded=False)).vague
    assert printed(text, jit=True) == "end"


def test_a_method_call_allocates_nothing():
    vm = start(
        "class A {} method (a A) m() {} var a = A(); var l = []; while (true) a.m() or l.size();", fuel=2000
    )
    tops = []
    for proceed in (vm.run, vm.resume):
        with pytest.raises(jitvm.OutOfFuel):
            proceed()
        tops.append(vm.get_global("$top"))
    assert tops[0] == tops[1]


def test_scripts_start_with_the_same_prelude():
    one, other = (start(text).program for text in ("print 6 * 7;", EVERY_KIND_OF_OBJECT))
    count, _ = one.prelude
    end = min(function.entry for function in one.functions[count:])
    assert (one.prelude, one.functions[:count], one.code[:end]) == (
        other.prelude,
        other.functions[:count],
        other.code[:end],
    )
    assert all(operand < count for op, operand, _, _ in one.code[:end] if op == "call")
    assert all(
        one.globals[n] == other.globals[n] for op, n, _, _ in one.code[:end] if op.startswith("global.")
    )
    assert [memory[:3] for memory in one.memories] == [memory[:3] for memory in other.memories]
    assert one.digest != other.digest
    for unlike in ('import "gc";', f'print "{"x" * 200_000}";'):
        assert start(unlike).program.prelude[1] != one.prelude[1]
