"""One running machine, and the loop that switches it between the interpreter and native code."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from interp.backtrace import locate
from interp.errors import Halt, Interrupted, OutOfFuel, Timeout, Trap
from interp.host import Service, host_service
from interp.interpreter import NEVER, Interpreter, Stop
from interp.program import Program
from interp.state import ALERT, COUNT, DEPTH, FLOOR, FOREVER, FP, FUEL_END, SP, TIME_END, Limits, State
from interp.streams import Input, Output
from jitvm.host.foreign import resolve_imports
from jitvm.tiers.shared import shared_by

if TYPE_CHECKING:
    from jitvm.tiers.engine import Exit, Region
    from jitvm.tiers.native_tier import NativeTier

DEFAULT_THRESHOLD = 1000
# A run that is still mostly interpreted after this long has long loops or many, and cannot wait for each.
PATIENCE = 500_000
IMPATIENT_THRESHOLD = 100
# The interpreter looks at the clock after this many instructions: a few milliseconds.
SLICE = 20_000


class Options(NamedTuple):
    """How a machine uses its tiers. `VM` documents them."""

    jit: bool = True
    check: bool | str = False
    threshold: int | None = None
    cache: bool = True


class Observer:
    """Hears what the tiers do. Tools override what they need. Times are `time.perf_counter` values."""

    wants_ir = False  # have each region keep its IR, with line information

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
        self.hosts = resolve_imports(program, imports)
        self.direct_imports = {n: host.pure for n, host in enumerate(self.hosts) if host.address}
        self.shared = shared_by(program, frozenset(self.direct_imports.items()))
        self.state = State(program, limits, self.shared.shape, copies=2 if options.check else 1)
        self.output = Output(self.state, sink)
        self.input = Input()
        self.services = [self.service(self.state, index) for index in range(len(self.hosts))]
        self.interpreter = Interpreter(
            self.state, self.shared.steps, self.shared.profile, self.output, self.input, self.services
        )
        self.threshold = (options.threshold or DEFAULT_THRESHOLD) if options.jit or options.check else NEVER
        self.observer: Observer | None = None
        self.tier: NativeTier | None = None
        self.exit_status = 0
        self._interpreted = 0

    def service(self, state: State, index: int) -> Service:
        return host_service(state, self.program.imports[index], self.hosts[index].function)

    def bind(self, memory: int, view: memoryview) -> None:
        """Make some bytes an external memory, for every tier."""
        self.state.bind(memory, view)
        if self.tier:
            self.tier.native.locate_memory(memory)

    def allow(self, fuel: int | None, timeout: float | None) -> None:
        """Set the limits of the stretch that starts now."""
        cells = self.state.cells
        cells[FUEL_END] = FOREVER if fuel is None else min(FOREVER, cells[COUNT] + fuel)
        cells[TIME_END] = (
            FOREVER if timeout is None else int(min(FOREVER, time.monotonic_ns() + timeout * 1e9))
        )
        cells[ALERT] = 0

    def must_stop(self) -> bool:
        cells = self.state.cells
        return bool(cells[ALERT]) or time.monotonic_ns() >= cells[TIME_END]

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

    def take_over(self) -> Stop:
        """Go on after a call that was started in native code."""

        def rest() -> Stop:
            if self.state.cells[DEPTH] == 0:
                return Stop.RETURNED
            assert self.tier is not None
            self.tier.after_exit(self, 0.0)
            return self._switch_tiers(arrived=False)

        return self._guarded(rest)

    def fail(self, error: BaseException) -> Stop:
        """End a call that was started in native code, and raised there."""

        def rethrow() -> Stop:
            raise error

        return self._guarded(rethrow)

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
        cells = self.state.cells
        stop = self._arrive() if arrived else Stop.SLOW
        while True:
            if stop is Stop.HOT and self._run_native():
                return Stop.RETURNED
            self._check_limits(stop)
            started, count = time.perf_counter(), cells[COUNT]
            try:
                stop = self.interpreter.run(
                    max(0, min(SLICE, cells[FUEL_END] - cells[COUNT])), self.threshold
                )
            finally:
                if self.observer:
                    self.observer.spent("interpreting", started, time.perf_counter())
            if stop is Stop.RETURNED or stop is Stop.HALTED:
                return stop
            self._grow_impatient(cells[COUNT] - count)
            # A checked slice ends before a host call, so another must be able to start after it.
            if stop is Stop.SLOW and self.options.check is True and self.state.pc in self.program.flow.ends:
                stop = self._arrive()

    def _arrive(self) -> Stop:
        heat, pc = self.shared.profile.heat, self.state.pc
        heat[pc] += 1
        return Stop.HOT if heat[pc] >= self.threshold else Stop.SLOW

    def _run_native(self) -> bool:
        """Returns whether the outermost frame returned."""
        if self.tier is None:
            from jitvm.tiers.native_tier import open_tier

            self.tier = open_tier(self)
            if self.tier is None:
                self.threshold = NEVER
                return False
        return self.tier.run(self)

    def _check_limits(self, stop: Stop) -> None:
        cells = self.state.cells
        if stop is Stop.BUDGET:
            self.output.flush()
            if cells[COUNT] >= cells[FUEL_END]:
                raise OutOfFuel("out of fuel")
        if self.must_stop():
            raise (
                Interrupted("interrupted") if cells[ALERT] else Timeout("timeout: the time limit was reached")
            )

    def _grow_impatient(self, interpreted: int) -> None:
        self._interpreted += interpreted
        if self.threshold != NEVER and not self.options.threshold:
            mostly_interpreted = self._interpreted > max(PATIENCE, self.state.cells[COUNT] // 2)
            self.threshold = IMPATIENT_THRESHOLD if mostly_interpreted else DEFAULT_THRESHOLD
