"""Scripts inside a Python program, and the VM that any script needs."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from interp.errors import LoadError, Location, Trap
from interp.process import DefaultFloatMode
from interp.program import Program
from jitvm.frontends.script import cells, load
from jitvm.host.library.embedding import PythonHost
from jitvm.host.library.host import CAPABILITIES
from jitvm.host.library.imports import Imports
from jitvm.host.library.values import Heap
from jitvm.vm import VM, machine_of

__all__ = ["Script", "describe_cell", "script_vm"]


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
        with DefaultFloatMode():
            program = load(
                data, name, embedded=True, read_outside="files" in granted, cache=options.get("cache", True)
            )
        self._host = PythonHost([name, *argv], granted, options.get("fuel"))
        self.vm = _hosted(program, self._host, options)
        self._host.call_export = self.vm.call
        self._names = {variable.name for variable in program.globals if variable.name.isidentifier()}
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


def script_vm(program: Program, *, argv: Sequence[str] = (), trusted: bool = False, **options: Any) -> VM:
    """A VM for a script. `argv` starts with the script's name. A `trusted` one has every capability."""
    host = Imports(argv or [program.name], CAPABILITIES if trusted else (), options.get("fuel"))
    return _hosted(program, host, options)


def _hosted(program: Program, host: Imports, options: dict[str, Any]) -> VM:
    if options.pop("imports", None):
        raise TypeError("a script takes no imports; give it Python functions through jitvm.Script")
    vm = VM(program, host.functions_for(program), **options)
    host.attach(machine_of(vm))
    return vm


def describe_cell(vm: VM, cell: int) -> str:
    """A short line that shows a script's value. Any cell is safe to describe."""
    try:
        return Heap(vm.memory(cells.HEAP)).describe(cell)
    except (KeyError, Trap):
        return f"<cell {cell & (1 << 64) - 1:#018x}>"
