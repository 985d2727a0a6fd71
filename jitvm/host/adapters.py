"""The host's buffers, in the form that the machine takes."""

from __future__ import annotations

import re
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
