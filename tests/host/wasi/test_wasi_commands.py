"""Modules on the command line, and the manual's examples."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jitvm.frontends.wasm.binary import LIMITS
from tests.command_line import COMMAND, EXAMPLES, jitvm, saved

ROOT = Path(__file__).parents[3]
PREAMBLE = """
(import "wasi_snapshot_preview1" "args_sizes_get" (func $args_sizes (param i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "args_get" (func $args (param i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "environ_sizes_get" (func $environ_sizes (param i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "environ_get" (func $environ (param i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "fd_prestat_dir_name" (func $dir_name (param i32 i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
(import "wasi_snapshot_preview1" "clock_time_get" (func $clock (param i32 i64 i32) (result i32)))
(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
(memory (export "memory") 1)
;; Address 0 holds an iovec of the text at 1000.
(data (i32.const 0) "\\e8\\03")
(func $say (param $fd i32) (drop (call $write (local.get $fd) (i32.const 0) (i32.const 1) (i32.const 8))))
"""
# Writes its arguments to stdout and its environment to stderr, and exits with the count of arguments.
ECHO = """
(func (export "_start")
  (drop (call $clock (i32.const 0) (i64.const 0) (i32.const 32)))
  (drop (call $random (i32.const 40) (i32.const 16)))
  (drop (call $args_sizes (i32.const 16) (i32.const 4)))
  (drop (call $args (i32.const 100) (i32.const 1000)))
  (call $say (i32.const 1))
  (drop (call $environ_sizes (i32.const 20) (i32.const 4)))
  (drop (call $environ (i32.const 100) (i32.const 1000)))
  (call $say (i32.const 2))
  (call $exit (i32.load (i32.const 16))))
"""
CAT = """
(func (export "_start")
  (loop $more
    (i32.store (i32.const 4) (i32.const 7))
    (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 4)))
    (call $say (i32.const 1))
    (br_if $more (i32.load (i32.const 4)))))
"""
LIBRARY = """
(global $base (mut i32) (i32.const 0))
(func (export "_initialize") (global.set $base (i32.const 100)))
(func (export "add") (param i32) (result i32) (i32.add (global.get $base) (local.get 0)))
(func (export "same") (param i64 f32 f64) (result i64 f32 f64) (local.get 0) (local.get 1) (local.get 2))
(func (export "quit") (result i32) (call $exit (i32.const 9)) (i32.const 1))
(func (export "folder") (result i32)
  (drop (call $dir_name (i32.const 3) (i32.const 1000) (i32.const 99))) (i32.load8_u (i32.const 1000)))
"""
needs_clang = pytest.mark.skipif(
    not (shutil.which("clang") and shutil.which("wasm-ld")), reason="building the example needs clang and lld"
)


@pytest.fixture
def module(tmp_path):
    return lambda body: saved(tmp_path, f"(module {PREAMBLE} {body})", "m.wat")


def test_all_after_the_file_is_the_programs(module, monkeypatch):
    monkeypatch.setenv("KEPT", "own")
    flags = "--env", "A=1=2", "--env", "KEPT", "--env", "NOT_SET_ANYWHERE"
    done = jitvm("run", *flags, module(ECHO), "--jit", "é", "--", "-h")
    assert done == (5, "m.wat\0--jit\0é\0--\0-h\0", "A=1=2\0KEPT=own\0")
    assert jitvm("run", module(ECHO), "--", "x") == (3, "m.wat\0--\0x\0", "")


def test_a_module_is_known_without_its_extension(module, tmp_path):
    from wasmtime import wat2wasm

    (tmp_path / "tool").write_bytes(wat2wasm(module(ECHO).read_text()))
    assert jitvm("asm", tmp_path / "tool", "-o", tmp_path / "tool.jvb").status == 0
    assert jitvm("run", tmp_path / "tool", "--stats") == (2, "tool\0--stats\0", "")
    assert jitvm("run", tmp_path / "tool.jvb", "--stats") == (2, "tool.jvb\0--stats\0", "")


@pytest.mark.parametrize("flags", [["--jit"], ["--check"]])
def test_input_and_output_in_native_code(flags, module, tmp_path):
    text, stats = "a line of text\n" * 100, tmp_path / "stats.json"
    done = jitvm("run", *flags, "--threshold", 2, "--stats-json", stats, module(CAT), stdin=text)
    assert done == (0, text, "")
    assert json.loads(stats.read_text())["native_instructions"]
    assert jitvm("run", *flags, "--max-output", 20, module(CAT), stdin=text)[:2] == (1, text[:14])


def test_invoke(module, tmp_path):
    def invoke(name, *arguments, flags=()):
        return jitvm("run", *flags, "--invoke", name, module(LIBRARY), *arguments)

    assert invoke("add", -3) == (0, "97\n", "")
    assert invoke("add", "0xFFFFFFFF").stdout == "99\n"
    assert invoke("same", 2**63, 0.1, "-inf").stdout == f"{-(2**63)}\n0.1\n-inf\n"
    assert invoke("quit") == (9, "", "")
    assert invoke("folder", flags=["--dir", f"{tmp_path}::X"]).stdout == f"{ord('X')}\n"
    assert invoke("add", 1, flags=["--trace"]).stdout == "101\n"


@pytest.mark.parametrize(
    "before, after, words",
    [
        ([], [], "it has no _start; name a function with --invoke; its functions are: _initialize, add"),
        (["--invoke", "sub"], [], "no export 'sub'"),
        (["--invoke", "add"], [], "add takes (i32), and was given 0"),
        (["--invoke", "add"], ["1.5"], "'1.5' is not an i32"),
        (["--invoke", "add"], [2**32], "is not an i32"),
        (["--dir", "/no/such/folder"], [], "/no/such/folder: cannot grant this folder"),
        (["--dir", "::x"], [], "--dir takes HOST or HOST::GUEST"),
        (["--dir", "a::x", "--dir", "b::x"], [], "two folders the name 'x'"),
        (["--env", "=1"], [], "--env takes NAME=VALUE"),
    ],
)
def test_bad_usage(before, after, words, module):
    done = jitvm("run", *before, module(LIBRARY), *after)
    assert done.status == 2 and words in done.stderr


def test_the_options_are_for_modules_only():
    done = jitvm("run", "--dir", ".", EXAMPLES / "prime.asm")
    assert done.status == 2 and "--dir is for WebAssembly modules" in done.stderr


def test_bench_gives_every_run_the_same_time_and_chance(module):
    done = jitvm("bench", "--json", module(ECHO), "--", "--one")
    assert (done.status, done.stderr, json.loads(done.stdout)["agree"]) == (0, "", True)
    assert json.loads(jitvm("bench", "--json", "--invoke", "add", module(LIBRARY), 1).stdout)["agree"]


@pytest.mark.parametrize("command", ["profile", "explain", "debug"])
def test_the_tools_take_the_options(command, module):
    assert jitvm(command, "--invoke", "add", module(LIBRARY), 1, stdin="continue\n").status == 0
    done = jitvm(command, "--env", "A=B", module(ECHO), "-x", stdin="continue\n")
    assert (done.status, done.stderr) == ((0, "") if command == "explain" else (2, "A=B\0"))


def test_going_back_in_the_debugger_repeats_no_call(module):
    commands = "continue\nmemory memory 40 16\nrestart\ncontinue\nmemory memory 40 16\n"
    done = jitvm("debug", "--env", "A=B", module(ECHO), stdin=commands)
    first, second = re.findall(r"memory memory 40 16\n.*\n(.*)", done.stdout)
    assert first == second and len(set(first.split())) > 5
    assert (done.stdout.count("m.wat\0"), done.stderr) == (1, "A=B\0")


@pytest.mark.parametrize("flags, status", [(["--timeout", "0.5"], 1), ([], 130)])
def test_a_wait_for_input_ends(flags, status, module):
    command, pipe = [*COMMAND, "run", *flags, module(CAT)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0) as process:
        process.stdin.write(b"ping")
        assert process.stdout.read(4) == b"ping"
        if not flags:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == status


@needs_clang
def test_the_example():
    output = subprocess.check_output([sys.executable, EXAMPLES / "wasm" / "palindrome.py"], text=True)
    assert output == "prose: 11\nstopped in longest: out of fuel\nwith more fuel: 1000\n"


@needs_clang
@pytest.mark.parametrize("page", ["README.md", "docs/webassembly.md"])
def test_the_manual(page, tmp_path, monkeypatch):
    text = (ROOT / page).read_text(encoding="utf-8")
    command, code = re.search(r"    (clang .*)\n\n```python\n((?s:.*?))```", text).groups()
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(EXAMPLES)
    subprocess.run(command.split(), check=True)
    exec(code, names := {})
    assert names["vm"].stats.instructions


def test_the_manual_states_the_limits():
    text = (ROOT / "docs/webassembly.md").read_text(encoding="utf-8")
    assert [what for what, most in LIMITS.items() if f"| {what} | {most:,} |" not in text] == ["memories"]
