"""When to compile. Each rule weighs the time a compile would take against the time it would save.

A threshold that the user chose is taken at its word: nothing is then put off to save compile time.
"""

from __future__ import annotations

import time
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from interp.instructions import CALLS
from interp.state import COUNT, DEPTH, FLOOR, FOREVER, PC
from jitvm.compiler import abi
from jitvm.compiler.abi import Exit, Reason
from jitvm.tiers.machine import IMPATIENT_THRESHOLD, Machine

if TYPE_CHECKING:
    from jitvm.tiers.engine import Engine, Region

# Rough costs, in seconds.
INTERPRETED_INSTRUCTION = 3e-7
NATIVE_EXIT = 1e-5
OPTIMISING_AN_INSTRUCTION = 2e-4
# Compiling may take this long before it has to be earned by time spent interpreting.
FREE_COMPILING = 2.0
# A place that has been interpreted this often may overdraw that allowance, to this many times its size.
SURELY_HOT, OVERDRAFT = 5000, 2
# A loop turns hot together with its callees and return points. They wait this many more thresholds.
CALL_LAG, RETURN_LAG = 1, 9
# An enclosing loop is looked for in this many frames, and must have turned this often to have a profile.
OUTER_FRAMES, WARM_TURNS = 8, 3
FIRST_REVIEW_SECONDS = 0.05
# A larger region is often replaced by a better one before optimising it has paid off.
OPTIMISED_ON_TRUST = 100


class Decision(NamedTuple):
    pc: int
    cause: str
    optimise: bool | None = None  # None: if it is not too large
    only_if_grown: bool = False  # pointless unless the profile shows something new


class Policy:
    """One machine's. What concerns the program as a whole is kept in its `Shared`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.spent = 0.0  # seconds, compiling regions
        self._exits = 0
        self._missed: tuple[Region, int] | None = None  # a region that was left, and `_interpreted` then
        self._review_seconds = FIRST_REVIEW_SECONDS

    def at_hot_place(self, machine: Machine) -> Decision | None:
        """The place has no code. If it is to wait for some, its heat is put aside."""
        pc, threshold, shared = machine.state.pc, machine.threshold, machine.shared
        heat, (kind, lag) = shared.profile.heat, _kind_of_place(machine)
        arrivals, cooled = heat[pc] + shared.held_back[pc], 0
        optimise = False if self._is_likely_brief(machine) else None
        if self._can_afford(machine, OVERDRAFT):
            if pc in shared.promoted:
                return Decision(pc, f"holds hot code, and has turned {shared.promoted[pc]:,} times", optimise)
            if pc in shared.split_off:
                return Decision(pc, "split off from a long region", optimise)
            if arrivals < threshold + lag * (threshold - 1):
                pass
            elif turns := self._promote_outer_loop(machine):
                cooled = -2 * arrivals // turns  # enough for that loop to come round
            elif arrivals >= SURELY_HOT or self._can_afford(machine):
                # A short program may be over sooner than the optimiser would be.
                first = kind == "turns" and not (self.engine.regions or machine.options.threshold)
                return Decision(pc, f"hot after {arrivals:,} {kind}", False if first else optimise)
        heat[pc], shared.held_back[pc] = cooled, arrivals - cooled
        return None

    def before_entry(self, machine: Machine) -> int:
        """Returns the time at which to stop native code, to see whether it has earned the optimiser."""
        if self._missed:
            region, interpreted = self._missed
            region.misses += (_interpreted(machine) - interpreted) * INTERPRETED_INSTRUCTION / NATIVE_EXIT
            self._missed = None
        if not self.engine.unoptimised:
            return FOREVER
        # Optimised code may go on into code that is not.
        size = self.engine.unoptimised.get(machine.state.pc)
        return time.monotonic_ns() + int(
            1e9 * (size * OPTIMISING_AN_INSTRUCTION if size else self._review_seconds)
        )

    def after_exit(self, machine: Machine, region: Region, exit: Exit, seconds: float) -> Decision | None:
        """Whether to compile a region again, now that it has run for `seconds` and been left."""
        self._exits += 1
        pc, heat = machine.state.pc, machine.shared.profile.heat
        if exit.reason is Reason.COLD:
            self._missed = region, _interpreted(machine)
        elif exit.reason is Reason.BUDGET and region.optimised and seconds >= self._review_seconds:
            self._review_seconds *= 4
        elif exit.reason is Reason.OVERFLOW:
            heat[pc] += machine.threshold
            machine.shared.split_off.add(pc)
        elif exit.reason.chains:
            heat[pc] += 2  # going through Python costs a few turns' worth
        if decision := self.after_running(region, seconds):
            return decision
        if self.engine.is_due(region, exit, machine.threshold) and self._can_afford(machine):
            line = machine.program.code[exit.pc].place.line
            cause = f"was left often at line {line}" if line else "was left often"
            return Decision(region.pc, cause, only_if_grown=exit.reason is Reason.COLD)
        return None

    def after_running(self, region: Region, seconds: float) -> Decision | None:
        earned = self.engine.has_earned_optimising(region, seconds / OPTIMISING_AN_INSTRUCTION)
        return Decision(region.pc, "ran long", optimise=True) if earned else None

    def must_earn_optimising(self, machine: Machine, size: int) -> bool:
        """Whether a region of this many instructions is first compiled in haste."""
        return size > OPTIMISED_ON_TRUST and not machine.options.threshold

    def _is_likely_brief(self, machine: Machine) -> bool:
        """So it is where much code turns hot at once, and where a region holds this place already."""
        if machine.options.threshold:
            return False
        return machine.threshold == IMPATIENT_THRESHOLD or machine.state.pc in self.engine.covered

    def _promote_outer_loop(self, machine: Machine) -> int:
        """Have the outermost running loop compiled in this place's stead, if one has turned a few times.

        It would take this place in anyway. Returns its turns. The first region is never put off, since
        a short program may need no other.
        """
        state, shared, heat = machine.state, machine.shared, machine.shared.profile.heat
        if not self.engine.regions or state.pc in shared.put_off or machine.options.threshold:
            return 0
        loops = [(head, end) for head, end in machine.program.flow.loop_ends.items() if head != state.pc]
        for fp in reversed(list(islice(state.records(), OUTER_FRAMES))):
            for head in sorted(head for head, end in loops if head <= state.frames[fp + PC] <= end):
                turns = shared.promoted.get(head) or heat[head] + shared.held_back[head]
                if turns >= WARM_TURNS and not self.engine.entries[head]:
                    shared.put_off.add(state.pc)
                    shared.promoted[head], heat[head] = turns, machine.threshold
                    return turns
        return 0

    def _can_afford(self, machine: Machine, times: float = 1) -> bool:
        earned = FREE_COMPILING + _interpreted(machine) * INTERPRETED_INSTRUCTION + self._exits * NATIVE_EXIT
        return bool(machine.options.threshold) or self.spent <= times * earned


def _interpreted(machine: Machine) -> int:
    return machine.state.cells[COUNT] - machine.state.cells[abi.NATIVE_COUNT]


def _kind_of_place(machine: Machine) -> tuple[str, int]:
    """What arrives at the current place, and how many more thresholds it waits."""
    pc, cells, flow = machine.state.pc, machine.state.cells, machine.program.flow
    if pc in flow.loop_ends:
        return "turns", 0
    if pc in flow.entries:
        return "calls", CALL_LAG if cells[DEPTH] > cells[FLOOR] + 1 else 0
    return ("returns", RETURN_LAG) if machine.program.code[pc - 1].op in CALLS else ("arrivals", 0)
