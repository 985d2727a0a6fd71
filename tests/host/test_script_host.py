"""Modules, capabilities, and scripts inside Python."""

import contextlib
import gc
import importlib
import os
import pickle
import random

import pytest

import jitvm
from jitvm.frontends.script.cells import ARGUMENTS, HOST, LIST, NULL, PYTHON, boxed
from jitvm.frontends.script.interface import IMPORTS
from jitvm.frontends.script.members import FUNCTIONS, STANDARD
from jitvm.host.library.imports import DECLARED_IN
from jitvm.host.library.services import SERVICES
from jitvm.script import describe_cell, script_vm
from tests.fuzz.script_types import asserting_types
from tests.scripts import printed, start


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def test_modules_are_live_cached_and_carried_in_the_program(files):
    files(
        {
            "main.cies": """var n = 0; import "lib/a.cies"; print a == import "./lib/../lib/a.cies";
                a.n = "set"; a.made = 1; print [a.get(), a.made, n, a, a.iter];""",
            "lib/a.cies": 'var n = 1; import "b/a.cies"; func get() { return n + 1; } defer print "end";',
            "lib/b/a.cies": 'print (import "../a.cies").n; print (import "../../main.cies").n;',
        }
    )
    program = pickle.loads(pickle.dumps(jitvm.load("main.cies")))
    os.remove("lib/a.cies")
    assert jitvm.run(program).output == "1\n0\nend\ntrue\n[set1, 1, 0, <module 'a'>, <cfunc>]\n"


@pytest.mark.parametrize(
    ("module", "message"),
    [
        ("missing.cies", "main.cies:2:1: cannot import .*No such file"),
        ("broken.cies", "main.cies:2:1: cannot import .*broken.cies:1:4: syntax error"),
        ("./folder", "main.cies:2:1: cannot import .*not a file"),
        ("folder/fails.cies", "folder/fails.cies:1:3: division by zero"),
    ],
)
def test_a_failed_import_is_a_run_time_error(files, module, message):
    files({"main.cies": f'print 1;\nimport "{module}";', "broken.cies": "var", "folder/fails.cies": "1 / 0;"})
    with pytest.raises(jitvm.Trap, match=message) as caught:
        jitvm.run(jitvm.load("main.cies"))
    assert caught.value.result.output == "1\n"


@pytest.mark.parametrize("spec", ["../{}.cies", "link/{}.cies", "{folder}/{}.cies"])
def test_an_untrusted_script_learns_nothing_of_files_outside_its_folder(files, tmp_path, spec):
    files({"good.cies": "print 1;", "badd.cies": "secret secret", "own/main.cies": ""})
    os.symlink(tmp_path, "own/link")
    messages = set()
    for name in ("badd", "none", "good"):
        files({"own/main.cies": f'import "{spec.format(name, folder=tmp_path)}";'})
        for run in (
            lambda: jitvm.run(jitvm.load("own/main.cies")),
            lambda: jitvm.Script.load("own/main.cies"),
        ):
            with pytest.raises(jitvm.Trap, match="outside the script's own folder") as caught:
                run()
            messages.add(caught.value.message.replace(name + ".cies", ""))
    assert len(messages) == 1
    assert jitvm.Script.load("own/main.cies", allow=["files"]).output == "1\n"


def test_text_has_no_folder_of_its_own(files):
    files({"near.cies": ""})
    with pytest.raises(jitvm.Trap, match="cannot import"):
        jitvm.Script('import "near.cies";')


@pytest.mark.parametrize(
    ("capability", "call"),
    [
        *(("files", f'fs.{name}("x");') for name in ("read", "rlines", "open", "exists", "isDir", "remove")),
        *(
            ("files", f"fs.{call};")
            for call in ('write("x", "")', 'append("x", "")', 'mkdir("x")', 'list(".")')
        ),
        *(("environment", call) for call in ('os.getenv("x");', 'os.setenv("x", "");', 'path.abs("x");')),
        *(("shell", call) for call in ('os.run("true");', 'os.exec("true");', "$> true")),
    ],
)
def test_each_capability_must_be_granted(files, capability, call):
    files({"x": ""})
    text = 'import "fs"; import "os"; import "path";' + call
    with pytest.raises(jitvm.Trap, match=f"needs the '{capability}' capability"):
        jitvm.Script(text, allow={"files", "environment", "shell"} - {capability})
    jitvm.Script(text, allow=[capability])


def test_files(files):
    files({"src/a.c": "", "src/B.C": "", "src/deep/c.c": "", "src/deep/skip.c": ""})
    text = r"""import "fs"; import "glob";
        print [fs.write("t", "a\r\nb\r\n"), fs.append("t", "\nc"), fs.rlines("t").size(), fs.read("t").len()];
        var f = fs.open("t"); print [f.readLine().len(), next(iter(f)).len(), f.read().len(), f.readLine()];
        f = fs.open("t", "w"); print [f.write("new"), f.close(), f, fs.read("t")];
        print [fs.mkdir("d/e"), fs.mkdir("d"), fs.isDir("d"), fs.remove("d"), fs.remove("d"), fs.list("d")];
        var g = glob.Glob(); g.Dir = "src"; g.Pattern = "**.c"; print fs.list(g);
        g.Recursive = g.IgnoreCase = true; g.Exclude = ["**skip*"]; print fs.list(g);
        f.read();"""
    with pytest.raises(jitvm.Trap, match="bad argument: the file is closed") as caught:
        start(text, trusted=True).run()
    assert caught.value.result.output.splitlines() == [
        "[true, true, 4, 8]",
        "[1, 2, 2, null]",
        "[null, null, <file 'closed'>, new]",
        "[false, true, true, true, false, []]",
        "[a.c]",
        "[B.C, a.c, deep/c.c]",
    ]
    for call in ('read("none")', 'write("src", "")', 'open("t", "q")', r'rlines("\0")'):
        with pytest.raises(jitvm.Trap, match="cannot open"):
            start(f'import "fs"; fs.{call};', trusted=True).run()


def test_forgotten_files_are_closed_and_others_are_not(files):
    files({"t": "line"})
    text = """import "fs"; import "gc"; var kept = fs.open("t");
        for (var i = 0; i < 50; i++) fs.open("t"); gc.collect(); print kept.read();"""
    gc.collect()
    before = len(os.listdir("/dev/fd"))
    script = jitvm.Script(text, allow=["files"], jit=False)
    assert script.output == "line\n"
    assert len(os.listdir("/dev/fd")) <= before + 1


def test_the_shell_and_the_environment():
    text = """import "os"; print os.argv; os.setenv("JITVM_TEST_WORD", "set");
        $>   echo $JITVM_TEST_WORD; exit 3
        print _exit_code;
        $> kill -9 $$
        print [_exit_code, os.run("kill -9 $$"), os.exec("printf ab")];
        defer print "skipped"; os.exit(7);"""
    result = start(text, trusted=True, argv=["name", "one"]).run()
    assert (result.output, result.exit_status) == ("[name, one]\nset\n3\n[137, -1, ab]\n", 7)
    assert "JITVM_TEST_WORD" not in os.environ


@pytest.mark.parametrize("wait", ["time.sleep(600);", "$> exec sleep 600"])
def test_waiting_ends_at_the_time_limit(wait):
    with pytest.raises(jitvm.Timeout):
        start('import "time";' + wait, trusted=True, timeout=0.05).run()


def test_a_sleep_goes_on_across_resumes():
    vm = start(
        'import "time"; var t = time.steady(); time.sleep(0.1); print time.steady() - t >= 0.1;', timeout=0.03
    )
    proceed, result = vm.run, None
    while result is None:
        with contextlib.suppress(jitvm.Timeout):
            result = proceed()
        proceed = vm.resume
    assert result.output == "true\n"


def test_a_resumed_sleep_counts_once():
    text = 'import "time"; time.sleep(0.2);'
    vm = start(text, timeout=0.05)
    with pytest.raises(jitvm.Timeout):
        vm.run()
    assert vm.resume(timeout=60).stats.instructions == start(text).run().stats.instructions


def test_fuel_bounds_sleep():
    with pytest.raises(jitvm.OutOfFuel, match="may sleep"):
        start('import "time"; while (true) time.sleep(0.004);', fuel=10_000).run()


def test_values_cross_in_both_directions():
    script = jitvm.Script("func same(x) { return x; } func at(m, k) { return m[k]; }", jit=False)
    value = [None, True, 3, -0.5, "é\udcff", {"k": [1], 2: {}, None: False}, float("inf")]
    assert script.call("same", value) == value
    assert script.call("same", (b"bytes", 2.0)) == ["bytes", 2]
    assert script.call("at", {f"key {n}": n for n in range(50)}, "key 49") == 49
    deep = cycle = []
    for _ in range(5000):
        deep = [deep]
    cycle.append(deep)
    back = start_ = script.call("same", deep)
    for _ in range(5001):
        back = back[0]
    assert back is start_
    for bad, error in [(object(), TypeError), (2**60 + 1, OverflowError), ({0.5: 1}, jitvm.Trap)]:
        with pytest.raises(error):
            script.call("same", [bad])
    with pytest.raises(KeyError, match="no global 'other'"):
        script.call("other")


def test_references_and_outer_frames_survive_collections():
    text = """import "gc";
        func counter(name) { var seen = [name + "!"]; return func() { seen.push(0); return seen; }; }
        func churn() { gc.collect(); for (var i = 0; i < 50; i++) ["x${i}"; 9]; }
        func outer(n) { var mine = ["kept ${n}"]; return [mine, each(churn), mine]; }"""
    script = jitvm.Script(text, globals={"each": lambda function: function(), "unused": 1}, jit=False)
    script.vm.set_global("$eager", 1)
    counter = script.call("counter", "c")
    script.vm.set_global("$eager", 0)
    assert script.call("outer", 7) == [["kept 7"], None, ["kept 7"]]
    assert (repr(counter), counter()) == ("<fn func>", ["c!", 0])
    with pytest.raises(ValueError, match="another script"):
        jitvm.Script("x;", globals={"x": counter})


def test_inference_allows_for_all_that_python_can_do():
    text = """var early = late; var late = 1; var kept = [1]; class Box { V = 0; }
        method (b Box) put(v) { b.V = v; return func() { return b.V == "long text"; }; }
        func half(x) { return x + 1; } half(2);
        func parts() { return {"put": Box().put, "push": kept.push, kept: 0}; }
        func last() { return kept[-1] + 1; }
        func through(n) { return give(func(x) { return x + n; }); }
        func change(m) { m["new"] = m["old"] + type(1); m.remove("old"); return m; }"""
    with asserting_types():
        script = jitvm.Script(text, globals={"late": "a", "give": lambda f: f("b"), "type": str}, jit=False)
    parts = script.call("parts")
    assert [script.get("early"), script.call("half", "c"), script.call("through", 2)] == ["a", "c1", "b2"]
    assert [parts["put"]("long text")(), parts["push"]("d"), script.call("last")] == [True, 2, "d1"]
    assert script.call("change", {"old": "x", "": "y"}) == {"": "y", "new": "x1"}


def test_python_functions_from_a_hot_loop():
    text = "func sum(n) { var s = 0; for (var i = 0; i < n; i++) s += pair(i)[1]; return s; }"

    def pair(i):
        if i == 400:
            raise ZeroDivisionError
        return ["x", i]

    script = jitvm.Script(text, globals={"pair": pair}, threshold=50, cache=False)
    with pytest.raises(ZeroDivisionError):
        script.call("sum", 999)
    assert script.call("sum", 400) == 79800
    assert script.get("pair") is pair
    assert script.vm.stats.native_instructions


def test_a_stopped_call_can_be_resumed_or_abandoned():
    text = """var m = {}; func fill(n) { for (var i = 0; i < n; i++) m["k${i}"] = [i];
        return m["k${n - 1}"]; }
        func quit() { (import "os").exit(); }"""
    script = jitvm.Script(text, fuel=3000, jit=False)
    for extra in range(0, 3000, 97):
        with pytest.raises(jitvm.OutOfFuel):
            script.call("fill", 10**6)
        with pytest.raises(jitvm.OutOfFuel):
            script.resume(fuel=extra)
    with pytest.raises(jitvm.OutOfFuel):
        script.call("fill", 40)
    assert script.resume(fuel=10**6) == [39]
    assert script.get("m") == {f"k{i}": [i] for i in range(40)}
    assert (script.call("quit"), script.exit_status) == (None, 0)


def impostor(service, arguments, data=b"", name="script.call"):
    """A Program that claims to be a script, and makes one call to the host."""
    b = jitvm.Builder()
    heap = b.memory("heap", 1 << 12, data=data)
    b.memory("work")
    with b.function("main"):
        heap.store(ARGUMENTS, service)
        function = b.import_(name, *IMPORTS[name])
        function(*arguments[: len(function.parameters)])
    return b.build(dialect="script")


def test_an_impostor_gets_no_capability():
    name = (6).to_bytes(8, "little") + (16).to_bytes(8, "little") + b"os.run"
    with pytest.raises(jitvm.Trap, match="needs the 'shell' capability"):
        jitvm.run(impostor(NULL, [boxed(HOST, 0), 0, 1], name))
    with pytest.raises(jitvm.LoadError, match="not a script"):
        script_vm(jitvm.assemble(".func main\nhalt").replace(dialect="script"))


@pytest.mark.parametrize("name", [name for name in IMPORTS if name != "fmod"])
def test_an_impostor_cannot_crash_the_host(name):
    rng = random.Random(name)

    def cell():
        tag = rng.choice([0, 0, HOST, PYTHON, LIST + rng.randint(-2, 7), -5 << 16, -6 << 16, -1])
        return boxed(tag, rng.choice([0, 1, 8, 16, 64, 4090, 2**32 - 1]))

    endings = set()
    for _ in range(60):
        data = b"".join(cell().to_bytes(8, "little", signed=True) for _ in range(20))
        vm = script_vm(impostor(cell(), [cell(), cell(), cell()], data, name), jit=False)
        assert describe_cell(vm, cell()).isprintable()
        try:
            endings.add(vm.run().output)
        except jitvm.Trap:
            endings.add("trap")
    assert endings <= {"", "trap"}


def test_describe_cell():
    vm = start('class A {} var x = [1.5, "a\\n", {"k": [[2]]}, A(), A, iter]; x.push(x);')
    vm.run()
    shown = describe_cell(vm, vm.get_global("x"))
    assert shown.startswith('[1.5, "a\\n", {"k": [...]}, <instance of A>, <class A>, <cfunc>, [1.5')


def test_every_standard_function_has_a_service():
    for module in DECLARED_IN:
        importlib.import_module(f"jitvm.host.library.{module}")
    assert all(name.startswith(sum(DECLARED_IN.values(), ())) for name in SERVICES)
    names = {f"{module}.{name}" for module, functions in STANDARD.items() for name in functions}
    assert names - set(SERVICES) == {name for name in FUNCTIONS if "." in name}
    assert (
        printed('import "time"; print time.clock() <= time.now(); print time.fmt(1e9, "%Y");') == "true|2001"
    )
