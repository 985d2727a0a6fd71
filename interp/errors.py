"""The ways in which loading or running a program ends badly."""

from __future__ import annotations

from typing import Any, NamedTuple

SHOWN_FRAMES = 16
SHOWN_COLUMNS = 160


def printable(text: str) -> str:
    """Make a user's text safe for a terminal, keeping its columns."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


class Location(NamedTuple):
    """A place in a user's source. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        numbers = (self.line, self.column) if self.line else ()
        return ":".join([printable(self.file), *(str(number) for number in numbers if number)])

    def excerpt(self) -> list[str]:
        """The source line, and a caret under the column when it is known."""
        if not self.text.strip():
            return []
        skipped = max(0, self.column - SHOWN_COLUMNS // 2) if self.column > SHOWN_COLUMNS else 0
        gutter = f"{self.line:>5} | "
        lines = [gutter + printable(self.text[skipped : skipped + SHOWN_COLUMNS]).rstrip()]
        if self.column:
            lines.append(" " * (len(gutter) - 2) + "| " + " " * (self.column - skipped - 1) + "^")
        return lines


class Offset(Location):
    """A place in a binary file. `line` is the offset of its byte, and `text` the instruction there."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"{printable(self.file)}:{self.line:#x}"

    def excerpt(self) -> list[str]:
        return [f"{self.line:>#7x} | {printable(self.text[:SHOWN_COLUMNS])}"] if self.text else []


class Call(NamedTuple):
    """One line of a backtrace. `repeats` counts identical frames in a row."""

    function: str
    location: Location
    repeats: int = 1

    def __str__(self) -> str:
        times = f" ({self.repeats:,} times)" if self.repeats > 1 else ""
        return f"  in {printable(self.function)} at {self.location}{times}"


class Error(Exception):
    """The base of every jitvm error. `message` is the cause and `location` the place, if any."""

    def __init__(self, message: str, location: Location | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.location = location

    def __str__(self) -> str:
        message = "\n".join(printable(line) for line in self.message.split("\n"))
        if self.location is None:
            return message
        return "\n".join([f"{self.location}: {message}", *self.location.excerpt()])


class LoadError(Error):
    """The program cannot be read, assembled, verified or linked. Nothing has run."""


class Trap(Error):
    """The program stopped at a fault or a limit.

    `backtrace` lists the active calls, innermost first. `result` holds the output, stack and
    statistics up to the trap.
    """

    backtrace: tuple[Call, ...] = ()
    result: Any = None
    _in_host_call = False  # it cut a wait short, and resuming makes that call again

    def __str__(self) -> str:
        calls = [str(call) for call in self.backtrace]
        if len(calls) > SHOWN_FRAMES:
            half = SHOWN_FRAMES // 2
            calls[half:-half] = [f"  ... {sum(c.repeats for c in self.backtrace[half:-half]):,} more calls"]
        return "\n".join([super().__str__(), *calls])


class OutOfFuel(Trap):
    """The run used all the instructions it was allowed. It can be resumed."""


class Timeout(Trap):
    """The run used all the time it was allowed. It can be resumed."""


class Interrupted(Trap):
    """The host called `interrupt`. The run can be resumed."""


class StackOverflow(Trap):
    """The operand stack outgrew its limit."""


class CallDepthExceeded(Trap):
    """Calls nested deeper than their limit."""


class OutOfMemory(Trap):
    """A memory could not grow as far as the program asked."""


class OutputLimitExceeded(Trap):
    """The program wrote more than its limit."""


class Mismatch(Error):
    """Native code and the interpreter disagree: a bug in jitvm, never in the program.

    `reproducer` is the path of a file that shows it again, if one could be saved.
    """

    reproducer: str | None = None


class Halt(Exception):
    """Raised by a host function to end the program normally, with an exit status."""

    def __init__(self, status: int = 0) -> None:
        super().__init__(status)
        self.status = status
