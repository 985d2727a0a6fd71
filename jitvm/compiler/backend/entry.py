"""Built-in functions that enter native code, made from `entry.ll`. This file says what that one reads."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from interp.instructions import ELEMENT_CODES, ELEMENTS
from interp.numeric import CANONICAL_NAN_32
from interp.program import Function
from interp.state import FOREVER, memory_cell
from jitvm.compiler import gate
from jitvm.compiler.backend.runtime import Runtime

# A call's description is these cells, a row for each parameter, and three lists, which the cells point to.
_CALL = (
    *("STATE", "GATE", "FUEL", "TIMEOUT", "FUNCTION_NUMBER"),
    *("PARAMETER_COUNT", "ARITY", "RESULT_COUNT", "SLOT_CELLS", "RESULT_KINDS", "OWN_RANGES", "CALL_SIZE"),
)
_ROW = ("KIND", "ITEM_SIZE", "CODES")
_RANGE = ("LOW", "HIGH")
_KINDS = ("ARRAY", "I64", "I32", "F64", "F32")
_HELD = ("CALL", "NONE", "COMPLAINTS", "IN_PYTHON", "TAKE_OVER", "TIDY", "FIND_STACK_END")
_CONSTANTS = {
    **{name: n for names in (_CALL, _ROW, _RANGE, _KINDS, _HELD) for n, name in enumerate(names)},
    **{name: value for name, value in vars(gate).items() if name.isupper()},
    "ROWS": len(_CALL),
    "ROW": len(_ROW),
    "CANONICAL_NAN_32": CANONICAL_NAN_32,
    "BUFFER_FLAGS": 0x1C,  # PyBUF_STRIDES | PyBUF_FORMAT
}
METH_FASTCALL = 0x80
_COMPLAINTS = TypeError, ValueError, OverflowError, BufferError
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


class Target(NamedTuple):
    """A function of one VM. Its state and its gate are given by address."""

    function: Function
    number: int
    state: int
    gate: int
    own_memories: Sequence[range]  # the addresses that no array may share
    fuel: int | None
    timeout: float | None


class Helpers(NamedTuple):
    """What native code leaves to Python."""

    in_python: Callable[..., Any]  # the whole call, given its arguments
    take_over: Callable[..., Any]  # the rest of it, given an error or None, and then its arguments
    tidy: Callable[[], None]  # after a call that returned, but wrote something or called the host
    find_stack_end: Callable[[], int]


class Exports(tuple[Any, ...]):
    """What a built-in function holds. CPython calls the function a method of this, in its messages."""

    __slots__ = ()


def built_in(runtime: Runtime, target: Target, helpers: Helpers, cached: bool) -> Callable[..., Any]:
    name = target.function.name.encode(errors="replace")
    name_address = ctypes.cast(ctypes.c_char_p(name), ctypes.c_void_p).value
    # A PyMethodDef. The function keeps its `self` alive, and so everything that it points to.
    definition = struct.pack("PPiP", name_address, runtime.link_entry(_CONSTANTS, cached), METH_FASTCALL, 0)
    held = Exports((_describe(target), None, _COMPLAINTS, *helpers, definition, name))
    function: Callable[..., Any] = _new_function(definition, held, None)
    return function


def _describe(target: Target) -> bytes:
    function = target.function
    rows = [(_kind(parameter.type), 0, 0) for parameter in function.locals[: function.arity]]
    for array in function.arrays:
        codes = sum(1 << ord(code) - 64 for code in ELEMENT_CODES[array.element[0]])
        rows.insert(array.position, (_kind("array"), ELEMENTS[array.element], codes))
    lists = [
        [memory_cell(array.memory, 0) for array in function.arrays],
        [_kind(result) for result in function.results],
        [address for own in target.own_memories for address in (own.start, own.stop)],
    ]
    starts = [len(_CALL) + len(_ROW) * len(rows)]
    for cells in lists:
        starts.append(starts[-1] + len(cells))
    # Each is added to a count or a time, and the sum must not overflow.
    limits = target.fuel, target.timeout and target.timeout * 1e9
    allowed = [FOREVER if limit is None else int(min(FOREVER, limit)) for limit in limits]
    counts = target.number, len(rows), function.arity, len(function.results)
    parts = [(target.state, target.gate), allowed, counts, starts, *rows, *lists]
    return struct.pack(f"{starts[-1]}Q", *(cell for part in parts for cell in part))


def _kind(name: str) -> int:
    return _KINDS.index(name.upper())
