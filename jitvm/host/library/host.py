"""What one run of a script has been granted and has opened. Every service works on this."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import IO, TYPE_CHECKING

from interp.errors import OutOfMemory, Trap
from interp.host import check_limits_in_wait
from jitvm.frontends.script import cells
from jitvm.frontends.script.interface import STATE
from jitvm.host.library.values import Heap

if TYPE_CHECKING:
    from jitvm.tiers.machine import Machine

CAPABILITIES = ("files", "environment", "shell")
PAUSE = 0.02  # seconds between looks at the clock, while waiting


class OpenFile:
    def __init__(self, stream: IO[bytes], path: bytes) -> None:
        self.stream = stream
        self.path = path
        self.cell = 0

    def belongs_to(self, cell: int) -> None:
        self.cell = cell

    def close(self) -> None:
        with suppress(OSError):  # every write was flushed, and reported, when it was made
            self.stream.close()

    __del__ = close


class CollectorTimes:
    """In milliseconds."""

    def __init__(self) -> None:
        self.marking = self.sweeping = self.longest = 0.0
        self.start()

    def start(self) -> None:
        self._started = self._marked = time.perf_counter() * 1000

    def end_marking(self) -> None:
        self._marked = time.perf_counter() * 1000
        self.marking += self._marked - self._started

    def end(self) -> None:
        ended = time.perf_counter() * 1000
        self.sweeping += ended - self._marked
        self.longest = max(self.longest, ended - self._started)


class Host:
    """It is made before the machine, which needs the imports, and is then attached to it."""

    def __init__(self, argv: Sequence[str], granted: Collection[str], fuel: int | None) -> None:
        self.argv = list(argv)
        self.granted = frozenset(granted)
        self.fuel = fuel
        self.environment: dict[bytes, bytes] = {}  # what the script has set; the process's own is left alone
        self.files: dict[int, OpenFile] = {}
        self.files_opened = 0
        self.slept: dict[int, float] = {}  # in the present stretch of fuel
        self.waking: dict[float, float] = {}  # when a sleep of that length, cut short by a limit, is to end
        self.times = CollectorTimes()
        self.exit_status: int | None = None

    def attach(self, machine: Machine) -> None:
        self.machine = machine
        self._memories = {memory.name: index for index, memory in enumerate(machine.program.memories)}
        self._state_cells = {
            variable.name[1:]: machine.state.globals_at + index
            for index, variable in enumerate(machine.program.globals)
            if variable.name.startswith("$") and variable.type == "i64"
        }
        self.interned = "interned" in self._state_cells

    @property
    def heap(self) -> Heap:
        return Heap(self.machine.state.memory(self._memories[cells.HEAP]))

    @property
    def work(self) -> Heap:
        return Heap(self.machine.state.memory(self._memories[cells.WORK]))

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
        check_limits_in_wait(self.machine.state.cells)

    def require_room(self, size: int) -> None:
        if size > min(self.machine.state.limits.memory, cells.PAYLOAD >> 1):
            raise OutOfMemory("out of memory: the result is larger than the memory limit")
