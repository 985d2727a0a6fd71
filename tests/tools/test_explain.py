"""`jitvm explain` and `jitvm.explain`. Nothing here depends on the details of the IR."""

import re
from unittest import mock

import pytest

import jitvm
from jitvm.tiers.engine import Engine
from jitvm.tiers.queue import QUEUE
from jitvm.tools import listings
from jitvm.tools.explain import CompiledRegion
from tests.command_line import EXAMPLES, on_terminal, saved
from tests.command_line import jitvm as command
from tests.guest import BALLAST, SUM, code

PRIME = EXAMPLES / "prime.asm"
BYTES = """\
.memory m 100000
.func main
    .local i
again:
    local.get i
    local.get i
    load8_u
    push 3
    add
    store8
    local.get i
    push 1
    add
    local.tee i
    push 100000
    lt
    jnz again
"""


def test_regions_say_why_and_what():
    explanation = jitvm.explain(jitvm.load(PRIME), threshold=1000)  # which keeps the function apart
    region, loop = explanation.regions
    assert (region.kind, region.place, region.function) == ("function", "prime.asm:43", "is_prime")
    assert (loop.kind, loop.place, loop.function) == ("loop", "prime.asm:23", "count_primes")
    assert "hot after 1,000" in loop.reason and "Region 1: function is_prime" in str(explanation)
    assert region.loops[0].vector == "16 x i32"
    _, top, *_, jump_back = (block for block in region.blocks if block.successors)
    assert (top.label, top.place, jump_back.successors) == ("try", "prime.asm:46-51", (top.name,))
    for listing in (region.ir, region.optimised_ir, region.machine_code):
        assert " 54: i32.rem" in listing and not re.search(r"!dbg|!tbaa|\.loc|\.cfi", listing)
    assert explanation.stats.native_instructions and explanation.trap is None


LOOPING_SCRIPT = 'var m = {}; func put(i) { m["k${i % 9}"] = i; } for (var i = 0; i < 3000; i++) put(i);'
LOOPING_MODULE = """(module (memory 1) (func (export "_start") (local $i i32) (loop $top
    (i32.store8 (local.get $i) (local.get $i))
    (br_if $top (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 9000))))))"""


@pytest.mark.parametrize(
    "name, text, flags",
    [
        ("prime.asm", PRIME.read_text(), []),
        ("put.cies", LOOPING_SCRIPT, ["--threshold", 500]),
        ("fill.wat", LOOPING_MODULE, ["--threshold", 500]),
    ],
    ids=["assembly", "script", "module"],
)
def test_it_shows_the_code_that_run_runs(tmp_path, monkeypatch, name, text, flags):
    def instructions(ir):
        return [row.text for row in listings.ir_rows(ir)]

    path, ran, shown = saved(tmp_path, text, name), [], []
    generate, rows = Engine.generate, CompiledRegion.rows
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "generate", lambda *given: ran.append(given[2]) or generate(*given))
        assert command("run", "--jit", *flags, path).status == 0
    monkeypatch.setattr(CompiledRegion, "listing", lambda *given: shown.append(rows(*given)) or "")
    assert command("explain", "--ir", *flags, path).status == 0
    assert shown and all([row.text for row in listing] in map(instructions, ran) for listing in shown)


def test_each_report_shows_three_tiers(tmp_path):
    text = SUM + BALLAST + code(".func main | push 30_000_000 | call f | print")
    path, page = saved(tmp_path, text), tmp_path / "page.html"
    shares = r"% in the reference interpreter, [\d.]+% in the threaded interpreter, [\d.]+% in compiled code"
    with mock.patch.object(QUEUE, "submit", lambda job: job()):  # so that the code is in time
        for arguments in (["explain"], ["profile"], ["bench", "--seconds", 0.01]):
            assert re.search(shares, " ".join(command(*arguments, path).stdout.split()))
        said = command("run", "--jit", "--no-cache", "-v", "--stats", path).stderr
        command("profile", "--html", page, path)
    assert re.search(r"threaded interpreter takes over after .*compiled in ", said, re.DOTALL)
    rows = dict(re.findall(r"^ *(\w+) +([\d,]+)\b", said.replace(",", ""), re.MULTILINE))
    counts = [int(rows[tier]) for tier in ("reference", "threaded", "compiled")]
    assert min(counts) > 0 and sum(counts) == int(rows["instructions"])
    on_page = r'"tiers":{"reference":[1-9]\d*,"threaded":[1-9]\d*,"compiled":[1-9].*"threadedAt":\d'
    assert re.search(on_page, page.read_text("utf-8"))


def test_a_program_that_has_run_is_explained_from_cold():
    program = jitvm.load(PRIME)
    jitvm.run(program)
    explanation = jitvm.explain(program, call=["count_primes", 5000], fuel=100_000)
    assert explanation.regions[0].ir and isinstance(explanation.trap, jitvm.OutOfFuel)


def test_vectorised_loops_are_told_from_others():
    (loop,) = jitvm.explain(jitvm.assemble(BYTES)).regions[0].loops
    assert loop.vector.endswith(" x i8") and loop.place == "<text>:5-17"
    (loop,) = jitvm.explain(jitvm.assemble(BYTES.replace("store8", "write\ndrop"))).regions[0].loops
    assert loop.vector is None


def test_a_program_without_source_lines():
    program = jitvm.assemble(BYTES)
    bare = program.replace(code=[i._replace(place=i.place._replace(line=0)) for i in program.code])
    explanation = jitvm.explain(bare)
    assert explanation.regions[0].blocks[0].place == "main@0" and "push 3" in explanation.dot()


def test_assembly_for_arm_keeps_its_immediates():
    text = "\t.text\nf:\n\t.loc\t1 8 0\n\tadd\tx0, x0, #1\n\t.section\t.debug_line\n\t.byte\t1\n"
    assert listings.assembly_rows(text) == [("f:", None), ("  add       x0, x0, #1", 7)]


@pytest.mark.parametrize("path", sorted((EXAMPLES / "classic").iterdir()), ids=lambda path: path.name)
def test_every_dialect(path):
    status, stdout, _ = command("explain", "--ir", "--threshold", 8, path, stdin="2000000")
    assert status == 0 and f"at {path.name}:" in stdout and re.search(r"; \d+: \w", stdout)


def test_a_scripts_runtime_is_named_and_kept_out_of_its_blocks():
    script = 'var s = "";\nfor (var i = 0; i < 300; i++) {\n  s = "${i}";\n}\n'
    regions = jitvm.explain(jitvm.assemble(script, "script", name="s"), threshold=100).regions
    region = next(region for region in regions if region.place == "s:2")
    assert region.runtime_functions and {block.function for block in region.blocks} == {"<script>"}
    assert "; runtime $" in region.ir


def test_the_graph_has_every_edge_and_escapes_text(tmp_path):
    path = saved(tmp_path, BYTES + r'write.text "\"]; x -> y &lt;"')
    status, dot, _ = command("explain", "--dot", path)
    outside_strings = re.sub(r'"(\\.|[^"\\])*"', "", dot)
    assert status == 0 and re.findall(r"(\w+) -> (\w+)", outside_strings) == [("B0", "B0"), ("B0", "B1")]
    assert dot.count("filled") == 1 and "&amp;lt;" in dot


def test_advice_when_there_is_nothing_to_show(tmp_path):
    path = saved(tmp_path, ".func main\npush 1\nprint")
    assert "--threshold 1" in command("explain", path).stdout
    assert "Region 1" in command("explain", "--threshold", 1, path).stdout
    status, _, stderr = command("explain", "--region", 3, path)
    assert status == 2 and "no region 3" in stderr


def test_listings_are_highlighted_only_on_a_terminal(tmp_path):
    path = saved(tmp_path, BYTES)
    assert "\x1b[" in on_terminal("explain", "--ir", path).partition("define")[2]
    assert "\x1b" not in on_terminal("explain", "--ir", path, NO_COLOR="1")


def test_explain_and_the_page_give_a_place_one_number(tmp_path):
    command("profile", "--html", page := tmp_path / "page.html", EXAMPLES / "sieve.asm")
    on_page = re.findall(r'"number":(\d+),"title":"([^"]+)","facts":\[\[', page.read_text("utf-8"))
    explained = re.findall(r"Region (\d+): (.*)", command("explain", EXAMPLES / "sieve.asm").stdout)
    assert on_page and sorted(on_page) == explained[: len(on_page)]
