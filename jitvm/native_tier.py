"""When a machine compiles, enters native code, and compiles again."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING

from interp.instructions import CALLS
from interp.state import COUNT, DEPTH, FLOOR, FUEL_END, PC, TIME_END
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
FREE_COMPILING = 2.0
# A place that has been interpreted this often has earned its own compile.
SURELY_HOT = 5000
# A loop turns hot together with its callees and return points. They wait this many more thresholds.
CALL_LAG, RETURN_LAG = 1, 9
# An enclosing loop is looked for in this many frames, and must have turned this often to have a profile.
OUTER_FRAMES, WARM_TURNS = 8, 3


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


def _wants_ir(machine: Machine) -> bool:
    return bool(machine.observer and machine.observer.wants_ir)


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
        self._missed: tuple[Region, int] | None = None  # a region that was left, and `_interpreted` then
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
        if self.engine.has_earned_optimising(region, seconds / OPTIMISING_AN_INSTRUCTION):
            self._compile(machine, self.engine.plan(machine.program, region.pc), "ran long", optimise=True)
        if not exit.reason.chains:
            self._missed = (region, self._interpreted(machine)) if exit.reason is Reason.COLD else None
            self._review(machine, region, exit)
            return False
        # Going through Python costs a few turns' worth. Code that was split off is hot already.
        heat, pc = machine.shared.profile.heat, machine.state.pc
        heat[pc] += 2
        if exit.reason is Reason.OVERFLOW:
            heat[pc] += machine.threshold
            self.engine.split_off.add(pc)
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
        if self._missed:
            region, interpreted = self._missed
            region.misses += (
                (self._interpreted(machine) - interpreted) * INTERPRETED_INSTRUCTION / NATIVE_EXIT
            )
            self._missed = None
        deadline = cells[TIME_END]
        if size := self.engine.unoptimised.get(machine.state.pc):
            # Stop it once it has run for as long as optimising it would take.
            deadline = min(deadline, time.monotonic_ns() + int(1e9 * size * OPTIMISING_AN_INSTRUCTION))
        if self.checker:
            return self.checker.enter(self.native, deadline)
        self.native.enter(cells[FUEL_END], deadline)
        return True

    def _compile_hot_place(self, machine: Machine) -> bool:
        pc, threshold, engine = machine.state.pc, machine.threshold, self.engine
        heat, flow = machine.shared.profile.heat, machine.program.flow
        kind, wait = "turns", 0
        if pc in flow.entries and pc not in flow.loop_ends:
            has_caller = machine.state.cells[DEPTH] > machine.state.cells[FLOOR] + 1
            kind, wait = "calls", CALL_LAG * has_caller
        elif pc not in flow.loop_ends and machine.program.code[pc - 1].op in CALLS:
            kind, wait = "returns", RETURN_LAG
        arrivals = heat[pc] + engine.held_back[pc]
        if pc in engine.promoted:
            cause = f"holds hot code, and has turned {engine.promoted[pc]:,} times"
            return self._compile(machine, engine.plan(machine.program, pc), cause)
        if pc in engine.split_off and self._can_afford(machine):
            return self._compile(machine, engine.plan(machine.program, pc), "split off from a long region")
        if arrivals < threshold + wait * (threshold - 1):
            heat[pc] = 0
        elif turns := self._promote_outer_loop(machine):
            heat[pc] = -2 * arrivals // turns  # enough for that loop to come round
        elif arrivals < SURELY_HOT and not self._can_afford(machine):
            heat[pc] = 0
        else:
            # A short program may be over sooner than the optimiser would be. A longer one earns it at once.
            hurried = kind == "turns" and not (
                engine.regions or machine.options.threshold or _wants_ir(machine)
            )
            cause = f"hot after {arrivals:,} {kind}"
            return self._compile(machine, engine.plan(machine.program, pc), cause, False if hurried else None)
        engine.held_back[pc] = arrivals - heat[pc]
        return False

    def _promote_outer_loop(self, machine: Machine) -> int:
        """Have the outermost running loop compiled in this place's stead, if one has turned a few times.

        It would take this place in anyway. Returns its turns. The first region is never put off, since
        a short program may need no other.
        """
        state, engine, heat = machine.state, self.engine, machine.shared.profile.heat
        if not engine.regions or state.pc in engine.put_off or machine.options.threshold is not None:
            return 0
        loops = [(head, end) for head, end in machine.program.flow.loop_ends.items() if head != state.pc]
        for fp in reversed(list(islice(state.records(), OUTER_FRAMES))):
            for head in sorted(head for head, end in loops if head <= state.frames[fp + PC] <= end):
                turns = engine.promoted.get(head) or heat[head] + engine.held_back[head]
                if turns >= WARM_TURNS and not engine.entries[head]:
                    engine.put_off.add(state.pc)
                    engine.promoted[head], heat[head] = turns, machine.threshold
                    return turns
        return 0

    def _review(self, machine: Machine, region: Region, exit: Exit) -> None:
        """Compile a region again if it keeps missing."""
        engine = self.engine
        if engine.is_due(region, exit, machine.threshold) and self._can_afford(machine):
            plan = engine.plan(machine.program, region.pc)
            if exit.reason is Reason.SHAPE or plan.extent() != region.extent:
                line = machine.program.code[exit.pc].place.line
                self._compile(machine, plan, f"was left often at line {line}" if line else "was left often")
            else:
                region.patience *= 2

    def _interpreted(self, machine: Machine) -> int:
        return machine.state.cells[COUNT] - machine.state.cells[abi.NATIVE_COUNT]

    def _can_afford(self, machine: Machine) -> bool:
        """Unless a threshold was chosen, compiling never takes much longer than interpreting has."""
        earned = (
            FREE_COMPILING + self._interpreted(machine) * INTERPRETED_INSTRUCTION + self.exits * NATIVE_EXIT
        )
        return machine.options.threshold is not None or self.compile_seconds - self.loading_seconds <= earned

    def _compile(self, machine: Machine, plan: Plan, cause: str, optimise: bool | None = None) -> bool:
        from jitvm.compiler.ssa import TooLarge

        started = time.perf_counter()
        self.engine.explains |= _wants_ir(machine)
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
