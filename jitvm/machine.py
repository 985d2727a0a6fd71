"""One running machine, and the loop that switches it between the interpreter and native code."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from interp.backtrace import locate
from interp.errors import Halt, Interrupted, OutOfFuel, Timeout, Trap
from interp.host import host_service
from interp.interpreter import NEVER, Interpreter, Stop
from interp.program import Program
from interp.state import COUNT, DEPTH, FLOOR, FP, SP, Limits, State
from interp.streams import Input, Output
from jitvm.foreign import resolve_imports
from jitvm.shared import shared_by

if TYPE_CHECKING:
    from jitvm.compiler.engine import Exit, Region
    from jitvm.native_tier import NativeTier

DEFAULT_THRESHOLD = 1000
# The interpreter looks at the clock after this many instructions: a few milliseconds.
SLICE = 20_000
FOREVER = 1 << 62


class Options(NamedTuple):
    """How a machine uses its tiers. `VM` documents them."""

    jit: bool = True
    check: bool | str = False
    threshold: int | None = None
    cache: bool = True


class Observer:
    """Hears what the tiers do. Tools override what they need. Times are `time.perf_counter` values."""

    def compiled(self, region: Region) -> None:
        """A region became native code."""

    def declined(self, pc: int | None, reason: str) -> None:
        """A hot place stays interpreted; with no place, all of them do."""

    def left(self, exit: Exit) -> None:
        """Native code handed the run back to the interpreter."""

    def spent(self, activity: str, start: float, end: float) -> None:
        """A stretch of time went to "interpreting", "compiling" or "native"."""


class Machine:
    """Used by one thread at a time; `VM` sees to that."""

    def __init__(
        self,
        program: Program,
        imports: Mapping[str, Callable[..., Any]],
        limits: Limits,
        options: Options,
        sink: Callable[[bytes], object],
    ) -> None:
        self.program = program
        self.options = options
        self.hosts = resolve_imports(program, imports, checked=bool(options.check))
        self.direct_imports = frozenset(n for n, host in enumerate(self.hosts) if host.address)
        self.shared = shared_by(program, self.direct_imports)
        self.state = State(program, limits, self.shared.shape)
        self.output = Output(self.state, sink)
        self.input = Input()
        self.services = [
            host_service(self.state, wanted, host.function)
            for wanted, host in zip(program.imports, self.hosts, strict=True)
        ]
        self.interpreter = Interpreter(
            self.state, self.shared.steps, self.shared.profile, self.output, self.input, self.services
        )
        self.threshold = (options.threshold or DEFAULT_THRESHOLD) if options.jit or options.check else NEVER
        self.observer: Observer | None = None
        self.tier: NativeTier | None = None
        self.fuel_end = FOREVER  # a value of COUNT
        self.deadline = FOREVER  # a value of time.monotonic_ns
        self.interrupted = False
        self.exit_status = 0

    def allow(self, fuel: int | None, timeout: float | None) -> None:
        """Set the limits of the stretch that starts now."""
        self.fuel_end = FOREVER if fuel is None else min(FOREVER, self.state.cells[COUNT] + fuel)
        self.deadline = FOREVER if timeout is None else int(min(FOREVER, time.monotonic_ns() + timeout * 1e9))

    def interrupt(self, wanted: bool = True) -> None:
        self.interrupted = wanted
        if self.tier:
            self.tier.native.alert(wanted)

    def start(self, function: int, arguments: list[int]) -> None:
        """Drop any unfinished run, and stand at the start of a function."""
        cells = self.state.cells
        cells[SP] = cells[FP] = cells[DEPTH] = cells[FLOOR] = 0
        self.exit_status = 0
        self.push(function, arguments)

    def push(self, function: int, arguments: list[int]) -> None:
        """Put a frame on top of whatever is running. Its return ends the next `drive`."""
        cells = self.state.cells
        cells[FLOOR] = cells[DEPTH]
        data = b"".join(cell.to_bytes(8, "little", signed=True) for cell in arguments)
        self.state.push_frame(function, memoryview(data).cast("q"), cells[SP])

    def step(self) -> bool:
        """Interpret one source instruction, for tools. Returns whether the program goes on."""
        return self._guarded(self._step) is Stop.BUDGET

    def drive(self, arrived: bool = True) -> Stop:
        """Run until the program returns or halts. `arrived` says that native code may start here."""
        return self._guarded(lambda: self._switch_tiers(arrived))

    def _guarded(self, action: Callable[[], Stop]) -> Stop:
        try:
            return action()
        except Halt as halt:
            if self.state.cells[FLOOR]:
                raise
            self.exit_status = halt.status
            return Stop.HALTED
        except Trap as trap:
            locate(trap, self.state)
            raise
        finally:
            self.output.flush()

    def _step(self) -> Stop:
        self._check_limits(Stop.BUDGET)
        end = self.state.cells[COUNT] + 1
        stop = self.interpreter.run(1)
        while stop is Stop.SLOW:
            stop = self.interpreter.run(max(0, end - self.state.cells[COUNT]))
        return stop

    def _switch_tiers(self, arrived: bool) -> Stop:
        cells, heat = self.state.cells, self.shared.profile.heat
        stop = Stop.SLOW
        if arrived:
            heat[self.state.pc] += 1
            if heat[self.state.pc] >= self.threshold:
                stop = Stop.HOT
        while True:
            if stop is Stop.HOT and self._run_native():
                return Stop.RETURNED
            self._check_limits(stop)
            started = time.perf_counter()
            try:
                stop = self.interpreter.run(max(0, min(SLICE, self.fuel_end - cells[COUNT])), self.threshold)
            finally:
                if self.observer:
                    self.observer.spent("interpreting", started, time.perf_counter())
            if stop is Stop.RETURNED or stop is Stop.HALTED:
                return stop

    def _run_native(self) -> bool:
        """Returns whether the outermost frame returned."""
        if self.tier is None:
            from jitvm.native_tier import open_tier

            self.tier = open_tier(self)
            if self.tier is None:
                self.threshold = NEVER
                return False
        return self.tier.run(self)

    def _check_limits(self, stop: Stop) -> None:
        if stop is Stop.BUDGET:
            self.output.flush()
            if self.state.cells[COUNT] >= self.fuel_end:
                raise OutOfFuel("out of fuel")
        if self.interrupted:
            raise Interrupted("interrupted")
        if self.deadline != FOREVER and time.monotonic_ns() >= self.deadline:
            raise Timeout("timeout: the time limit was reached")
