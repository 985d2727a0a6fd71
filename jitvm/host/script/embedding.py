"""Scripts inside a Python program."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any
from weakref import WeakValueDictionary

from interp.errors import Error, LoadError, Location, Trap
from interp.program import Program
from jitvm.frontends.script import cells, load
from jitvm.host.script.host import CAPABILITIES, Host
from jitvm.host.script.values import Heap, Opaque, immediate

MAX_ARGUMENTS = 255


class Script:
    """A script that has run to its end, and whose functions can now be called.

        script = jitvm.Script("func area(r) { return pi * r * r; }", globals={"pi": math.pi})
        script.call("area", 2)

    source   its text, as str or bytes; `Script.load` reads a file
    name     the file that messages name, and that imports are relative to
    globals  values and Python functions, set before it starts
    allow    the capabilities it has, from "files", "environment" and "shell" (none)
    argv     what `os.argv` holds after its name
    options  those of `VM`, such as `fuel`, `timeout`, `limits` and `output`

    None, booleans, numbers, strings, lists and dicts are copied in both directions; a whole number comes
    back as an int. Any other object of the script's comes back as a reference, which keeps it alive,
    and can be called or handed back. Raises LoadError or Trap, and whatever a Python function raises.
    """

    def __init__(
        self,
        source: str | bytes,
        *,
        name: str = "<script>",
        globals: Mapping[str, Any] | None = None,
        allow: Collection[str] = (),
        argv: Sequence[str] = (),
        **options: Any,
    ) -> None:
        if not isinstance(source, str | bytes):
            raise TypeError(
                f"expected a script's text, not {type(source).__name__}; Script.load reads a file"
            )
        granted = {allow} if isinstance(allow, str) else set(allow)
        if unknown := sorted(granted.difference(CAPABILITIES)):
            raise ValueError(f"unknown capability {unknown[0]!r}: they are {', '.join(CAPABILITIES)}")
        data = source.encode(errors="surrogateescape") if isinstance(source, str) else source
        program = load(data, name, embedded=True, read_outside="files" in granted)
        self._host = _PythonHost(program, [name, *argv], granted, options)
        self._names = {variable.name for variable in program.globals if variable.name.isidentifier()}
        self.vm = self._host.vm
        for key, value in (globals or {}).items():
            if key in self._names:
                self.vm.set_global(key, self._host.cell_for(value))
        self.vm.run()

    @classmethod
    def load(cls, path: str | os.PathLike[str], **arguments: Any) -> Script:
        """Read a script from a file. It may import the files in and under its own folder."""
        try:
            with open(path, "rb") as file:
                data = file.read()
        except OSError as error:
            raise LoadError(f"cannot read the file: {error.strerror}", Location(os.fspath(path))) from None
        return cls(data, **{"name": os.fspath(path), **arguments})

    def call(self, name: str, /, *arguments: Any) -> Any:
        """Call the function, or class, that a global holds. Each call gets the VM's fuel and time anew."""
        with self._host.alone():
            return self._host.apply(self._global(name), arguments)

    def get(self, name: str) -> Any:
        """The value of a global. Raises KeyError if it is not set."""
        with self._host.alone():
            return self._host.to_python([self._global(name)])[0]

    def resume(self, *, fuel: int | None = None, timeout: float | None = None) -> Any:
        """Go on with a call after OutOfFuel, Timeout or Interrupted, and return what it would have."""
        return self._host.finish(lambda: self.vm.resume(fuel=fuel, timeout=timeout))

    @property
    def output(self) -> str:
        """What the script has printed, unless that is streamed."""
        return self.vm.output

    @property
    def exit_status(self) -> int | None:
        """What `os.exit` was given, if that is how the last call, or the script itself, ended."""
        return self._host.exit_status

    def _global(self, name: str) -> int:
        cell = int(self.vm.get_global(name)) if name in self._names else cells.UNSET
        if cell == cells.UNSET:
            raise KeyError(f"the script has no global {name!r}")
        return cell


class Reference:
    """An object of a script's: a function, a class, an instance or the like."""

    def __init__(self, host: _PythonHost, cell: int) -> None:
        self._host = host
        self._cell = cell

    def __call__(self, *arguments: Any) -> Any:
        return self._host.apply(self._cell, arguments)

    def __repr__(self) -> str:
        return self._host.heap.describe(self._cell)


class _PythonHost(Host):
    def __init__(
        self, program: Program, argv: Sequence[str], granted: Collection[str], options: dict[str, Any]
    ) -> None:
        super().__init__(program, argv, granted, options)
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
        return int(self.vm.call("$receive"))

    def apply(self, function: int, arguments: Sequence[Any]) -> Any:
        if len(arguments) > MAX_ARGUMENTS:
            raise TypeError(f"a script's function takes at most {MAX_ARGUMENTS} arguments")
        with self.alone():
            self._ready = [Opaque(function), *arguments]
            return self.finish(lambda: self.vm.call("$apply"))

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
        self._outer_roots.append(Heap(self.vm.memory(cells.WORK)).words(0, receiver))
        try:
            try:
                values = self.to_python(arguments)
            except ValueError as error:
                raise Trap(f"bad argument: {error}") from None
            return self._functions[function & cells.PAYLOAD](*values)
        finally:
            self._outer_roots.pop()
