"""The functions that a script's Program imports. `frontends/script/interface.py` says what each does."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from interp.errors import Interrupted, LoadError, Location, OutOfMemory, Timeout, Trap
from interp.program import Program
from interp.state import ALERT
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import ARGUMENTS, HEAP, WORK, boxed
from jitvm.frontends.script.interface import IMPORTS, STATE
from jitvm.host.script.library import SERVICES, CollectorTimes
from jitvm.host.script.values import Heap, immediate, lay_out, tag_group
from jitvm.vm import VM, machine_of

if TYPE_CHECKING:
    from jitvm.host.script.files import OpenFile

CAPABILITIES = ("files", "environment", "shell")
# Where the services that few scripts use are, by the start of their names.
LAZY_SERVICES = {
    "fs": "files",
    "file": "files",
    "next": "files",
    "path": "paths",
    "glob": "paths",
    "/": "paths",
}
LONGEST_MESSAGE = 2000


class Host:
    """One VM of a script, and what the script has been granted and has opened."""

    def __init__(
        self, program: Program, argv: Sequence[str], granted: Collection[str], options: dict[str, Any]
    ) -> None:
        if options.pop("imports", None):
            raise TypeError("a script takes no imports; give it Python functions through jitvm.Script")
        _check_interface(program)
        self.argv = list(argv) or [program.name]
        self.granted = frozenset(granted)
        self.fuel: int | None = options.get("fuel")
        self.environment: dict[bytes, bytes] = {}  # what the script has set; the process's own is left alone
        self.files: dict[int, OpenFile] = {}
        self.files_opened = 0
        self.slept: dict[int, float] = {}  # in the present stretch of fuel
        self.waking: dict[float, float] = {}  # when a sleep of that length, cut short by a limit, is to end
        self.times = CollectorTimes()
        self.exit_status: int | None = None
        self._pending: Any = None
        self._pending_size = 0
        imports = {name: getattr(self, name.removeprefix("script.")) for name in IMPORTS if "." in name}
        self.vm = VM(program, imports, **options)
        self.machine = machine_of(self.vm)
        self._state_cells = {
            variable.name[1:]: self.machine.state.globals_at + index
            for index, variable in enumerate(program.globals)
            if variable.name.startswith("$") and variable.type == "i64"
        }

    @property
    def heap(self) -> Heap:
        return Heap(self.vm.memory(HEAP))

    def get_state(self, name: str) -> int:
        """One of the runtime's globals. A script that cannot change it has none."""
        cell = self._state_cells.get(name)
        return STATE[name] if cell is None else self.machine.state.cells[cell]

    def set_state(self, name: str, value: int) -> None:
        if name in self._state_cells:
            self.machine.state.cells[self._state_cells[name]] = value

    def require(self, capability: str, what: str) -> None:
        if capability not in self.granted:
            raise Trap(f"not allowed: {what} needs the '{capability}' capability")

    def check_time(self) -> None:
        """End a wait as the VM would end a loop. On `resume`, the host function is called again."""
        if self.machine.state.cells[ALERT]:
            raise Interrupted("interrupted")
        if self.machine.must_stop():
            raise Timeout("timeout: the time limit was reached")

    def require_room(self, size: int) -> None:
        if size > min(self.machine.state.limits.memory, cells.PAYLOAD >> 1):
            raise OutOfMemory("out of memory: the result is larger than the memory limit")

    def foreign(self, value: Any) -> int:
        """The cell of a Python value that is not plain data."""
        raise TypeError(f"a script cannot be given a {type(value).__name__}")

    def held_cells(self) -> list[int]:
        return []

    def serve(self, function: int, receiver: int, arguments: list[int]) -> Any:
        heap = self.heap
        name = heap.name(function)
        if name not in SERVICES and (module := LAZY_SERVICES.get(name.partition(".")[0])):
            import_module(f"jitvm.host.script.{module}")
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
        self._pending, self._pending_size = result, len(lay_out(result, 0, self.foreign)[1])
        self.require_room(self._pending_size)
        return boxed(cells.PENDING, self._pending_size)

    def deliver(self, address: int) -> int:
        room = self.heap.span(address, self._pending_size)
        cell, data = lay_out(self._pending, address, self.foreign)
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
            Heap(self.vm.memory(WORK)).span(address, len(data))[:] = data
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
        if IMPORTS.get(wanted.name) != (wanted.parameters, wanted.results[0] if wanted.results else None)
    ]
    if strange or external or not own >= {HEAP, WORK}:
        problem = "this is not a script as this version of jitvm compiles them; load it from its source"
        raise LoadError(problem, Location(program.name))
