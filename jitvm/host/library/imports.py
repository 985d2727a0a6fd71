"""The functions that a script's Program imports. `frontends/script/interface.py` says what each does."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from importlib import import_module
from typing import Any

from interp.errors import LoadError, Location, OutOfMemory, Trap
from interp.program import Program
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import ARGUMENTS, HEAP, WORK, boxed
from jitvm.frontends.script.interface import IMPORTS, LIBM
from jitvm.host.library.host import Host
from jitvm.host.library.services import SERVICES
from jitvm.host.library.values import immediate, lay_out, tag_group

# The modules that declare services, by the start of their names. Each is imported when first needed.
DECLARED_IN = {
    "system": ("time.", "os.getenv", "os.setenv", "os.exit", "argv", "may import", "number"),
    "shell": ("os.run", "os.exec", "$>"),
    "collector": ("gc.",),
    "files": ("fs.", "file.", "next"),
    "paths": ("path.", "glob.", "/"),
}
LONGEST_MESSAGE = 2000


class Imports(Host):
    def __init__(self, argv: Sequence[str], granted: Collection[str], fuel: int | None) -> None:
        super().__init__(argv, granted, fuel)
        self._pending: Any = None
        self._pending_size = 0

    def functions_for(self, program: Program) -> dict[str, Callable[..., Any]]:
        """The `imports` of its VM. Raises LoadError unless the program is a script."""
        _check_interface(program)
        return {name: getattr(self, name.removeprefix("script.")) for name in IMPORTS if "." in name}

    def foreign(self, value: Any) -> int:
        """The cell of a Python value that is not plain data."""
        raise TypeError(f"a script cannot be given a {type(value).__name__}")

    def held_cells(self) -> list[int]:
        return []

    def serve(self, function: int, receiver: int, arguments: list[int]) -> Any:
        heap = self.heap
        name = heap.name(function)
        if name not in SERVICES:
            for module, starts in DECLARED_IN.items():
                if name.startswith(starts):
                    import_module(f"jitvm.host.library.{module}")
        if name not in SERVICES:
            raise Trap(f"not callable: the host has no function {name!r}")
        return SERVICES[name].call(self, receiver, [heap.simple(cell) for cell in arguments])

    # The imports.

    def fail(self, message: int, first: int, second: int) -> None:
        heap = self.heap
        details: dict[str, Callable[[], object]] = {
            "{0}": lambda: heap.describe(first),
            "{1}": lambda: heap.describe(second),
            "{arity}": lambda: first >> 32 & 255 if tag_group(first) == cells.CLOSURES else 0,
        }
        template = heap.string(message, LONGEST_MESSAGE).decode(errors="replace")
        text = re.sub(r"\{(0|1|arity)\}", lambda found: str(details[found[0]]()), template)
        raise (OutOfMemory if text.startswith("out of memory") else Trap)(text)

    def spell(self, number: float) -> int:
        text = b"%.14g" % number
        self.heap.span(cells.DIGITS, len(text))[:] = text
        return len(text)

    def call(self, function: int, receiver: int, count: int) -> int:
        result = self.serve(function, receiver, self.heap.words(ARGUMENTS, count & 255))
        if (cell := immediate(result)) is not None:
            return cell
        # Laid out once to learn its size, and again when the script has found room for it.
        self._pending, self._pending_size = result, len(lay_out(result, 0, self.foreign, self.interned)[1])
        self.require_room(self._pending_size)
        return boxed(cells.PENDING, self._pending_size)

    def deliver(self, address: int) -> int:
        room = self.heap.span(address, self._pending_size)
        cell, data = lay_out(self._pending, address, self.foreign, self.interned)
        self._pending = None
        if len(data) != len(room):
            raise Trap("bad call: a host function's result changed before the script received it")
        room[:] = data
        return cell

    def held(self, address: int, most: int) -> int:
        roots = self.held_cells()
        if not most:
            self.times.start()
        elif roots := roots[: max(0, most)]:
            data = b"".join(cell.to_bytes(8, "little", signed=True) for cell in roots)
            self.work.span(address, len(data))[:] = data
        return len(roots)

    def marked(self, epoch: int) -> None:
        self.times.end_marking()
        heap = self.heap
        for number, file in list(self.files.items()):
            if heap.word(file.cell, -cells.HEADER) >> 32 != epoch:
                self.files.pop(number).close()

    def swept(self) -> None:
        self.times.end()


def _check_interface(program: Program) -> None:
    own = {memory.name for memory in program.memories if not memory.external}
    external = len(own) < len(program.memories)
    strange = [
        wanted.name
        for wanted in program.imports
        if wanted.name not in LIBM
        and IMPORTS.get(wanted.name) != (wanted.parameters, wanted.results[0] if wanted.results else None)
    ]
    if strange or external or not own >= {HEAP, WORK}:
        problem = "this is not a script as this version of jitvm compiles them; load it from its source"
        raise LoadError(problem, Location(program.name))
