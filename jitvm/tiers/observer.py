"""What tools may hear of the tiers. Nothing that they do changes a decision."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from interp.program import Program
from interp.system import Unavailable
from jitvm.compiler.abi import TooLarge

if TYPE_CHECKING:
    from jitvm.tiers.region import Region

INTERPRETING, COMPILING, NATIVE = ACTIVITIES = "interpreting", "compiling", "native"


class Refusal(NamedTuple):
    """Why a place is not compiled; with no `pc`, why nothing is. It keeps no exception, and so no frames."""

    pc: int | None
    reason: str
    cause: type[BaseException]

    @classmethod
    def of(cls, pc: int | None, error: BaseException) -> Refusal:
        if isinstance(error, TooLarge):
            return cls(pc, "it would take too long to compile", TooLarge)
        if pc is None or isinstance(error, Unavailable | MemoryError):
            return cls(
                pc, f"native code is not available here ({str(error) or 'out of memory'})", Unavailable
            )
        return cls(pc, f"it could not be compiled ({type(error).__name__}: {error})", type(error))


class Observer:
    """Tools override what they need. It is called on the thread of the run."""

    def compiled(self, region: Region) -> None:
        """A region became native code."""

    def threaded(self) -> None:
        """The threaded interpreter took over from the reference interpreter."""

    def declined(self, pc: int | None, reason: str) -> None:
        """A hot place is not compiled; with no place, nothing is."""

    def spent(self, activity: str, start: float, end: float) -> None:
        """A stretch of the run's own thread, in `time.perf_counter` values, went to one of ACTIVITIES."""


class Watch:
    """Divides a machine's time between activities, and passes news to its observer and as warnings."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.observer: Observer | None = None
        self._told_regions = self._told_refusals = 0
        self._warned = False
        self.seconds = dict.fromkeys(ACTIVITIES, 0.0)
        self._activity: str | None = None
        self._since = 0.0

    def turn_to(self, activity: str | None) -> str | None:
        """Returns the activity that this ends."""
        ended, start, now = self._activity, self._since, time.perf_counter()
        self._activity, self._since = activity, now
        if ended:
            self.seconds[ended] += now - start
            if self.observer:
                self.observer.spent(ended, start, now)
        return ended

    def catch_up(self, regions: Sequence[Region], refusals: Sequence[Refusal]) -> None:
        """Tell of those that are new, whichever thread they came from."""
        while self._told_regions < len(regions):
            self._told_regions += 1
            if self.observer:
                self.observer.compiled(regions[self._told_regions - 1])
        while self._told_refusals < len(refusals):
            self._told_refusals += 1
            self.refuse(refusals[self._told_refusals - 1])

    def refuse(self, refusal: Refusal) -> None:
        pc, reason, cause = refusal
        if cause is Unavailable and not self._warned:
            self._warned = True
            warnings.warn(f"{reason}; interpreting instead", RuntimeWarning, stacklevel=1)
        elif cause not in (Unavailable, TooLarge) and pc is not None:
            warnings.warn(f"{self.program.location(pc)}: {reason}", RuntimeWarning, stacklevel=1)
        if self.observer:
            self.observer.declined(pc, reason)
