"""Array arguments: checking the host's buffers, and lending them to the machine for one call."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from interp.buffers import overlap
from interp.host import to_cell
from interp.instructions import ELEMENT_CODES, ELEMENTS
from interp.program import Array, Function
from interp.state import memory_cell
from jitvm.tiers.machine import Machine

_NOTHING = memoryview(bytearray())


class Loans:
    """An array is lent to a slot: the external memory that its parameter names."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._lent: dict[int, memoryview] = {}

    @cached_property
    def slots(self) -> frozenset[int]:
        return frozenset(array.memory for f in self._machine.program.functions for array in f.arrays)

    def convert(
        self, function: Function, arguments: Sequence[Any]
    ) -> tuple[list[int], dict[int, memoryview]]:
        """The cells for a call's numbers, and the bytes of its arrays by slot."""
        if len(arguments) != (count := function.arity + len(function.arrays)):
            raise TypeError(
                f"{function.name}() takes {count} argument{'s' * (count != 1)}, not {len(arguments)}"
            )
        numbers = list(arguments)
        for array in reversed(function.arrays):
            del numbers[array.position]
        cells = [
            to_cell(value, parameter.type, f"argument {parameter.name!r} of {function.name}()")
            for value, parameter in zip(numbers, function.locals, strict=False)
        ]
        return cells, self.views(function, arguments)

    def views(self, function: Function, arguments: Sequence[Any]) -> dict[int, memoryview]:
        views = {}
        try:
            for array in function.arrays:
                views[array.memory] = self._view(function, array, arguments[array.position])
        except BaseException:
            views.clear()  # the traceback keeps this frame
            raise
        return views

    def lend(self, views: dict[int, memoryview]) -> None:
        """End the present loans, and make these."""
        self.end()
        self._lent = dict(views)
        for slot, view in views.items():
            self._machine.bind(slot, view)

    def end(self) -> None:
        """Let the buffers go, so that their owners can resize or close them."""
        if self._lent:
            for slot in self._lent:
                self._machine.bind(slot, _NOTHING)
            self._lent.clear()
            forget_spans()

    def set_aside(self) -> Any:
        """Hide the running call's arrays from a call back into the VM. Returns what `put_back` takes."""
        state, located = self._machine.state, self._machine.tiering.native is not None
        # A call that began in native code has lent its arrays through the cells alone.
        saved = [
            (slot, state.memories[slot], located and state.cells[_cells(slot)].tobytes())
            for slot in self.slots
        ]
        lent, self._lent = self._lent, {}
        for slot in self.slots:
            self._machine.bind(slot, _NOTHING)
        return lent, saved

    def put_back(self, aside: Any) -> None:
        self.end()
        self._lent, saved = aside
        for slot, view, cells in saved:
            self._machine.bind(slot, view)
            if cells:
                self._machine.state.cells[_cells(slot)] = memoryview(cells).cast("q")
        saved.clear()

    def is_own(self, view: memoryview) -> bool:
        """Native code takes it for granted that the program's own memories overlap nothing."""
        return any(overlap(view, own) for own in self.own_memories())

    def own_memories(self) -> list[memoryview]:
        memories = zip(self._machine.state.memories, self._machine.program.memories, strict=True)
        return [storage for storage, declared in memories if not declared.external]

    def _view(self, function: Function, array: Array, value: Any) -> memoryview:
        what = f"argument {array.name!r} of {function.name}()"
        try:
            view = memoryview(value)
        except (TypeError, ValueError, BufferError):
            found = getattr(value, "dtype", None) if hasattr(value, "__array_interface__") else None
            came = type(value).__name__ if found is None else f"an array of {found}"
            raise TypeError(f"{what} must be a contiguous array of {array.element}, not {came}") from None
        with view:
            if came := _misfit(view, array.element) if view.ndim else type(value).__name__:
                raise TypeError(f"{what} must be a contiguous array of {array.element}, not {came}")
            flat = view.cast("B") if view.nbytes else _NOTHING
        if self.is_own(flat):
            raise ValueError(f"{what} cannot be a memory of this same VM")
        return flat


def _cells(slot: int) -> slice:
    return slice(memory_cell(slot, 0), memory_cell(slot + 1, 0))


def _misfit(view: memoryview, element: str) -> str:
    """What a buffer is, if it is not what a parameter with such elements takes."""
    order, code = view.format[:-1], view.format[-1:]
    kinds = (kind for kind, codes in ELEMENT_CODES.items() if code in codes and order in ("", *"@=<>!"))
    found = f"{kind}{8 * view.itemsize}" if (kind := next(kinds, None)) else None
    if found != element:
        return f"an array of {found or ('bool' if code == '?' else f'format {view.format!r}')}"
    if order in (">", "!") and ELEMENTS[element] > 1:
        return f"an array of big-endian {element}"
    if view.c_contiguous or not view.nbytes:
        return ""
    if view.f_contiguous:
        return "an array in Fortran order; pass its transpose, or a copy in C order"
    return f"an array with strides of {', '.join(map(str, view.strides or ()))} bytes; pass a copy"


def forget_spans() -> None:
    """An error's traceback keeps the interpreter's frames, and with them the bytes that it last touched."""
    error = sys.exception()
    entry = error and error.__traceback__
    while entry:
        if entry.tb_frame.f_globals.get("__name__") == "interp.interpreter":
            try:  # noqa: SIM105
                entry.tb_frame.clear()
            except RuntimeError:  # it is still running, and the error is that of a call further out
                pass
        entry = entry.tb_next
