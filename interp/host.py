"""Calls out of the machine. Both tiers leave the arguments just above SP and find the result there."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any

from interp.instructions import Type
from interp.program import Import
from interp.state import SP, State

Service = Callable[[], object]

_LAYOUTS = {"i64": "q", "i32": "i4x", "f64": "d"}


def cell_reader(types: Sequence[Type]) -> struct.Struct:
    """Unpacks consecutive cells as Python numbers."""
    return struct.Struct("<" + "".join(_LAYOUTS[kind] for kind in types))


def to_cell(value: Any, kind: Type, what: str) -> int:
    """The cell for a Python number. Never truncates: a value that does not fit is an error."""
    try:
        if kind == "f64":
            return int(struct.unpack("<q", struct.pack("<d", value))[0])
        number = value.__index__()
    except (AttributeError, TypeError, struct.error):
        if isinstance(value, int):
            raise OverflowError(f"{what} does not fit {kind}") from None
        wanted = "a float" if kind == "f64" else "an int"
        raise TypeError(f"{what} must be {wanted} ({kind}), not {type(value).__name__}") from None
    half = 1 << int(kind[1:]) - 1
    if not -half <= number < half:
        raise OverflowError(f"{what} does not fit {kind}")
    return int(number)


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
        if kind == "i32":
            stack[sp] = to_cell(result, kind, what)
        elif kind:
            try:
                results[sp] = result
            except (TypeError, ValueError):
                stack[sp] = to_cell(result, kind, what)

    return call
