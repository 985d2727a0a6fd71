"""One running program, as WASI sees it: its descriptors, its limits, and how it waits."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from interp import system
from interp.errors import LoadError, Location
from interp.host import check_limits_in_wait
from interp.state import COUNT, FOREVER, TIME_END, State
from interp.streams import Input, Output
from jitvm.host.streams import stream_to
from jitvm.host.wasi import abi, confinement
from jitvm.host.wasi.abi import Errno, Right
from jitvm.host.wasi.descriptors import Descriptor, File, InputStream, OutputStream
from jitvm.host.wasi.grants import Wasi
from jitvm.host.wasi.memory import Memory

MAX_DESCRIPTORS = 200  # they are the host's too, and macOS gives a process 256
NAP_NANOSECONDS = 10_000_000  # how soon a wait notices `interrupt`

T = TypeVar("T")


class HostFailure(Exception):
    """Carries an error of the host's own streams past the code that turns an OSError into an errno."""

    def __init__(self, error: OSError) -> None:
        self.error = error


def in_host(action: Callable[..., T], *arguments: Any) -> T:
    try:
        return action(*arguments)
    except OSError as error:
        raise HostFailure(error) from None


class Process:
    def __init__(self, grants: Wasi, name: str, input_file: Any, output_file: Any) -> None:
        self.arguments = [os.fsencode(text) for text in grants.args or [os.path.basename(name)]]
        self.environment = [os.fsencode(f"{key}={value}") for key, value in grants.env.items()]
        self.clock, self.random = grants._clock, grants._random
        self.descriptors: dict[int, Descriptor] = {}
        self._folders = {guest: os.path.abspath(host) if host else "" for guest, host in grants.dirs.items()}
        self._files = input_file, output_file, grants.stderr
        self._error_sink = None if grants.stderr is None else stream_to(grants.stderr)

    def start(self, state: State, input: Input, output: Output) -> None:
        """Give the program the descriptors that it begins with, and close any others."""
        self.memory, self.output, self._cells = Memory(state), output, state.cells
        sink = self._error_sink or (lambda data: None)

        def write_error(data: bytes | memoryview) -> None:
            output.spend(len(data))
            sink(bytes(data))

        streams = [
            InputStream(input, self._files[0]),
            OutputStream(output.write, lambda data: output.sink(data), self._files[1]),
            OutputStream(write_error, sink, self._files[2]),
        ]
        folders = [_open_granted(guest, host) for guest, host in self._folders.items()]
        self.close()
        self.descriptors = dict(enumerate([*streams, *folders]))
        self._last_call: tuple[int, bytes] | None = None
        self._unfinished: dict[tuple[int, bytes], int] = {}  # a write that a limit stopped, and its progress

    def close(self) -> None:
        while self.descriptors:
            self.descriptors.popitem()[1].close()

    def descriptor(self, fd: int, rights: int = 0) -> Descriptor:
        found = self.descriptors.get(fd)
        if found is None:
            raise Errno("EBADF")
        if missing := rights & ~found.rights:
            is_misuse = missing & (Right.READ | Right.WRITE) or found.type == abi.DIRECTORY
            raise Errno("EBADF" if is_misuse and missing & ~Right.OF_FOLDERS else "ENOTCAPABLE")
        return found

    def file(self, fd: int, rights: int = 0) -> File:
        if not isinstance(self.descriptor(fd), File):
            raise Errno("ESPIPE" if rights & (Right.SEEK | Right.TELL) else "EBADF")
        return self.descriptor(fd, rights)  # type: ignore[return-value]

    def folder(self, fd: int, rights: int) -> File:
        if self.descriptor(fd).type != abi.DIRECTORY:
            raise Errno("ENOTDIR")
        return self.file(fd, rights)

    def free_number(self) -> int:
        if len(self.descriptors) >= MAX_DESCRIPTORS:
            raise Errno("EMFILE")
        return next(fd for fd in range(len(self.descriptors) + 1) if fd not in self.descriptors)

    def check_limits(self) -> None:
        check_limits_in_wait(self._cells)

    def start_of(self, request: bytes) -> int:
        """When this call was first made. A resumed sleep that started over might never end."""
        if self._last_call != (call := (self._cells[COUNT], request)):
            self._last_call, self._started = call, time.monotonic_ns()
        return self._started

    def wait(self, writing: Mapping[int, bool], until: int | None = None) -> set[int]:
        """Wait until some of the host's descriptors are ready, or a monotonic time. Returns those."""
        in_host(self.output.flush)  # a question must show before its answer is awaited
        nap = 0
        while True:
            ready = _poll(writing, nap)
            now = time.monotonic_ns()
            if ready or (until is not None and now >= until):
                return ready
            self.check_limits()
            nap = max(
                0, min(NAP_NANOSECONDS, self._cells[TIME_END] - now, (until or now + NAP_NANOSECONDS) - now)
            )

    def write(self, stream: OutputStream, data: bytes | memoryview) -> None:
        """Under a time limit, a pipe is given no more at once than it is sure to take."""
        if not (self._unfinished or self._cells[TIME_END] != FOREVER) or stream.pipe is None:
            stream.write(data)
            return
        from select import PIPE_BUF

        call = self._cells[COUNT], (data := bytes(data))
        if (sent := self._unfinished.get(call)) is None:
            self.output.spend(len(data))
        for start in range(sent or 0, len(data), PIPE_BUF):
            self._unfinished = {call: start}
            if start > (sent or 0):
                self.check_limits()
            self.wait({stream.pipe: True})
            stream.sink(data[start : start + PIPE_BUF])
        self._unfinished = {}

    def wait_for(self, descriptor: Descriptor, writing: bool) -> None:
        fd = in_host(descriptor.waits_on)
        if fd is not None and not self.wait({fd: writing}, 0 if descriptor.flags & abi.NONBLOCK else None):
            raise Errno("EAGAIN")


def _poll(writing: Mapping[int, bool], nanoseconds: int) -> set[int]:
    if len(writing) == 1:
        return {fd for fd, writes in writing.items() if system.wait_for(fd, nanoseconds / 1e9, writes)}
    if nanoseconds:
        time.sleep(nanoseconds / 1e9)
    return {fd for fd, writes in writing.items() if system.wait_for(fd, 0, writes)}


def _open_granted(guest: str, host: str) -> File:
    if not confinement.is_supported():
        raise LoadError("cannot grant a folder: this system cannot keep a program inside one", Location(host))
    try:
        folder = File(os.open(host, os.O_RDONLY | os.O_DIRECTORY), Right.ALL, Right.ALL)
    except OSError as error:
        if error.errno is None:
            raise
        raise LoadError(f"cannot grant this folder: {error.strerror}", Location(host or "''")) from None
    folder.granted_as = os.fsencode(guest)
    return folder
