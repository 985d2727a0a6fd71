"""One running machine: a state, its reference interpreter and its limits. `tiering` decides who runs it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from interp.backtrace import locate
from interp.errors import Halt, Trap
from interp.host import Host, host_service
from interp.interpreter import Interpreter, Stop
from interp.program import Program
from interp.state import ALERT, COUNT, DEPTH, FLOOR, FOREVER, FP, FUEL_END, SP, TIME_END, Limits, State
from interp.streams import Input, Output
from jitvm.tiers.observer import Observer
from jitvm.tiers.options import Options
from jitvm.tiers.shared import shared_by
from jitvm.tiers.tiering import Tiering


class Machine:
    """Used by one thread at a time; `VM` sees to that."""

    def __init__(
        self,
        program: Program,
        hosts: Sequence[Host],
        limits: Limits,
        options: Options,
        sink: Callable[[bytes], object],
    ) -> None:
        self.program = program
        self.options = options
        self.hosts = hosts
        self.shared = shared = shared_by(
            program, {n: host.pure for n, host in enumerate(hosts) if host.address}
        )
        self.state = state = State(program, limits, shared.shape, copies=2 if options.check else 1)
        self.output = Output(state, sink)
        self.input = Input()
        self.services = [
            host_service(state, wanted, host.function)
            for wanted, host in zip(program.imports, hosts, strict=True)
        ]
        self.interpreter = Interpreter(
            state, shared.steps, shared.profile, self.output, self.input, self.services
        )
        self.tiering = Tiering(self.interpreter, hosts, shared, options)
        self.must_stop = self.tiering.must_stop
        self.exit_status = 0

    @property
    def observer(self) -> Observer | None:
        return self.tiering.watch.observer

    @observer.setter
    def observer(self, observer: Observer | None) -> None:
        self.tiering.watch.observer = observer

    def bind(self, memory: int, view: memoryview) -> None:
        """Make some bytes an external memory, for every tier."""
        self.state.bind(memory, view)
        if self.tiering.native:
            self.tiering.native.locate_memory(memory)

    def allow(self, fuel: int | None, timeout: float | None) -> None:
        """Set the limits of the stretch that starts now."""
        cells = self.state.cells
        cells[FUEL_END] = FOREVER if fuel is None else min(FOREVER, cells[COUNT] + fuel)
        cells[TIME_END] = (
            FOREVER if timeout is None else int(min(FOREVER, time.monotonic_ns() + timeout * 1e9))
        )
        cells[ALERT] = 0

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
        return self._guarded(lambda: self.tiering.run(arrived))

    def take_over(self) -> Stop:
        """Go on after a call that was started in native code."""
        return self._guarded(lambda: self.tiering.run(arrived=False, left_native=True))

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
        self.tiering.check_limits(Stop.BUDGET)
        end = self.state.cells[COUNT] + 1
        stop = self.interpreter.run(1)
        while stop is Stop.SLOW:
            stop = self.interpreter.run(max(0, end - self.state.cells[COUNT]))
        return stop
