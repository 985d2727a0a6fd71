"""When a machine compiles, enters native code, and compiles again."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from interp.instructions import CALLS
from interp.state import COUNT, FUEL_END, TIME_END
from jitvm.compiler import abi
from jitvm.compiler.abi import Exit, Reason

if TYPE_CHECKING:
    from jitvm.checker import Checker
    from jitvm.compiler.engine import Engine, Region
    from jitvm.compiler.region import Plan
    from jitvm.machine import Machine

# Rough costs, in seconds, for weighing one tier against the other.
INTERPRETED_INSTRUCTION = 3e-7
NATIVE_EXIT = 1e-5
OPTIMISING_AN_INSTRUCTION = 2e-4
# Compiling may take this long before it has to be earned by time spent interpreting.
FREE_COMPILING = 1.0
# How often unoptimised code is stopped to see whether it deserves better.
REVIEW_NANOSECONDS = 200_000_000


def open_tier(machine: Machine) -> NativeTier | None:
    """None, after one notice, where native code cannot be had."""
    started, shared = time.perf_counter(), machine.shared
    try:
        from jitvm.compiler.engine import Engine

        if shared.engine is None:
            shared.engine = Engine(
                machine.program, shared.profile, machine.direct_imports, machine.options.cache
            )
        tier = NativeTier(machine, shared.engine)
    except (ImportError, OSError) as error:
        reason = f"native code is not available here ({error})"
        warnings.warn(f"{reason}; interpreting instead", RuntimeWarning, stacklevel=1)
        if machine.observer:
            machine.observer.declined(None, reason)
        return None
    tier.spend_compiling(machine, started)
    tier.loading_seconds = tier.compile_seconds
    return tier


class NativeTier:
    """Takes its machine as an argument, since a cycle would keep the VM's buffers alive."""

    def __init__(self, machine: Machine, engine: Engine) -> None:
        from jitvm.compiler.native import Native

        self.engine = engine
        hosts = [
            host.address or service for host, service in zip(machine.hosts, machine.services, strict=True)
        ]
        self.native = Native(engine, machine.state, machine.output, machine.input, hosts)
        self.checker: Checker | None = None
        if machine.options.check:
            from jitvm import checker

            self.checker = (checker.SpotChecker if machine.options.check == "spot" else checker.Checker)(
                machine
            )
        self.reset()

    def reset(self) -> None:
        self.native.state.cells[abi.NATIVE_COUNT] = 0
        self.compile_seconds = 0.0
        self.loading_seconds = 0.0  # the part of that which went to loading the compiler
        self.exits = 0
        self._credited = 0  # native instructions that some region has been credited with

    def totals(self) -> tuple[int, int, float]:
        """Instructions run natively, the program's regions, and seconds spent compiling."""
        return self.native.state.cells[abi.NATIVE_COUNT], len(self.engine.regions), self.compile_seconds

    def run(self, machine: Machine) -> bool:
        """Run natively from a hot place, if possible. Returns whether the outermost frame returned."""
        while self.engine.entries[machine.state.pc] or self._compile_hot_place(machine):
            started = time.perf_counter()
            try:
                entered = self._enter(machine)
            finally:
                if machine.observer:
                    machine.observer.spent("native", started, time.perf_counter())
            if not entered or self.native.finished:
                return entered
            if not self.after_exit(machine, time.perf_counter() - started):
                break
        return False

    def after_exit(self, machine: Machine, seconds: float) -> bool:
        """Learn from the exit that native code took. Returns whether it should go on from there."""
        region, exit = self.native.last_exit()
        self.exits += 1
        native_count = machine.state.cells[abi.NATIVE_COUNT]
        region.uncounted += max(0, native_count - self._credited)
        self._credited = native_count
        if machine.observer:
            machine.observer.left(exit)
        if not exit.reason.chains:
            self._review(machine, region, exit, seconds)
            return False
        # Going through Python costs a few turns' worth. Code that was split off is hot already.
        heat, pc = machine.shared.profile.heat, machine.state.pc
        heat[pc] += machine.threshold if exit.reason is Reason.OVERFLOW else 2
        return heat[pc] >= machine.threshold and not machine.must_stop()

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
        deadline = cells[TIME_END]
        if self.engine.has_unoptimised_code:
            deadline = min(deadline, time.monotonic_ns() + REVIEW_NANOSECONDS)
        if self.checker:
            return self.checker.enter(self.native, deadline)
        self.native.enter(cells[FUEL_END], deadline)
        return True

    def _compile_hot_place(self, machine: Machine) -> bool:
        pc, threshold = machine.state.pc, machine.threshold
        heat, code = machine.shared.profile.heat, machine.program.code
        flow = machine.program.flow
        is_entry = pc in flow.entries and pc not in flow.loop_heads
        is_return = pc not in flow.entries and pc not in flow.loop_heads and code[pc - 1].op in CALLS
        # A loop that calls turns hot together with its callee and return point. Let the loop be first.
        lag = threshold // 2 if is_entry else 3 * (threshold - 1) if is_return else 0
        if lag and pc not in self.engine.held_back:
            self.engine.held_back[pc] = lag
            heat[pc] = threshold - lag
            return False
        if not self._can_afford(machine, share=0.25 if is_entry or is_return else 1):
            heat[pc] = 0
            return False
        arrivals = heat[pc] + self.engine.held_back.get(pc, 0)
        cause = f"hot after {arrivals:,} {'calls' if is_entry else 'returns' if is_return else 'turns'}"
        return self._compile(machine, self.engine.plan(machine.program, pc), cause)

    def _review(self, machine: Machine, region: Region, exit: Exit, seconds: float) -> None:
        """Compile a region again if it keeps missing, or has earned the optimiser."""
        engine = self.engine
        if engine.has_earned_optimising(region, seconds / OPTIMISING_AN_INSTRUCTION):
            self._compile(machine, engine.plan(machine.program, region.pc), "ran long", optimise=True)
        elif engine.is_due(region, exit, machine.threshold) and self._can_afford(machine, share=1):
            plan = engine.plan(machine.program, region.pc)
            if exit.reason is Reason.SHAPE or plan.extent() != region.extent:
                line = machine.program.code[exit.pc].place.line
                self._compile(machine, plan, f"was left often at line {line}" if line else "was left often")
            else:
                region.patience *= 2

    def _can_afford(self, machine: Machine, share: float) -> bool:
        """Unless a threshold was chosen, compiling never takes much longer than interpreting has."""
        interpreted = machine.state.cells[COUNT] - self.totals()[0]
        earned = FREE_COMPILING + interpreted * INTERPRETED_INSTRUCTION + self.exits * NATIVE_EXIT
        return (
            machine.options.threshold is not None
            or self.compile_seconds - self.loading_seconds <= share * earned
        )

    def _compile(self, machine: Machine, plan: Plan, cause: str, optimise: bool = False) -> bool:
        from jitvm.compiler.ssa import TooLarge

        started = time.perf_counter()
        self.engine.explains |= bool(machine.observer and machine.observer.wants_ir)
        try:
            region = self.engine.compile(plan, machine.state, cause, machine.options.cache, optimise)
        except Exception as error:
            self.engine.give_up(plan.root.entry)
            reason = "it would take too long to compile"
            if not isinstance(error, TooLarge):
                # The interpreter can still give the right answer, so a fault here must not end the run.
                reason = f"it could not be compiled ({type(error).__name__}: {error})"
                warnings.warn(
                    f"{machine.program.location(plan.root.entry)}: {reason}", RuntimeWarning, stacklevel=1
                )
            if machine.observer:
                machine.observer.declined(plan.root.entry, reason)
            return False
        finally:
            self.spend_compiling(machine, started)
        if machine.observer:
            machine.observer.compiled(region)
        return True

    def spend_compiling(self, machine: Machine, started: float) -> None:
        now = time.perf_counter()
        self.compile_seconds += now - started
        if machine.observer:
            machine.observer.spent("compiling", started, now)
