"""Where a buffer's bytes are."""

from __future__ import annotations

from functools import cache
from typing import Any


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


def overlap(first: memoryview, second: memoryview) -> bool:
    """Whether two flat views share a byte. Only addresses can tell: a wrapper may hide its owner."""
    start, other = address_of(first), address_of(second)
    return max(start, other) < min(start + first.nbytes, other + second.nbytes)
