"""Calls out of the machine. Both tiers leave the arguments just above SP and find the result there."""

from __future__ import annotations

import struct
import sys
import time
from collections.abc import Callable, Sequence
from types import AsyncGeneratorType, CoroutineType, FrameType
from typing import Any, NamedTuple

from interp.errors import Interrupted, Timeout, Trap
from interp.instructions import NARROW, Type
from interp.numeric import single_cell
from interp.process import TINIEST
from interp.program import Import
from interp.state import ALERT, SP, TIME_END, State

Service = Callable[[], object]

NO_AWAITING = (
    "a VM cannot await, so run it in a thread, and give it a plain function that calls "
    "asyncio.run_coroutine_threadsafe"
)
_LAYOUTS = {"i64": "q", "i32": "i4x", "f64": "d", "f32": "f4x"}


class Host(NamedTuple):
    """`address` is set for a C function that native code calls directly. A `pure` one may run twice."""

    function: Callable[..., Any]
    address: int = 0
    pure: bool = False


def cell_reader(types: Sequence[Type]) -> struct.Struct:
    """Unpacks consecutive cells as Python numbers."""
    return struct.Struct("<" + "".join(_LAYOUTS[kind] for kind in types))


def plain_number(value: Any) -> Any:
    """Python's own number for a scalar of NumPy or the like. Anything else stays as it is."""
    if getattr(value, "shape", None) != () or not hasattr(value, "dtype"):
        return value
    return {"b": bool, "i": int, "u": int, "f": float}.get(value.dtype.kind, lambda same: same)(value)


def to_cell(value: Any, kind: Type, what: str) -> int:
    """The cell for a Python number. Never truncates: a value that does not fit is an error."""
    try:
        if kind == "f64":
            return int(struct.unpack("<q", struct.pack("<d", value))[0])
        if kind == "f32":
            return single_cell(struct.unpack("<d", struct.pack("<d", value))[0])
        number = (value if type(value) is int else plain_number(value)).__index__()
    except (AttributeError, TypeError, struct.error):
        if isinstance(value, int):
            raise OverflowError(f"{what} does not fit {kind}") from None
        refuse_unfinished(value, what)
        wanted = "a float" if kind[0] == "f" else "an int"
        given = f"{type(value).__module__}.{type(value).__name__}".removeprefix("builtins.")
        raise TypeError(f"{what} must be {wanted} ({kind}), not {given}") from None
    half = 1 << int(kind[1:]) - 1
    if not -half <= number < half:
        raise OverflowError(f"{what} does not fit {kind}")
    return int(number)


def refuse_unfinished(result: object, what: str) -> None:
    """The body of an `async def` has not run when it returns, and nothing here will await it."""
    if isinstance(result, CoroutineType | AsyncGeneratorType):
        if isinstance(result, CoroutineType):
            result.close()
        raise TypeError(f"{what} is a coroutine; {NO_AWAITING}") from None


def from_cell(cell: int, kind: Type) -> int | float:
    value: int | float = cell_reader([kind]).unpack(struct.pack("<q", cell))[0]
    return value


def host_service(state: State, wanted: Import, function: Callable[..., Any]) -> Service:
    """Wrap a Python callable so that it takes and gives cells."""
    cells, stack = state.cells, state.stack
    arguments = cell_reader(wanted.parameters).unpack_from
    kind = wanted.results[0] if wanted.results else None
    results: Any = state.floats if kind == "f64" else stack
    what = f"the result of host function {wanted.name!r}"

    def call() -> None:
        sp = cells[SP]
        result = function(*arguments(stack, 8 * sp))
        if not TINIEST * 0.75 > TINIEST * 0.25:  # the function changed the float mode
            state.float_mode.set_aside()
        if kind is None:
            if result is not None:
                refuse_unfinished(result, what)
        elif kind in NARROW:
            stack[sp] = to_cell(result, kind, what)
        else:
            try:
                results[sp] = result
            except (TypeError, ValueError):
                stack[sp] = to_cell(result, kind, what)

    def call_for_several() -> None:
        sp, count = cells[SP], len(wanted.results)
        values = function(*arguments(stack, 8 * sp))
        state.float_mode.set_aside()
        if not isinstance(values, tuple | list) or len(values) != count:
            refuse_unfinished(values, what)
            raise TypeError(f"{what} must be a tuple of {count} numbers, not {values!r:.60}")
        for at, cell in enumerate(list(map(to_cell, values, wanted.results, [what] * count)), sp):
            stack[at] = cell

    return call_for_several if len(wanted.results) > 1 else call


def check_limits_in_wait(cells: Sequence[int]) -> None:
    """Stop a host function as the VM would between two instructions. On `resume`, it is called again."""
    if cells[ALERT]:
        stop: Trap = Interrupted("interrupted")
    elif time.monotonic_ns() >= cells[TIME_END]:
        stop = Timeout("timeout: the time limit was reached")
    else:
        return
    stop._in_host_call = True
    raise stop


def called_from_host_function(state: State) -> bool:
    """Whether one of this state's host functions is among our callers. Another greenlet's is not."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_code in host_service.__code__.co_consts and frame.f_locals.get("state") is state:
            return True
        frame = frame.f_back
    return False
