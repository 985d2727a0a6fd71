"""The host's buffers, files and functions, in the forms that the machine takes."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable
from functools import cache
from typing import Any


def flat_view(name: str, buffer: Any) -> memoryview:
    try:
        view = memoryview(buffer)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"cannot bind {name!r}: a {type(buffer).__name__} gives no buffer ({error})"
        ) from None
    codes = "".join(view.format.split(":")[::2])  # without the names of fields
    if re.search(r"[OPXz&]|Z(?![efdg])", codes):  # Z before a float means complex
        raise TypeError(f"cannot bind {name!r}: the buffer holds pointers or Python objects")
    if not view.nbytes:
        return memoryview(bytearray())
    if not view.contiguous:
        raise ValueError(f"cannot bind {name!r}: the buffer is strided; bind a contiguous copy")
    from pickle import PickleBuffer  # flattens what `cast` will not: Fortran order and records

    return PickleBuffer(view).raw()


def address_of(view: memoryview) -> int:
    """Works for read-only buffers too, unlike `ctypes.from_buffer`."""
    import ctypes

    if not view.readonly and view.nbytes:
        return ctypes.addressof(ctypes.c_char.from_buffer(view))
    description = (ctypes.c_size_t * 16)()  # a Py_buffer, whose first field is the address
    _python_function("PyObject_GetBuffer")(ctypes.py_object(view), description, 0)
    address = int(description[0])
    _python_function("PyBuffer_Release")(description)
    return address


@cache
def _python_function(name: str) -> Any:
    import ctypes

    return ctypes.pythonapi[name]  # our own copy: any package may set a prototype on the attribute


def owner(buffer: Any) -> Any:
    """The object whose bytes a chain of views and arrays leads to."""
    while (inner := getattr(buffer, "obj", getattr(buffer, "base", None))) is not None:
        buffer = inner
    return buffer


def as_bytes(data: str | bytes | bytearray) -> bytes:
    return data.encode() if isinstance(data, str) else bytes(memoryview(data))


def read_from(file: Any, flush: Callable[[], None]) -> bytes:
    flush()  # a question must show before its answer is awaited
    return as_bytes(file.read1(1 << 16) if hasattr(file, "read1") else file.readline())


def stream_to(target: Any) -> Callable[[bytes], None]:
    write = getattr(target, "write", target)
    if not callable(write):
        raise TypeError(f"output must be an open file or a function, not {type(target).__name__}")
    binary = isinstance(target, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(target, "mode", ""))
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def sink(data: bytes) -> None:
        write(data if binary else decode(data))
        if hasattr(target, "flush"):
            target.flush()

    return sink
