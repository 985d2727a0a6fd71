"""What tools may hear of the tiers. Nothing that they do changes a decision."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jitvm.tiers.region import Region

INTERPRETING, COMPILING, NATIVE = ACTIVITIES = "interpreting", "compiling", "native"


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


class Stopwatch:
    """Divides a machine's time between activities."""

    def __init__(self) -> None:
        self.observer: Observer | None = None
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
