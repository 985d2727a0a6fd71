"""The module fs, and open files. Each way in needs the capability "files"."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from interp.errors import Trap
from interp.process import from_signal_handler, ignoring
from jitvm.frontends.script import cells
from jitvm.host.library.host import Host, OpenFile
from jitvm.host.library.paths import matches
from jitvm.host.library.services import service
from jitvm.host.library.values import NewFile, Opaque, quoted

PIECE = 1 << 20


@contextmanager
def _reported(action: str, path: bytes) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        if from_signal_handler(error):
            raise
        raise Trap(f"cannot {action} {quoted(path)}: {getattr(error, 'strerror', None) or error}") from None


def _read_all(host: Host, stream: IO[bytes]) -> bytes:
    data = bytearray()
    while piece := stream.read(PIECE):
        data += piece
        host.require_room(len(data))
    return bytes(data)


def _succeeds(action: Callable[[bytes], object], path: bytes) -> bool:
    with ignoring(OSError, ValueError):
        action(path)
        return True
    return False


@service("fs.read(string)", "files")
def read(host: Host, path: bytes) -> bytes:
    with _reported("open", path), open(path, "rb") as stream:
        return _read_all(host, stream)


@service("fs.rlines(string)", "files")
def read_lines(host: Host, path: bytes) -> list[bytes]:
    lines = read(host, path).split(b"\n")
    return lines if lines[-1] else lines[:-1]


@service("fs.write(string, string)", "files")
def write(host: Host, path: bytes, text: bytes, mode: str = "wb") -> bool:
    with _reported("open", path), open(path, mode) as stream:
        stream.write(text)
    return True


@service("fs.append(string, string)", "files")
def append(host: Host, path: bytes, text: bytes) -> bool:
    return write(host, path, text, "ab")


@service("fs.exists(string)", "files")
def exists(host: Host, path: bytes) -> bool:
    return os.path.exists(path)


@service("fs.isDir(string)", "files")
def is_folder(host: Host, path: bytes) -> bool:
    return os.path.isdir(path)


@service("fs.remove(string)", "files")
def remove(host: Host, path: bytes) -> bool:
    return _succeeds(os.unlink, path) or _succeeds(os.rmdir, path)


@service("fs.mkdir(string)", "files")
def make_folder(host: Host, path: bytes) -> bool:
    return _succeeds(os.mkdir, path)


def _entries(folder: bytes) -> list[bytes]:
    with ignoring(OSError, ValueError):
        return sorted(os.listdir(folder))
    return []


@service("fs.list(value)", "files")
def list_folder(host: Host, what: Any) -> list[bytes]:
    if isinstance(what, bytes):
        return _entries(what)
    if not isinstance(what, Opaque) or what.cell >> 32 != cells.INSTANCES + cells.GLOB_SHAPE:
        raise Trap("bad argument: fs.list needs a folder's name or a Glob")
    heap = host.heap
    fields = heap.words((what.cell & cells.PAYLOAD) + cells.FIELDS, 5)
    folder, pattern, recursive, ignore_case, exclude = map(heap.simple, fields)
    excluded = [] if exclude is None else [exclude]
    if fields[-1] >> 32 == cells.LIST:
        excluded = [heap.simple(item) for item in heap.items(fields[-1])]
    if not all(isinstance(text, bytes) for text in (folder, pattern, *excluded)):
        raise Trap("bad argument: a Glob's Dir and Pattern must be strings, and its Exclude strings or null")

    def fits(pattern: bytes, path: bytes) -> bool:
        return matches(pattern.lower(), path.lower()) if ignore_case else matches(pattern, path)

    paths, found = _entries(folder), []
    for path in paths:
        host.check_time()
        if fits(pattern, path) and not any(fits(unwanted, path) for unwanted in excluded):
            found.append(path)
        whole = os.path.join(folder, path)
        if recursive and not os.path.islink(whole):
            paths += [path + b"/" + name for name in _entries(whole)]
    return found


@service("fs.open(string[, string])", "files")
def open_file(host: Host, path: bytes, mode: bytes = b"r") -> NewFile:
    if not re.fullmatch(rb"[rwa][+btxe]*", mode):
        raise Trap(f"cannot open {quoted(path)}: {quoted(mode)} is not a mode")
    letter = "x" if mode.startswith(b"w") and b"x" in mode else chr(mode[0])
    with _reported("open", path):
        file = OpenFile(open(path, letter + "b" + "+" * (b"+" in mode)), path)  # noqa: SIM115
    if letter == "a" and file.stream.seekable():
        file.stream.seek(0)  # as in C, reading starts at the beginning
    host.files_opened += 1
    host.files[host.files_opened] = file
    return NewFile(host.files_opened, file.belongs_to)


def _open(host: Host, file: Opaque) -> OpenFile:
    found = host.files.get(host.heap.word(file.cell))
    if found is None:
        raise Trap("bad argument: the file is closed")
    return found


@service("file.read()")
def read_rest(host: Host, file: Opaque) -> bytes:
    opened = _open(host, file)
    with _reported("read", opened.path):
        return _read_all(host, opened.stream) if opened.stream.readable() else b""


@service("next(value)")
def next_line(host: Host, file: Any) -> bytes | None:
    opened = host.files.get(host.heap.word(file.cell)) if isinstance(file, Opaque) else None
    if opened is None or not opened.stream.readable():
        return None
    with _reported("read", opened.path):
        line = opened.stream.readline(host.machine.state.limits.memory + 1)
    return line.removesuffix(b"\n") if line else None


@service("file.readLine()")
def read_line(host: Host, file: Opaque) -> bytes | None:
    _open(host, file)
    line = next_line(host, file)
    return line and line.replace(b"\r", b"")


@service("file.write(string)")
def write_text(host: Host, file: Opaque, text: bytes) -> None:
    opened = _open(host, file)
    if not opened.stream.writable():
        raise Trap(f"bad argument: {quoted(opened.path)} is open only for reading")
    with _reported("write", opened.path):
        opened.stream.write(text)
        opened.stream.flush()


@service("file.close()")
def close(host: Host, file: Opaque) -> None:
    _open(host, file).close()
    del host.files[host.heap.word(file.cell)]
    host.heap.span(file.cell & cells.PAYLOAD, 8)[:] = bytes(8)
