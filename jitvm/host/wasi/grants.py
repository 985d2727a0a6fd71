"""What a host lets a WebAssembly program have."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any

from jitvm.host.wasi.abi import CLOCKS

Text = str | bytes | os.PathLike[str]


class Wasi:
    """What a WebAssembly program gets through WASI, besides input, output, clocks and random bytes.

    args    its whole command line, starting with its own name (the module's file name alone)
    env     its environment variables (none)
    dirs    folders that it may read and change, as {the name that it sees: the host's path} (none)
    stderr  an open file, or a function of text, for its standard error (discarded)

    Any number of VMs may share one.
    """

    # `jitvm bench` replaces these, to give each of its runs the same.
    _clock: Callable[[int], int] = staticmethod(lambda clock: CLOCKS[clock]())
    _random: Callable[[int], bytes] = staticmethod(os.urandom)

    def __init__(
        self,
        *,
        args: Sequence[Text] = (),
        env: Mapping[str, Text] | None = None,
        dirs: Mapping[str, Text] | None = None,
        stderr: IO[Any] | Callable[[str], object] | None = None,
    ) -> None:
        if isinstance(args, str | bytes):
            raise TypeError("args must be a list of strings, not one string")
        self.args = [_text("an argument", argument) for argument in args]
        self.env = _table("env", {} if env is None else env)
        self.dirs = _table("dirs", {} if dirs is None else dirs)
        if bad := [name for name in self.env if "=" in name]:
            raise ValueError(f"a name in env cannot contain '=': {bad[0]!r}")
        if stderr is not None and not callable(getattr(stderr, "write", stderr)):
            raise TypeError(f"stderr must be an open file or a function, not {type(stderr).__name__}")
        self.stderr = stderr

    def __repr__(self) -> str:
        return f"Wasi(args={self.args}, env=<{len(self.env)} variables>, dirs={self.dirs})"


def _table(what: str, given: Mapping[str, Text]) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{what} must map names to strings, not be a {type(given).__name__}")
    table = {_text(f"a name in {what}", name): _text(f"{what}[{name!r}]", given[name]) for name in given}
    if "" in table:
        raise ValueError(f"a name in {what} cannot be empty")
    return table


def _text(what: str, value: Text) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{what} must be a string, not {type(value).__name__}")
    text = os.fsdecode(value)
    if "\0" in text:
        raise ValueError(f"{what} cannot contain a NUL character")
    return text
