"""The embedding examples run, and the manual's pages on embedding and security are true."""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import jitvm
from jitvm.host.foreign import LIBM
from tests.guest import PATIENCE, ROOT

EXAMPLES = ROOT / "examples/embedding"
MANUAL = (ROOT / "docs/embedding.md").read_text(encoding="utf-8")
RAN_NATIVELY = r"(?m)^[1-9][\d,]* of [\d,]+ instructions ran natively"


def example(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.check_output(command, text=True, timeout=PATIENCE)


def test_every_snippet_of_the_manual():
    snippets, session = list(re.finditer(r"(?s)```python\n(.*?)```", MANUAL)), {}
    assert 2 * len(snippets) == MANUAL.count("```")
    for snippet in snippets:
        padding = "\n" * MANUAL.count("\n", 0, snippet.start(1))
        exec(compile(padding + snippet[1], ROOT / "docs/embedding.md", "exec"), session)


def test_the_readmes_snippet():
    snippet, _needs_clang = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())
    exec(snippet, names := {})
    assert names["vm"].stats.native_instructions > 0


def test_the_manual_states_the_defaults_and_the_maths_functions():
    for name, default in jitvm.Limits()._asdict().items():
        assert f"| `Limits.{name}` | {default:,} |" in MANUAL
    paragraph = re.search(r"(?s)on every tier: (.*?)\.", MANUAL)[1]
    assert re.findall(r"`(\w+)`", paragraph) == list(LIBM)


def test_every_promise_names_tests_that_exist():
    page = (ROOT / "docs/security.md").read_text(encoding="utf-8")
    promises = re.findall(r"(?m)^\| (?!Promise|---).*", page)
    assert promises
    for promise in promises:
        tests = re.findall(r"`(test_\w+\.py)::(\w+)`", promise)
        assert tests, promise
        for file, name in tests:
            found = (ROOT / "tests").rglob(file)
            assert any(f"\ndef {name}(" in path.read_text(encoding="utf-8") for path in found), name


def test_the_package_is_typed():
    assert (Path(jitvm.__file__).parent / "py.typed").exists()


def test_language():
    output = example("language.py", "300")
    assert output.count("127 steps") == 3 and re.search(RAN_NATIVELY, output)


def test_the_languages_errors_point_into_its_source():
    language = runpy.run_path(str(EXAMPLES / "language.py"))
    source = "fn f(a, b) {\n if a < b { return f(b, a); }\n return (a + unset) / b;\n}"
    functions = language["Parser"](source).program()
    vm = jitvm.VM(language["build"](functions, source))
    assert vm.call("f", 2, 9) == language["walk"](functions, "f", 2, 9) == 4
    with pytest.raises(jitvm.Trap, match=r"example\.small:3: division by zero"):
        vm.call("f", 0, 1)
    with pytest.raises(SyntaxError, match="line 2: expected ;, found }"):
        language["Parser"]("fn f() {\n return 1 }").program()


def test_formula():
    pytest.importorskip("numpy")
    output = example("formula.py", "5000")
    assert "agrees with NumPy: True" in output and re.search(RAN_NATIVELY, output)
    assert "<formula>:1:14: bad index: 4999 is out of range for array y of length 4999" in output
    assert "argument 'y' of apply() must be a contiguous array of f64, not an array of f32" in output


def test_rows():
    output = example("rows.py", "500")
    assert "500 of 500 batches agree" in output and re.search(RAN_NATIVELY, output)


def test_untrusted():
    assert re.findall(r"(?m)^\w+ +(\w+)", example("untrusted.py")) == [
        *("printed", "OutOfFuel", "OutOfMemory", "StackOverflow", "CallDepthExceeded"),
        *("OutputLimitExceeded", "Trap", "LoadError", "LoadError"),
    ]


def test_batch():
    output = example("batch.py", "100000")
    finished = re.findall(r"(?m)^(\w+): 9,592 primes in .*, [1-9]\d*% native", output)
    assert finished == ["threads", "processes"] + ["dask"] * bool(find_spec("distributed"))
