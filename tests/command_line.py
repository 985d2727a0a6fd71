"""Running the `jitvm` command in tests."""

import io
import os
import pty
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from jitvm.cli import main

COMMAND = [sys.executable, "-m", "jitvm"]
EXAMPLES = Path(__file__).parent.parent / "examples"
ENDLESS = ".func main\nagain: push 1\nprint\njump again"


class Done(NamedTuple):
    status: int
    stdout: str
    stderr: str


def jitvm(*arguments, stdin=""):
    """Run it in this process, which is much quicker than starting another."""
    given, out, err = (io.TextIOWrapper(io.BytesIO(data), "utf-8") for data in (stdin.encode(), b"", b""))
    with mock.patch("sys.stdin", given), redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Done(status, *(stream.detach().getvalue().decode(errors="replace") for stream in (out, err)))


def on_terminal(*arguments, typed=b"", command=COMMAND, **environment):
    """What a person would see of stdout and stderr together."""
    ours, theirs = pty.openpty()
    env = {**os.environ, "NO_COLOR": "", "TERM": "xterm", **environment}
    with subprocess.Popen(
        [*command, *map(str, arguments)], stdin=theirs, stdout=theirs, stderr=theirs, env=env
    ):
        os.close(theirs)
        os.write(ours, typed)
        seen = b""
        with suppress(OSError):  # how Linux says that the other side has closed
            while piece := os.read(ours, 4096):
                seen += piece
    os.close(ours)
    return seen.decode()


def saved(folder, text, name="program.asm"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path
