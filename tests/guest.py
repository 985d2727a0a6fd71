"""Small guest programs, and a fixture that runs a test on each tier and proves which one ran."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

import pytest

import jitvm
from jitvm.tiers.runner import Runner
from jitvm.tiers.tiering import SMALL_PROGRAM

ROOT = Path(__file__).parent.parent
TIERS = {
    "interpreted": {"jit": False},
    "compiled": {"threshold": 2},
    "checked": {"threshold": 2, "check": True},
}
PATIENCE = 120  # seconds; only a hang takes this long


def loop(body, name="f", result="local.get total"):
    """An exported function of `n` that runs `body` for each `i` below it. It has a local `total`."""
    return f"""
.func {name}(n) -> i64 export
.local i, total
again:
    local.get i
    local.get n
    ge
    jnz done
    {code(body)}
    local.get i
    push 1
    add
    local.set i
    jump again
done:
    {code(result)}
"""


def code(text):
    """Assembly written on one line, with `|` between its lines."""
    return text.replace("|", "\n") + "\n"


ACCUMULATE = "local.get total | add | local.set total"
SUM = loop(f"local.get i | {ACCUMULATE}")
SUM_OF_HOST = ".import host(i64) -> i64" + loop(f"local.get i | call host | {ACCUMULATE}")
DEPTH = code(
    ".func depth(n) -> i64 export | local.get n | jz bottom | local.get n | push 1 | sub | call depth"
    "| push 1 | add | ret | bottom: push 0"
)
ENDLESS = 1 << 62  # as a number of turns
# With this, a program is large enough to go through the threaded interpreter and compile in the background.
BALLAST = code(".func ballast" + " | nop" * SMALL_PROGRAM)


class Tier:
    def __init__(self, name):
        self.name, self.options, self.vms = name, TIERS[name], []

    def vm(self, text, imports=None, **options):
        program = jitvm.assemble(text, name="guest.asm") if isinstance(text, str) else text
        self.vms.append(jitvm.VM(program, imports, **self.options, **options))
        return self.vms[-1]

    def warm(self, vm, name, *arguments):
        """The function, called often enough that on the compiled tier it takes the quick path."""
        function = vm.function(name)
        for _ in range(6):
            function(*arguments)
        if self.name == "compiled":
            with mock.patch.object(Runner, "_begin", side_effect=AssertionError("took the slow path")):
                function(*arguments)
        else:
            function(*arguments)
        return function


@pytest.fixture(params=TIERS)
def tier(request):
    chosen = Tier(request.param)
    yield chosen
    assert any(vm.stats.native_instructions for vm in chosen.vms) == (chosen.name != "interpreted")


def start_python(script, **options):
    """A new interpreter running `script`, which can import this module."""
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **{"cwd": ROOT, **options, "env": {**os.environ, **options.get("env", {})}},
    )


def finish(process):
    """The output and errors of a process, which must end well."""
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output, errors


PRELUDE = f"""
import os, signal, sys, threading, time
import jitvm
SUM, SUM_OF_HOST, DEPTH = map(jitvm.assemble, {(SUM, SUM_OF_HOST, DEPTH)!r})
"""


def python(script, **options):
    return finish(start_python(script, **options))
