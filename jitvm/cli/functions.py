"""`jitvm profile`, `run --trace` and `debug` as functions, for a program that is in memory.

They write through `sys.stdout` as text, so they work in a notebook too.
"""

from __future__ import annotations

import codecs
import html
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from interp.errors import Trap
from interp.process import DefaultFloatMode
from interp.program import Program
from jitvm.api import assemble, disassemble, open_vm
from jitvm.cli import console
from jitvm.cli.debug import converse
from jitvm.cli.debug_commands import Session
from jitvm.cli.screen import Paint, SharedOutput
from jitvm.cli.tracing import trace_lines
from jitvm.tools.debugger import Debugger
from jitvm.tools.profile import Profile
from jitvm.tools.trace import Tracer
from jitvm.vm import VM, require_program

NOTEBOOK_HEIGHT = 720  # pixels


def profile(program: Program, call: Sequence[Any] = (), **options: Any) -> Report:
    """Run a program from cold, and count by line, loop and function. Takes the options of `VM`.

    `call` is an exported function's name and its arguments, to run in place of main. The report
    prints as text, and shows in a notebook as the page that its `html()` gives. A trap or a limit
    ends the run without raising, and is kept in its `trap`, beside `stats`.
    """
    options = {"cache": False, **options}
    counted = Profile(_with_source(program, call), lambda copy: open_vm(copy, **options), call)
    if isinstance(counted.recording.ending, KeyboardInterrupt):
        raise counted.recording.ending
    return Report(counted)


def trace(program: Program, call: Sequence[Any] = (), **options: Any) -> None:
    """Interpret a program, and print each instruction with the stack after it. Raises Trap.

    `call` and the options are as for `profile`. `fuel` keeps the trace short.
    """
    with _stepped(_with_source(program, call), options) as (vm, screen):
        tracer = Tracer(vm, options.get("fuel"), options.get("timeout"), call)
        for line in trace_lines(tracer, Paint(sys.stdout)):
            screen.send(f"{screen.line_break()}{line}\n")


def debug(
    program: Program, call: Sequence[Any] = (), *, commands: str | Iterable[str] | None = None, **options: Any
) -> None:
    """Open the debugger on a program. It asks with `input`, or obeys `commands`, one on each line.

    `call` and the options are as for `profile`.
    """
    with _stepped(_with_source(program, call), options) as (vm, screen):
        debugger = Debugger(vm, options.get("fuel"), options.get("timeout"), call)
        converse(Session(debugger, screen), commands.splitlines() if isinstance(commands, str) else commands)


class Report:
    """What `profile` found."""

    def __init__(self, counted: Profile) -> None:
        self._profile = counted
        self.stats = counted.stats
        self.trap = counted.recording.ending if isinstance(counted.recording.ending, Trap) else None

    def __repr__(self) -> str:
        from jitvm.cli.profile_report import draw

        text = console.drawn_for(None, draw(self._profile, everything=False, more="the page has more"))
        return f"{text}\n{self.trap}" if self.trap else text.rstrip("\n")

    def html(self) -> str:
        """A whole page with the source, IR, machine code and control flow. It needs no network."""
        from jitvm.tools.page import render

        with DefaultFloatMode():
            return render(self._profile)

    def _repr_html_(self) -> str:
        # A frame of its own keeps the page's styles and script away from the notebook's.
        return (
            f'<iframe title="jitvm profile" sandbox="allow-scripts" srcdoc="{html.escape(self.html())}" '
            f'style="width: 100%; height: {NOTEBOOK_HEIGHT}px; border: 0"></iframe>'
        )


class _TextScreen(SharedOutput):
    def __init__(self) -> None:
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def send(self, data: str | bytes) -> None:
        print(data if isinstance(data, str) else self._decode(data), end="", flush=True)


@contextmanager
def _stepped(program: Program, options: dict[str, Any]) -> Iterator[tuple[VM, SharedOutput]]:
    screen = _TextScreen()
    vm = open_vm(program, **{"output": screen, **options, "jit": False, "check": False})
    try:
        with DefaultFloatMode():
            yield vm, screen
    finally:
        vm.reset()  # lets go of the call's arrays


def _with_source(program: Program, call: Sequence[Any]) -> Program:
    """A program that was built with no source positions takes its own listing as its source."""
    if isinstance(call, str):
        raise TypeError(f"call must be a function's name and its arguments, as in call=[{call!r}, ...]")
    program = require_program(program).expanded()
    if type(program) is not Program or any(i.place.line for i in program.code):
        return program
    return assemble(disassemble(program), "jitvm", name=program.name).replace(dialect=program.dialect)
