"""The host's buffers, in the form that the machine takes."""

from __future__ import annotations

import re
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


def overlap(first: memoryview, second: memoryview) -> bool:
    """Whether two flat views share a byte. Only addresses can tell: a wrapper may hide its owner."""
    start, other = address_of(first), address_of(second)
    return max(start, other) < min(start + first.nbytes, other + second.nbytes)
