"""The host of a script that shares values and functions with a Python program."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any
from weakref import WeakValueDictionary

from interp.errors import Error, Trap
from jitvm.frontends.script import cells
from jitvm.host.library.imports import Imports
from jitvm.host.library.values import Opaque, immediate

MAX_ARGUMENTS = 255


class Reference:
    """An object of a script's: a function, a class, an instance or the like."""

    def __init__(self, host: PythonHost, cell: int) -> None:
        self._host = host
        self._cell = cell

    def __call__(self, *arguments: Any) -> Any:
        return self._host.apply(self._cell, arguments)

    def __repr__(self) -> str:
        return self._host.heap.describe(self._cell)


class PythonHost(Imports):
    call_export: Callable[[str], Any]  # `VM.call`, once there is a VM

    def __init__(self, argv: Sequence[str], granted: Collection[str], fuel: int | None) -> None:
        super().__init__(argv, granted, fuel)
        self._lock = RLock()
        self._ready: Any = None  # what the script will receive next
        self._functions: list[Callable[..., Any]] = []
        self._function_numbers: dict[object, int] = {}
        self._references: WeakValueDictionary[int, Reference] = WeakValueDictionary()
        self._outer_roots: list[list[int]] = []  # of each run that waits for a Python function

    @contextmanager
    def alone(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise Error("this script is in use by another thread; give each thread its own Script")
        try:
            yield
        finally:
            self._lock.release()

    def cell_for(self, value: Any) -> int:
        if (cell := immediate(value)) is not None:
            return cell
        self._ready = value
        return int(self.call_export("$receive"))

    def apply(self, function: int, arguments: Sequence[Any]) -> Any:
        if len(arguments) > MAX_ARGUMENTS:
            raise TypeError(f"a script's function takes at most {MAX_ARGUMENTS} arguments")
        with self.alone():
            self._ready = [Opaque(function), *arguments]
            return self.finish(lambda: self.call_export("$apply"))

    def finish(self, run: Callable[[], object]) -> Any:
        with self.alone():
            self.exit_status = None
            run()
            ended = self.exit_status is not None
            return None if ended else self.to_python(self.heap.words(cells.ARGUMENTS, 1))[0]

    def to_python(self, roots: list[int]) -> list[Any]:
        return self.heap.to_python(roots, self._refer, self.machine.state.limits.memory)

    def _refer(self, cell: int) -> Any:
        if cell >> 32 == cells.PYTHON:
            return self._functions[cell & cells.PAYLOAD]
        return self._references.setdefault(cell, Reference(self, cell))

    def foreign(self, value: Any) -> int:
        if isinstance(value, Reference):
            if value._host is not self:
                raise ValueError(f"{value!r} belongs to another script")
            return value._cell
        if not callable(value):
            number = immediate(value.item()) if getattr(value, "shape", None) == () else None  # NumPy's
            return super().foreign(value) if number is None else number
        key = value if value.__hash__ else id(value)  # each read of a bound method makes an equal one
        if key not in self._function_numbers:
            self._function_numbers[key] = len(self._functions)
            self._functions.append(value)
        return cells.boxed(cells.PYTHON, self._function_numbers[key])

    def held_cells(self) -> list[int]:
        return [*self._references, *(cell for roots in self._outer_roots for cell in roots)]

    def serve(self, function: int, receiver: int, arguments: list[int]) -> Any:
        if function >> 32 != cells.PYTHON:
            if self.heap.string(function) != b"receive":
                return super().serve(function, receiver, arguments)
            ready, self._ready = self._ready, None
            return ready
        self._outer_roots.append(self.work.words(0, receiver))
        try:
            try:
                values = self.to_python(arguments)
            except ValueError as error:
                raise Trap(f"bad argument: {error}") from None
            return self._functions[function & cells.PAYLOAD](*values)
        finally:
            self._outer_roots.pop()
