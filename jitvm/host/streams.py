"""The host's files and functions, as the machine's input and output. Not a byte may be lost on the way."""

from __future__ import annotations

import codecs
import errno
import io
import os
from collections.abc import Callable
from typing import Any

from interp import system
from interp.host import refuse_unfinished
from interp.process import ignoring

# Seconds to wait for a non-blocking stream. Its other end may be this very thread's to serve.
PATIENCE = 5.0
# These pass unknown attributes on to the binary file inside them, and so look binary.
_CODECS = codecs.StreamWriter | codecs.StreamReader | codecs.StreamReaderWriter


def as_bytes(data: str | bytes | bytearray) -> bytes:
    return data.encode(errors="surrogateescape") if isinstance(data, str) else bytes(memoryview(data))


def read_from(file: Any, flush: Callable[[], None]) -> bytes:
    flush()  # a question must show before its answer is awaited
    return read_some(file, PATIENCE)


def read_some(file: Any, patience: float | None) -> bytes:
    """The next bytes of a file. Only at its end are there none."""

    def attempt() -> Any:
        try:
            if isinstance(file, io.RawIOBase):
                return file.read(1 << 16)
            if hasattr(file, "read1") and not isinstance(file, _CODECS):
                return file.read1(1 << 16)
            return file.readline()
        except BlockingIOError:
            return None

    data = attempt()
    refuse_unfinished(data, "what the input gave")
    # Through a buffer, a non-blocking file with nothing to give yet looks like one that has ended.
    unsure = not data and not isinstance(file, io.RawIOBase) and not _blocks(file)
    while data is None or unsure:
        _wait(file, patience, writing=False)
        data, unsure = attempt(), False
    return as_bytes(data)


def write_all(file: Any, data: bytes, patience: float | None) -> None:
    """Write to a binary file and flush it. An unbuffered one may take only part, or for a while nothing."""
    while data:
        try:
            taken = file.write(data)
        except BlockingIOError as error:
            taken = getattr(error, "characters_written", 0)
        refuse_unfinished(taken, "what the output gave")
        if type(taken) is not int:  # only from a raw file does None mean that nothing was taken
            taken = 0 if isinstance(file, io.RawIOBase) else len(data)
        if taken <= 0:
            _wait(file, patience, writing=True)
        data = data[max(0, taken) :]
    _flush(file, patience)


def stream_to(target: Any) -> Callable[[bytes], None]:
    """A sink that writes to a file of bytes or of text, or calls a function of text."""
    write = getattr(target, "write", target)
    if not callable(write):
        raise TypeError(f"output must be an open file or a function, not {type(target).__name__}")
    binary: bool | None = None  # for an object that only trying can tell of, such as asyncio's StreamWriter
    if write is target or isinstance(target, io.TextIOBase | _CODECS):
        binary = False
    elif isinstance(target, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(target, "mode", "")):
        binary = True
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def sink(data: bytes) -> None:
        nonlocal binary
        if binary:
            return write_all(target, data, PATIENCE)
        try:
            result = write(decode(data))
        except TypeError:
            if binary is not None:
                raise
            write_all(target, data, PATIENCE)
            binary = True
        else:
            binary = False
            refuse_unfinished(result, "what the output gave")
            _flush(target, PATIENCE)

    return sink


def _flush(file: Any, patience: float | None) -> None:
    while hasattr(file, "flush"):
        try:
            file.flush()
            return
        except BlockingIOError:
            _wait(file, patience, writing=True)


def _descriptor(file: Any) -> int | None:
    with ignoring(AttributeError, OSError, ValueError):
        return int(file.fileno())
    return None


def _blocks(file: Any) -> bool:
    if (descriptor := _descriptor(file)) is not None:
        with ignoring(AttributeError, OSError):  # Windows can tell only of a pipe, and not before 3.12
            return os.get_blocking(descriptor)
    return True


def _wait(file: Any, patience: float | None, writing: bool) -> None:
    descriptor = _descriptor(file)
    if descriptor is None or not system.wait_for(descriptor, patience, writing):
        problem = "the output takes no more" if writing else "the input has nothing to give yet"
        raise BlockingIOError(errno.EAGAIN, f"{problem}, and does not block")
