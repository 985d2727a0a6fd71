"""Calls out of the machine. Both tiers leave the arguments just above SP and find the result there."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any

from interp.instructions import NARROW, Type
from interp.numeric import single_cell
from interp.program import Import
from interp.state import SP, State

Service = Callable[[], object]

_LAYOUTS = {"i64": "q", "i32": "i4x", "f64": "d", "f32": "f4x"}


def cell_reader(types: Sequence[Type]) -> struct.Struct:
    """Unpacks consecutive cells as Python numbers."""
    return struct.Struct("<" + "".join(_LAYOUTS[kind] for kind in types))


def to_cell(value: Any, kind: Type, what: str) -> int:
    """The cell for a Python number. Never truncates: a value that does not fit is an error."""
    try:
        if kind == "f64":
            return int(struct.unpack("<q", struct.pack("<d", value))[0])
        if kind == "f32":
            return single_cell(struct.unpack("<d", struct.pack("<d", value))[0])
        number = value.__index__()
    except (AttributeError, TypeError, struct.error):
        if isinstance(value, int):
            raise OverflowError(f"{what} does not fit {kind}") from None
        wanted = "a float" if kind[0] == "f" else "an int"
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
        if kind in NARROW:
            stack[sp] = to_cell(result, kind, what)
        elif kind:
            try:
                results[sp] = result
            except (TypeError, ValueError):
                stack[sp] = to_cell(result, kind, what)

    def call_for_several() -> None:
        sp, count = cells[SP], len(wanted.results)
        values = function(*arguments(stack, 8 * sp))
        if not isinstance(values, tuple | list) or len(values) != count:
            raise TypeError(f"{what} must be a tuple of {count} numbers, not {values!r:.60}")
        for at, cell in enumerate(list(map(to_cell, values, wanted.results, [what] * count)), sp):
            stack[at] = cell

    return call_for_several if len(wanted.results) > 1 else call
