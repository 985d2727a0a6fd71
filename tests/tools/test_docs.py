"""The tutorial and the manual of the tools, followed as a reader would."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

from tests.command_line import jitvm

ROOT = Path(__file__).parents[2]
STEP = re.compile(r"```(asm|console)\n(.*?)```|Change `([^`]+)` to `([^`]+)`", re.DOTALL)


def shows(expected, seen):
    return re.fullmatch(".*".join(map(re.escape, re.split(r"\.\.\.\n?", expected))), seen, re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program, commands = Path("squares.asm"), []
    for kind, block, old, new in STEP.findall((ROOT / "docs/tutorial.md").read_text("utf-8")):
        if kind != "console":
            program.write_text(block or program.read_text().replace(old, new))
            continue
        line, _, expected = block.partition("\n")
        commands.append(shlex.split(line.removeprefix("$ jitvm ")))
        typed = "".join(re.findall(r"^\(jitvm\) (.*\n)", expected, re.MULTILINE))
        status, stdout, stderr = jitvm(*commands[-1], stdin=typed)
        assert status == 0
        assert shows(expected, stdout + stderr) or shows(expected, stderr + stdout), stdout + stderr
    assert {command[0] for command in commands} == {"run", "debug", "profile", "explain"}


def test_the_python_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tools.md").read_text("utf-8"), re.DOTALL)
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    assert "Region 1: loop in count_primes" in printed.getvalue() and "define " in printed.getvalue()


def test_each_promise_of_the_security_page_names_tests_that_exist():
    named = re.findall(r"`(test_\w+\.py)::(\w+)`", (ROOT / "docs/security.md").read_text("utf-8"))
    texts = {path.name: path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py")}
    assert named and [test for file, test in named if f"def {test}(" not in texts.get(file, "")] == []
