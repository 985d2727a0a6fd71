"""Entering a machine from the host: one thread at a time, from the top or from a host function."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from threading import RLock
from typing import Any

from interp.buffers import address_of
from interp.errors import CallDepthExceeded, Error, Interrupted, OutOfFuel, Timeout, Trap
from interp.host import called_from_host_function, cell_reader
from interp.interpreter import Stop
from interp.process import from_signal_handler
from interp.state import ALERT, COUNT, DEPTH, FLOOR, FP, IN_HOST, OUTPUT_USED, SP
from jitvm.compiler.gate import CALLER, GATE_CELLS, IDLE, LOCKED, MODE, RUNNING, SUSPENDED
from jitvm.result import Result, Stats
from jitvm.tiers.loans import Loans
from jitvm.tiers.machine import Machine

MAX_NESTED_CALLS = 48
# The native entry saves some 10 µs a call, and making it the first time costs as much as this many.
CALLS_BEFORE_ENTRY = 1000


def _as_returned(results: tuple[Any, ...]) -> Any:
    return results[0] if len(results) == 1 else results or None


class Runner:
    def __init__(
        self, machine: Machine, captured: bytearray, fuel: int | None, timeout: float | None
    ) -> None:
        self.machine = machine
        self.captured = captured
        self.fuel, self.timeout = fuel, timeout
        self.loans = Loans(machine)
        self._lock = RLock()
        self._gate = memoryview(bytearray(8 * GATE_CELLS)).cast("q")
        self._function: int | None = None  # the one that was called; None for a run of the whole program
        self._started: Stop | None = None  # how the start functions ended, until the next `run`
        self._nesting = 0
        self._may_enter = getattr(
            sys, "_is_gil_enabled", lambda: True
        )()  # the native entry relies on the GIL

    @contextmanager
    def access(self, unless_running: str = "") -> Iterator[None]:
        """Keep other threads out. A host function may come in, except to do what `unless_running` names."""
        gate, was_locked = self._gate, None
        # A thread that came by the native entry has the VM already, without the lock.
        needs_lock = not (gate[CALLER] and gate[CALLER] == self._stack_end())
        try:
            if needs_lock:
                # Inside the `try`, since Ctrl-C can strike as soon as `acquire` returns.
                if self._lock.acquire(blocking=False):
                    was_locked, gate[LOCKED] = gate[LOCKED], 1
                if was_locked is None or gate[CALLER]:
                    raise Error("this VM is in use by another thread or greenlet; give each its own VM")
            if gate[MODE] == RUNNING and unless_running:
                raise Error(f"cannot {unless_running} while the VM is running")
            if gate[MODE] == RUNNING and not self.machine.state.cells[IN_HOST]:
                raise Error("this VM is running; only a Python host function may use it meanwhile")
            with self.machine.state.float_mode:
                yield
        finally:
            if was_locked is not None:
                gate[LOCKED] = was_locked
            try:
                if needs_lock:
                    self._lock.release()
            except RuntimeError:  # it is another thread's
                pass

    def run(self, main: int, arguments: list[int]) -> Any:
        with self.access(unless_running="run"):
            started, self._started = self._started, None
            if started is Stop.HALTED:
                return self._result()
            if started is None:
                self.captured.clear()
            self.loans.end()
            self._begin(main, arguments)
            try:
                return self._finish(None, self.machine.drive)
            finally:
                self.machine.tiering.remember()

    def start(self, functions: tuple[int, ...]) -> None:
        """Run a module's start functions. What they write, and an exit, belong to the next `run`."""

        def drive() -> Stop:
            self._started = self.machine.drive()
            return self._started

        with self.access():
            self._started = None
            for function in functions:
                if self._started is not Stop.HALTED:
                    self._begin(function, [])
                    self._finish(None, drive)

    def call(self, index: int, arguments: tuple[Any, ...]) -> Any:
        with self.access():
            cells, views = self.loans.convert(self.machine.program.functions[index], arguments)
            try:
                if self._gate[MODE] == RUNNING:
                    return self._call_back(index, cells, views)
                self.loans.lend(views)
                self._begin(index, cells)
                return self._finish(index, self.machine.drive)
            finally:
                views.clear()  # an error's traceback keeps this frame

    def stand_at(self, index: int, arguments: Sequence[Any]) -> None:
        """Begin a call and run none of it, for tools that step. Its arrays are lent until `reset`."""
        with self.access(unless_running="start a call"):
            cells, views = self.loans.convert(self.machine.program.functions[index], arguments)
            self.loans.lend(views)
            self.machine.start(index, cells)

    def callable(self, index: int) -> Callable[..., Any]:
        """Like `call`, until the function has been called often and has native code to enter."""
        entry: Callable[..., Any] | None = None
        patience = self.machine.tiering.options.threshold or CALLS_BEFORE_ENTRY

        def call(*arguments: Any) -> Any:
            nonlocal entry, patience
            if entry is None:
                patience -= 1
                if not (entry := self.native_entry(index, may_compile=patience <= 0)):
                    return self.call(index, arguments)
            return entry(*arguments)

        call.__name__ = call.__qualname__ = self.machine.program.functions[index].name
        return call

    def native_entry(self, index: int, may_compile: bool) -> Callable[..., Any] | None:
        """A built-in function that makes the usual call with no help from Python, if one can be had now."""
        tiering = self.machine.tiering
        native = tiering.unwatched(index)
        if not native or not (native.engine.runtime.entry or may_compile) or not self._may_enter:
            return None
        from jitvm.compiler.backend.entry import Helpers, Target, built_in

        function = self.machine.program.functions[index]
        own = [range(at := address_of(view), at + len(view)) for view in self.loans.own_memories()]
        target = Target(function, index, native.address, address_of(self._gate), own, self.fuel, self.timeout)
        helpers = Helpers(
            lambda *arguments: self.call(index, arguments),
            partial(self._take_over, index),
            self._tidy,
            self._stack_end,
        )
        try:
            return built_in(native.engine.runtime, target, helpers, tiering.options.cache)
        except (OSError, MemoryError) as error:
            if from_signal_handler(error):
                raise
            self._may_enter = False  # calls still work, the slow way
            return None

    def _take_over(self, index: int, error: BaseException | None, *arguments: Any) -> Any:
        """Finish a call that the native entry began. It has lent the arrays only to native code."""
        machine = self.machine
        machine.exit_status = 0

        def drive() -> Stop:
            if error is not None:
                return machine.fail(error)
            self.loans.lend(self.loans.views(machine.program.functions[index], arguments))
            return machine.take_over()

        with machine.state.float_mode:
            return self._finish(index, drive)

    def _tidy(self) -> None:
        output, float_mode = self.machine.output, self.machine.state.float_mode
        if float_mode.restore:
            with float_mode:
                pass
        if output.flushed or self.machine.state.cells[OUTPUT_USED]:
            try:
                output.flush()
            finally:
                output.restart()

    def _stack_end(self) -> int:
        assert self.machine.tiering.native
        return self.machine.tiering.native.thread.stack_end

    def resume(self, fuel: int | None, timeout: float | None) -> Any:
        with self.access(unless_running="resume"):
            if self._gate[MODE] != SUSPENDED:
                raise Error("there is no stopped run to resume")
            self.machine.allow(
                self.fuel if fuel is None else fuel, self.timeout if timeout is None else timeout
            )
            return self._finish(self._function, lambda: self.machine.drive(arrived=False))

    def interrupt(self) -> None:
        if self._gate[MODE] == RUNNING:
            self.machine.state.cells[ALERT] = 1

    def reset(self) -> None:
        with self.access(unless_running="reset"):
            self.loans.end()
            self.machine.state.reset()
            self.machine.output.restart()
            self.machine.tiering.reset()
            self.captured.clear()
            self._gate[MODE] = IDLE

    def stats(self) -> Stats:
        return self.machine.tiering.stats()

    def _begin(self, function: int, arguments: list[int]) -> None:
        self.machine.output.restart()
        self.machine.allow(self.fuel, self.timeout)
        self.machine.start(function, arguments)

    def _finish(self, function: int | None, drive: Callable[[], Stop]) -> Any:
        """Drive the outermost run to its end, or to a trap."""
        self._function = function
        try:
            try:
                self._gate[MODE] = RUNNING
                stop = drive()
            finally:
                self._gate[MODE] = IDLE
        except Trap as trap:
            # One that passed through a host function already has a result, and that call is lost.
            if isinstance(trap, OutOfFuel | Timeout | Interrupted) and trap.result is None:
                self._gate[MODE] = SUSPENDED
                if trap._in_host_call:  # which must count once
                    state = self.machine.state
                    state.cells[COUNT] -= state.program.code[state.pc].cost
            trap.result = self._result()
            raise
        finally:
            if self._gate[MODE] == IDLE:
                self.machine.output.restart()
                self.loans.end()
        return self._result() if function is None else self._returned(function, stop, 0)

    def _call_back(self, function: int, arguments: list[int], views: dict[int, memoryview]) -> Any:
        """Run a call from a host function on top of the run that called it, on that run's fuel and time."""
        cells = self.machine.state.cells
        # Greenlets share a thread, and so its lock. But their calls would not end in the order of a stack.
        if "greenlet" in sys.modules and not called_from_host_function(self.machine.state):
            raise Error("this VM is in use by another greenlet; give each its own VM")
        if self._nesting >= MAX_NESTED_CALLS:
            raise CallDepthExceeded(
                f"stack overflow: more than {MAX_NESTED_CALLS} nested calls from the host"
            )
        saved = cells[SP], cells[FP], cells[DEPTH], cells[FLOOR], cells[IN_HOST]
        outer_arrays = self.loans.set_aside() if self.loans.slots else None
        try:
            self._nesting += 1
            cells[IN_HOST] = 0
            self.loans.lend(views)
            self.machine.push(function, arguments)
            return self._returned(function, self.machine.drive(), saved[0])
        except Trap as trap:
            trap.result = self._result()
            raise
        finally:
            self._nesting -= 1
            # One statement, which a signal cannot split.
            cells[SP], cells[FP], cells[DEPTH], cells[FLOOR], cells[IN_HOST] = saved
            if outer_arrays:
                self.loans.put_back(outer_arrays)

    def _returned(self, index: int, stop: Stop, base: int) -> Any:
        program, state = self.machine.program, self.machine.state
        function = program.functions[index]
        status = self.machine.exit_status
        if stop is Stop.HALTED and program.linkage.exit_traps and (status or function.results):
            trap = Trap(
                f"exit: {function.name} ended the program with status {status}", program.location(state.pc)
            )
            trap.result = self._result()
            raise trap
        if stop is Stop.HALTED and (not function.results or status):
            return None
        first = state.cells[SP] - len(function.results)
        if stop is Stop.HALTED or first < base:
            raise Trap(
                f"bad return: {function.name} ended without its results", program.location(function.entry)
            )
        return _as_returned(cell_reader(function.results).unpack_from(state.stack, 8 * first))

    def _result(self) -> Result:
        state = self.machine.state
        stack = state.stack[: state.cells[SP]].tolist()
        return Result(self.captured.decode(errors="replace"), stack, self.stats(), self.machine.exit_status)
