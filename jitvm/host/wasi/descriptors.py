"""What a program's file descriptor can stand for."""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Callable
from functools import cached_property
from typing import Any

from interp.process import ignoring
from interp.streams import Input
from jitvm.host.wasi import abi
from jitvm.host.wasi.abi import Right


class Descriptor:
    type = abi.UNKNOWN
    flags = 0
    rights = 0
    inherited_rights = 0  # the most that one opened through it may have

    def waits_on(self) -> int | None:
        """The host's descriptor that must become ready before a read or write, if there is one."""
        return None

    def close(self) -> None:
        """The host's own streams stay open."""


class Stream(Descriptor):
    def __init__(self, right: int, file: Any) -> None:
        self.rights = right | Right.POLL | Right.STAT | Right.SET_FLAGS
        try:
            if file.isatty():
                self.type = abi.CHARACTER_DEVICE
        except (AttributeError, ValueError):  # not a file, or closed
            pass


class OutputStream(Stream):
    """`write` counts bytes toward the output limit, and may buffer them. `sink` only sends them."""

    def __init__(
        self, write: Callable[[bytes | memoryview], object], sink: Callable[[bytes], object], file: Any
    ) -> None:
        super().__init__(Right.WRITE, file)
        self.write, self.sink, self._file = write, sink, file

    @cached_property
    def pipe(self) -> int | None:
        """The host's descriptor, if its reader can hold a write up and the system can tell when."""
        with ignoring(AttributeError, OSError, ValueError):
            mode = os.fstat(fd := self._file.fileno()).st_mode
            if os.name == "posix" and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or os.isatty(fd)):
                return int(fd)
        return None


class InputStream(Stream):
    """The VM's input. If that is a pipe or a terminal, opened for bytes, a wait for it can be cut short."""

    def __init__(self, input: Input, file: Any) -> None:
        super().__init__(Right.READ, file)
        self.input = input
        self._file = file
        self._fd: int | None = None
        self._examined = False

    def waits_on(self) -> int | None:
        if not self._examined:
            self._examined = True
            self._examine()
        return None if self.input.pending() else self._fd

    def _examine(self) -> None:
        """Take over what the file has buffered, which the system cannot see. Later reads leave it none."""
        file = self._file
        raw = getattr(file, "raw", file)
        if not isinstance(raw, io.FileIO) or raw.seekable():
            return
        fd = raw.fileno()
        if isinstance(file, io.BufferedReader):
            if os.name != "posix":
                return
            blocking = os.get_blocking(fd)
            try:
                os.set_blocking(fd, False)
                self.input.feed(file.read1())
            finally:
                os.set_blocking(fd, blocking)
        self._fd = fd


class File(Descriptor):
    """Anything that was opened in a granted folder, or that folder. It owns the host's descriptor."""

    fd = -1
    granted_as: bytes | None = None

    def __init__(self, fd: int, rights: int, inherited_rights: int, flags: int = 0) -> None:
        self.fd, self.flags = fd, flags
        self.type = abi.file_type(os.fstat(fd))
        self.listing: list[bytes] = []  # of a folder, as it was when the program began to read it
        if self.type == abi.DIRECTORY:
            self.rights, self.inherited_rights = rights & Right.OF_FOLDERS, inherited_rights
        else:
            self.rights = rights & Right.OF_REGULAR_FILES

    def waits_on(self) -> int | None:
        return None if self.type in (abi.REGULAR_FILE, abi.DIRECTORY) else self.fd

    def close(self, close: Callable[[int], None] = os.close) -> None:  # `os` may be gone as Python exits
        fd, self.fd = self.fd, -1
        if fd >= 0:
            close(fd)

    __del__ = close
