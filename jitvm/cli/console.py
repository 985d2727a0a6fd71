"""The standard streams and output files. Any stream may be a terminal, a pipe, full or closed."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any

from interp.errors import Error, Location, printable
from jitvm.host.streams import read_some, write_all
from jitvm.storage.files import write_atomically

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

_BOLD_RED, _PLAIN = "\x1b[1;31m", "\x1b[0m"


def is_terminal(stream: IO[Any] | None) -> bool:
    return stream is not None and not stream.closed and stream.isatty()


def has_colour(stream: IO[Any] | None) -> bool:
    return is_terminal(stream) and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def columns() -> int:
    try:
        return os.get_terminal_size().columns or 80
    except OSError:
        return 80


def say(text: str, end: str = "\n") -> bool:
    """Write jitvm's own text to stderr. Returns False, and raises nothing, if nobody is listening."""
    if sys.stderr is not None:
        try:
            sys.stderr.write(text + end)
            sys.stderr.flush()
            return True
        except OSError:
            _abandon(sys.stderr)
    return False


def notice(line: str) -> None:
    """Say one line that may hold a user's text."""
    say(printable(line))


def complain(message: str) -> None:
    first, newline, rest = message.partition("\n")
    say(f"{_BOLD_RED}{first}{_PLAIN}{newline}{rest}" if has_colour(sys.stderr) else message)


def write(data: str | bytes) -> None:
    """Write to stdout at once. Raises BrokenPipeError if it is closed."""
    if sys.stdout is None:
        raise BrokenPipeError
    try:
        write_all(sys.stdout.buffer, data.encode(errors="replace") if isinstance(data, str) else data, None)
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if error.errno in (errno.EPIPE, errno.EBADF):
            raise BrokenPipeError from None
        raise Error(f"cannot write the output: {error.strerror}") from None


def _abandon(stream: IO[Any]) -> None:
    """Python flushes the stream again as it exits, and would complain."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def save(path: str, data: str | bytes) -> None:
    """Write a file that the user asked for; `-` is stdout."""
    if path == "-":
        write(data)
        return
    try:
        write_atomically(path, data.encode(errors="replace") if isinstance(data, str) else data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"cannot write: {error.strerror}", Location(path)) from None


class ProgramOutput(io.RawIOBase):
    """Stdout, as a VM's `output`."""

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return is_terminal(sys.stdout)

    def fileno(self) -> int:
        return sys.stdout.fileno()

    def write(self, data: Any) -> int:
        write(bytes(data))
        return len(data)


class ProgramInput(io.BufferedIOBase):
    """Stdin, as a VM's `input`. A person at a terminal sees the prompt before each line."""

    def __init__(self, prompt: str = "") -> None:
        self._prompt = printable(prompt) if is_terminal(sys.stdin) else ""

    def readable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return is_terminal(sys.stdin)

    @property
    def raw(self) -> Any:
        """What to wait on before reading."""
        return getattr(getattr(sys.stdin, "buffer", None), "raw", None)

    def read1(self, size: int = -1) -> bytes:
        if self._prompt:
            say(self._prompt, end="")
        stdin: Any = sys.stdin
        return b"" if stdin is None else read_some(stdin.buffer, None)


def rich_console(stream: IO[str] | None) -> Console:
    """A rich console that follows the rules for colour, and reads no markup in text."""
    from rich.console import Console

    return Console(
        file=stream,
        force_terminal=is_terminal(stream),
        color_system="auto" if has_colour(stream) else None,
        width=None if is_terminal(stream) else 120,
        force_jupyter=False,
        markup=False,
        emoji=False,
        highlight=False,
    )


def show(*parts: RenderableType) -> None:
    """Draw rich's tables and text on stdout."""
    write(drawn_for(sys.stdout, parts))


def drawn_for(stream: IO[str] | None, parts: Iterable[RenderableType]) -> str:
    console = rich_console(stream)
    with console.capture() as drawn:
        for part in parts:
            console.print(part)
    return "".join(line.rstrip(" ") + "\n" for line in drawn.get().splitlines())
