"""Sharing a screen with a running program, in colour where that is allowed."""

from __future__ import annotations

from typing import IO, Any

from jitvm.cli import console

_CODES = {"bold": "1", "dim": "2", "red": "1;31", "green": "32", "yellow": "33", "cyan": "36"}


class Paint:
    """`paint(text, "dim")`, for a stream. Lines that come by the million cannot wait for rich."""

    def __init__(self, stream: IO[Any] | None) -> None:
        self._on = console.has_colour(stream)

    def __call__(self, text: str, style: str) -> str:
        return f"\x1b[{_CODES[style]}m{text}\x1b[0m" if self._on and text else text


class SharedOutput(console.ProgramOutput):
    """A program's output, which may stop in the middle of a line that a tool wants to write after."""

    used = False
    _mid_line = False

    def write(self, data: Any) -> int:
        self.used, self._mid_line = True, not bytes(data).endswith(b"\n")
        self.send(bytes(data))
        return len(data)

    def send(self, data: str | bytes) -> None:
        """Write the program's bytes, or a tool's own text."""
        console.write(data)

    def line_break(self) -> str:
        """What the tool must write first."""
        mid_line, self._mid_line = self._mid_line, False
        return "\n" * mid_line
