"""A machine's native side: it compiles what the policy asks for, and enters the code."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from interp.process import from_signal_handler
from interp.state import FUEL_END, TIME_END
from interp.system import Unavailable
from jitvm.compiler import abi
from jitvm.compiler.backend.lock import LOCK
from jitvm.compiler.ssa import TooLarge
from jitvm.tiers.machine import Machine
from jitvm.tiers.policy import Decision, Policy

if TYPE_CHECKING:
    from jitvm.tiers.checker import Checker
    from jitvm.tiers.engine import Engine

# How a bug in the compiler would show. What a signal handler raises meanwhile must get through.
FAULTS = (TooLarge, ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError, TypeError)
FAULTS += (Unavailable, MemoryError)  # type: ignore[assignment]


def open_tier(machine: Machine) -> NativeTier | None:
    """None, after one notice, where native code cannot be had."""
    started, shared = time.perf_counter(), machine.shared
    try:
        from jitvm.tiers.engine import Engine

        with LOCK:
            if shared.engine is None:
                shared.engine = Engine(
                    machine.program, shared.profile, machine.direct_imports, machine.options.cache
                )
        tier = NativeTier(machine, shared.engine)
    except (ImportError, OSError, RuntimeError, MemoryError) as error:
        if from_signal_handler(error):
            raise
        reason = f"native code is not available here ({error})"
        warnings.warn(f"{reason}; interpreting instead", RuntimeWarning, stacklevel=1)
        if machine.observer:
            machine.observer.declined(None, reason)
        return None
    tier.count_compiling(machine, started)
    return tier


class NativeTier:
    """Takes its machine as an argument, since a cycle would keep the VM's buffers alive."""

    def __init__(self, machine: Machine, engine: Engine) -> None:
        from jitvm.tiers.native import Native

        self.engine = engine
        hosts = [host.address or call for host, call in zip(machine.hosts, machine.services, strict=True)]
        self.native = Native(engine, machine.state, machine.output, machine.input, hosts)
        self.checker: Checker | None = None
        if machine.options.check:
            from jitvm.tiers.checker import Checker, SpotChecker

            self.checker = SpotChecker(machine) if machine.options.check == "spot" else Checker(machine)
        self.reset()

    def reset(self) -> None:
        self.native.state.cells[abi.NATIVE_COUNT] = 0
        self.policy = Policy(self.engine)
        self.compile_seconds = 0.0
        self._credited = 0  # native instructions that some region has been credited with

    def totals(self) -> tuple[int, int, float]:
        """Instructions run natively, the program's regions, and seconds spent compiling."""
        return self.native.state.cells[abi.NATIVE_COUNT], len(self.engine.regions), self.compile_seconds

    def run(self, machine: Machine) -> bool:
        """Run natively from a hot place, if possible. Returns whether the outermost frame returned."""
        while self.engine.entries[machine.state.pc] or self._compile(
            machine, self.policy.at_hot_place(machine)
        ):
            started = time.perf_counter()
            try:
                entered = self._enter(machine)
            finally:
                if machine.observer:
                    machine.observer.spent("native", started, time.perf_counter())
            if not entered:
                return False
            seconds = time.perf_counter() - started
            if self.native.finished:
                self._compile(machine, self.policy.after_running(self.native.last_exit()[0], seconds))
                return True
            if not self.after_exit(machine, seconds):
                break
        return False

    def after_exit(self, machine: Machine, seconds: float) -> bool:
        """Learn from the exit that native code took. Returns whether it should go on from there."""
        region, exit = self.native.last_exit()
        native_count = machine.state.cells[abi.NATIVE_COUNT]
        region.uncounted += max(0, native_count - self._credited)
        self._credited = native_count
        if machine.observer:
            machine.observer.left(exit)
        self._compile(machine, self.policy.after_exit(machine, region, exit, seconds))
        hot = machine.shared.profile.heat[machine.state.pc] >= machine.threshold
        return exit.reason.chains and hot and not machine.must_stop()

    def shortcut(
        self, machine: Machine, function: int, fuel: int | None, timeout: float | None
    ) -> Callable[[int], int] | None:
        """A way to call a function without Python's help, once it has code that nobody needs to watch."""
        region = self.engine.region_at(machine.program.functions[function].entry)
        if region and region.optimised and not self.checker and not machine.observer:
            return self.native.caller(function, fuel, timeout)
        return None

    def _enter(self, machine: Machine) -> bool:
        cells = machine.state.cells
        deadline = min(cells[TIME_END], self.policy.before_entry(machine))
        if self.checker:
            return self.checker.enter(self.native, deadline)
        self.native.enter(cells[FUEL_END], deadline)
        return True

    def _compile(self, machine: Machine, decision: Decision | None) -> bool:
        if decision is None:
            return False
        started, engine, observer = time.perf_counter(), self.engine, machine.observer
        pc, cause, optimise, only_if_grown = decision
        try:
            plan, old = engine.plan(machine.program, pc), engine.region_at(pc)
            if only_if_grown and old and plan.extent() == old.extent:
                old.patience *= 2
                return False
            if observer and observer.wants_ir:
                engine.explains, optimise = True, optimise or None  # show the code that a long run would get
            elif optimise is None and self.policy.must_earn_optimising(machine, plan.size):
                optimise = False
            region = engine.compile(plan, machine.state, cause, machine.options.cache, optimise)
        except FAULTS as error:
            if from_signal_handler(error):
                raise
            engine.give_up(pc)
            machine.shared.promoted.pop(pc, None)
            reason = "it would take too long to compile"
            if isinstance(error, Unavailable | MemoryError):
                reason = f"native code is not available here ({str(error) or 'out of memory'})"
                warnings.warn(f"{reason}; interpreting instead", RuntimeWarning, stacklevel=1)
            elif not isinstance(error, TooLarge):
                # The interpreter can still give the right answer, so a fault here must not end the run.
                reason = f"it could not be compiled ({type(error).__name__}: {error})"
                warnings.warn(f"{machine.program.location(pc)}: {reason}", RuntimeWarning, stacklevel=1)
            if observer:
                observer.declined(pc, reason)
            return False
        finally:
            self.policy.spent += self.count_compiling(machine, started)
        if observer:
            observer.compiled(region)
        return True

    def count_compiling(self, machine: Machine, started: float) -> float:
        now = time.perf_counter()
        self.compile_seconds += now - started
        if machine.observer:
            machine.observer.spent("compiling", started, now)
        return now - started
