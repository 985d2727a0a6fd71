"""`jitvm debug`: reading commands. `debug_commands` carries them out."""

from __future__ import annotations

import io
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from interp.errors import LoadError, Location, printable
from jitvm.cli import console
from jitvm.cli.debug_commands import Session
from jitvm.cli.options import Parser, add_file, add_host_options, load_program, start_vm
from jitvm.cli.screen import SharedOutput
from jitvm.frontends.text import decode
from jitvm.tools.debugger import Debugger

EXAMPLES = """\
jitvm debug prime.asm
jitvm debug --input numbers.txt average.asm
printf 'break is_prime\\ncontinue\\nlocals\\n' | jitvm debug prime.asm
"""

PROMPT = "(jitvm) "


def add_arguments(parser: Parser) -> None:
    add_file(parser, arguments=True)
    parser.add_argument(
        "--input", metavar="PATH", help="the program's input (default: lines of stdin, as it asks for them)"
    )
    add_host_options(parser)


def execute(options: Namespace) -> int:
    program, output, lines = load_program(options).expanded(), SharedOutput(), _lines_of_stdin()
    given = _file(options.input) if options.input else _LineByLine(lines, program.prompt)
    vm = start_vm(program, options, jit=False, input=given, output=output)
    session = Session(Debugger(vm, options.fuel, options.timeout), output)
    if console.is_terminal(sys.stdin):
        return converse(session, None)
    return converse(session, (data.decode("utf-8-sig", errors="replace") for data in lines))


def converse(session: Session, script: Iterable[str] | None) -> int:
    """Obey a script's commands, or those that a person types. Returns the exit status."""
    debugger = session.debugger
    if script is None:
        session.say(f"Debugging {printable(debugger.program.name)}. Type help for the commands.")
    session.report(debugger.start())
    for line in _typed(session) if script is None else _echoed(session, script):
        with _pausing_on_ctrl_c(debugger):
            if not session.obey(line):
                break
    return session.status


def _file(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise LoadError(f"cannot read: {error.strerror}", Location(path)) from None


def _lines_of_stdin() -> Iterator[bytes]:
    """Each as it comes. A file of commands that was saved as UTF-16, or with bare CRs, is read whole."""
    line = b"" if sys.stdin is None else sys.stdin.buffer.readline()
    if b"\0" in line or b"\r" in line.rstrip(b"\r\n"):
        yield from decode(line + sys.stdin.buffer.read()).encode().splitlines(keepends=True)
        return
    while line:
        yield line
        line = sys.stdin.buffer.readline()


class _LineByLine(io.BufferedIOBase):
    """Takes one line at a time, so that the commands after it are left."""

    def __init__(self, lines: Iterator[bytes], prompt: str) -> None:
        self._lines = lines
        self._prompt = printable(prompt) or "(input) "

    def read1(self, size: int = -1) -> bytes:
        if console.is_terminal(sys.stdin):
            console.say(self._prompt, end="")
        return next(self._lines, b"")


def _echoed(session: Session, script: Iterable[str]) -> Iterator[str]:
    """So that the output reads like a session."""
    for line in map(str.strip, script):
        if line and not line.startswith("#"):
            session.say(f"{PROMPT}{printable(line)}")
            yield line


def _typed(session: Session) -> Iterator[str]:
    with suppress(ImportError):
        import readline  # noqa: F401 (gives `input` editing and history)
    previous = ""
    while True:
        try:
            previous = input(PROMPT).strip() or previous
        except (KeyboardInterrupt, UnicodeDecodeError):
            session.say("")
        except EOFError:
            session.say("")
            return
        else:
            yield previous


@contextmanager
def _pausing_on_ctrl_c(debugger: Debugger) -> Iterator[None]:
    """The first Ctrl-C stops the program between two instructions. A second ends the debugger."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def pause(*_: object) -> None:
        debugger.interrupt()
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, pause)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
