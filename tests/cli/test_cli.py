"""The commands and their options."""

import json
import subprocess
import warnings

import pytest

from interp.errors import Mismatch
from jitvm import VM, __version__
from jitvm.cli import COMMANDS
from tests.command_line import ENDLESS, EXAMPLES, jitvm, saved

FIBONACCI = EXAMPLES / "fibonacci.asm"
ROT13 = EXAMPLES / "rot13.asm"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))


def test_version():
    assert jitvm("--version") == (0, f"jitvm {__version__}\n", "")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    status, stdout, _ = jitvm(command, "--help")
    assert status == 0 and f"jitvm {command} " in stdout.split("examples:")[1]
    assert f"  {command} " in jitvm("--help").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "usage"),
        (["rnu"], "did you mean 'run'"),
        (["prime.asm"], "jitvm run FILE"),
        (["run"], "required: FILE\n"),
        (["run", "--fuel", "-1", ROT13], "whole number"),
        (["run", "--fuel", "nan", ROT13], "whole number"),
        (["run", "--threshold", "0", ROT13], "whole number"),
        (["run", "--timeout", "soon", ROT13], "seconds"),
        (["run", "--check", "--spot-check", ROT13], "not allowed"),
        (["run", "--dialect", "z80", ROT13], "unknown dialect"),
        (["run", ROT13, "--jti"], "unrecognized"),
        (["run", ROT13, "extra"], "only a script takes arguments"),
        (["run", "missing.asm"], "missing.asm: cannot read"),
        (["run", "--max-memory", "1", ROT13], "out of memory"),
        (["asm", "--raw", ROT13, "-o", "-"], "jitvm"),
    ],
)
def test_bad_usage_is_status_2(arguments, words):
    status, stdout, stderr = jitvm(*arguments)
    assert (status, stdout) == (2, "") and words in stderr


def test_the_program_or_its_input_comes_from_stdin():
    assert jitvm("run", "-", stdin=".func main\npush 7\nprint") == (0, "7\n", "")
    assert jitvm("run", EXAMPLES / "average.asm", stdin="1 2") == (0, "the mean of 2 numbers is 1.5\n", "")


def test_a_trap_keeps_the_output_and_writes_the_figures(tmp_path):
    path = saved(tmp_path, ".func main\npush 1\nprint\ncall f\n.func f\npush 1\npush 0\ndiv")
    status, stdout, stderr = jitvm("run", "--stats", "--stats-json", tmp_path / "stats.json", path)
    assert (status, stdout) == (1, "1\n")
    assert f"{path}:8:1: division by zero\n    8 | div" in stderr and f"in main at {path}:4" in stderr
    assert "instructions    6\n" in stderr
    assert json.loads((tmp_path / "stats.json").read_text())["instructions"] == 6


@pytest.mark.parametrize(
    ("flags", "text", "words"),
    [
        (["--fuel", "1e3"], ENDLESS, "out of fuel"),
        (["--timeout", "0.01"], ENDLESS, "timeout"),
        (["--max-output", "1K"], ENDLESS, "more than 1,024 bytes"),
        (["--max-stack", "50"], ".func main\na: push 1\njump a", "more than 50 cells"),
        (["--max-call-depth", "1_000"], ".func main\ncall main", "more than 1,000 nested calls"),
        (["--max-memory", "1M"], ".heap h\n.func main\npush 1 << 20\ncall h.allocate", "out of memory"),
    ],
)
def test_limits_work_on_either_side_of_the_file(tmp_path, flags, text, words):
    path = saved(tmp_path, text)
    for arguments in ([*flags, path], [path, *flags]):
        status, _, stderr = jitvm("run", *arguments)
        assert status == 1 and words in stderr


@pytest.mark.parametrize("flag", ["--jit", "--check", "--spot-check"])
def test_native_runs(tmp_path, flag):
    status, stdout, stderr = jitvm("run", flag, "-v", "--stats-json", tmp_path / "stats.json", FIBONACCI)
    assert (status, stdout) == (0, "fib(20) = 6765\n")
    assert stderr.startswith(f"{FIBONACCI}:")
    assert json.loads((tmp_path / "stats.json").read_text())["native_instructions"]


def test_what_follows_a_script_is_its_own(tmp_path):
    script = saved(tmp_path, 'import "os";\nprint os.argv[1];\nprint os.argv[2];\nos.exit(7);\n', "echo.cies")
    assert jitvm("asm", script).status == 0
    for path in (script, tmp_path / "echo.jvb"):
        assert jitvm("run", "--sandbox", path, "--fuel", "x") == (7, "--fuel\nx\n", "")


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (Mismatch("they differ"), 3, "they differ"),
        (KeyError("x"), 1, "internal error"),
        (MemoryError(), 1, "memory"),
    ],
)
def test_no_failure_is_a_traceback(monkeypatch, error, status, words):
    def fail(vm):
        warnings.warn("take note", RuntimeWarning, stacklevel=1)
        raise error

    monkeypatch.setattr(VM, "run", fail)
    done = jitvm("run", ROT13)
    assert done.status == status and done.stderr.startswith("jitvm: take note\n") and words in done.stderr


def test_asm_then_dis_then_run(tmp_path):
    assert jitvm("asm", ROT13, "-o", tmp_path / "out.jvb") == (0, "", "")
    listing = jitvm("dis", tmp_path / "out.jvb").stdout
    assert jitvm("run", "-", stdin=listing) == jitvm("run", tmp_path / "out.jvb") == jitvm("run", ROT13)


def test_asm_never_overwrites_its_source(tmp_path):
    path = saved(tmp_path, ENDLESS)
    assert jitvm("asm", path, "-o", path).status == 2
    assert path.read_text() == ENDLESS


def test_a_classic_program_in_its_own_terms(tmp_path):
    path = saved(tmp_path, "push_u8 7\nout\nfin\n", "seven.lva")
    assert jitvm("asm", "--raw", path).status == 0
    assert (tmp_path / "seven.bin").read_bytes() == b"\x02\x07\x09\xff"
    assert "push_u8 7" in jitvm("dis", path).stdout and ".func" not in jitvm("dis", path).stdout
    assert jitvm("run", "-", stdin=jitvm("dis", "--core", path).stdout).stdout == "Out: 7 (@2)\n"


def test_cache(tmp_path):
    assert jitvm("run", "--jit", "--no-cache", FIBONACCI).status == 0
    assert f"directory  {tmp_path / 'cache'}" in jitvm("cache", "info").stdout
    assert "files      0\n" in jitvm("cache", "info").stdout
    assert jitvm("run", "--jit", FIBONACCI).status == 0
    assert "files      0\n" not in jitvm("cache").stdout
    assert jitvm("cache", "clear").stdout.startswith("removed")
    assert "files      0\n" in jitvm("cache", "info").stdout


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    source = "#include <unistd.h>\nlong counter = 1;\nlong triple(long n) { return getpid() ? 3 * n : 0; }\n"
    try:
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-o", "lib.so", saved(folder, source, "lib.c")], cwd=folder, check=True
        )
    except FileNotFoundError:
        pytest.skip("needs a C compiler")
    return folder / "lib.so"


def caller_of(name):
    return f".import {name}(i64) -> i64\n.func main\npush 14\ncall {name}\nprint"


def test_link_grants_a_library_s_functions(library, monkeypatch):
    monkeypatch.chdir(library.parent)
    assert jitvm("run", "--link", library.name, "-", stdin=caller_of("triple")) == (0, "42\n", "")
    assert jitvm("run", "-", stdin=caller_of("triple")).status == 2


@pytest.mark.parametrize("name", ["getpid", "labs", "counter", "absent"])
def test_link_grants_neither_dependencies_nor_variables(library, name):
    status, _, stderr = jitvm("run", "--link", library, "-", stdin=caller_of(name))
    assert status == 2 and "no such function" in stderr


@pytest.mark.parametrize("path", ["", "missing.so", ROT13])
def test_link_needs_a_library(path):
    status, _, stderr = jitvm("run", "--link", path, ROT13)
    assert status == 2 and "cannot link" in stderr
