"""What the tiers did during a run, and when."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from interp.errors import Trap
from jitvm.result import Stats
from jitvm.tiers.observer import ACTIVITIES, Observer
from jitvm.tools.regions import RegionView
from jitvm.vm import VM, machine_of

if TYPE_CHECKING:
    from jitvm.tiers.region import Region

MAX_SLOTS = 400


def by_tier(stats: Stats) -> dict[str, int]:
    """How many instructions each tier ran."""
    native, compiled = stats.native_instructions, stats.compiled_instructions
    return {"reference": stats.instructions - native, "threaded": native - compiled, "compiled": compiled}


def tier_shares(stats: Stats) -> str:
    """As in "0.25% in the reference interpreter, 99.75% in compiled code"."""
    places = "the reference interpreter", "the threaded interpreter", "compiled code"
    shares = zip(places, by_tier(stats).values(), strict=True)
    return ", ".join(f"{count / stats.instructions:.2%} in {place}" for place, count in shares if count > 0)


class Timeline:
    """Seconds spent on each activity, in equal slots of time. The slots widen as the run goes on."""

    def __init__(self) -> None:
        self.width = 1e-6
        self.slots: list[list[float]] = []
        self.end = 0.0

    def add(self, activity: str, start: float, end: float) -> None:
        while end >= MAX_SLOTS * self.width:
            pairs = (self.slots[at : at + 2] for at in range(0, len(self.slots), 2))
            self.slots = [list(map(sum, zip(*pair, strict=True))) for pair in pairs]
            self.width *= 2
        last, column = int(end / self.width), ACTIVITIES.index(activity)
        self.slots += [[0.0] * len(ACTIVITIES) for _ in range(len(self.slots), last + 1)]
        for at in range(int(start / self.width), last + 1):
            self.slots[at][column] += max(0, min(end, (at + 1) * self.width) - max(start, at * self.width))
        self.end = max(self.end, end)

    def totals(self) -> dict[str, float]:
        return {name: sum(slot[column] for slot in self.slots) for column, name in enumerate(ACTIVITIES)}


class Recording(Observer):
    """Runs a VM to its end, a trap or Ctrl-C, and keeps what it heard."""

    def __init__(self, vm: VM, action: Callable[[], object] | None = None) -> None:
        self._regions: list[Region] = []
        self.threaded_at: float | None = None
        self.compiled_at: list[float] = []
        self.refusals: list[tuple[int | None, str]] = []
        self.exits: Counter[tuple[int, str]] = Counter()  # by place and reason
        self.timeline = Timeline()
        self.ending: Trap | KeyboardInterrupt | None = None
        self.machine = machine_of(vm)
        self.machine.observer = self
        self._started = time.perf_counter()
        try:
            (action or vm.run)()
        except (Trap, KeyboardInterrupt) as ending:
            self.ending = ending
        finally:
            if not isinstance(self.ending, KeyboardInterrupt):
                self.machine.tiering.settle()
            self.machine.observer = None
        self.stats = vm.stats
        self.regions = [RegionView.of(region, self.machine.tiering) for region in self._regions]
        for region in self._regions:
            for exit, times in region.taken_exits():
                self.exits[exit.pc, exit.reason.description] += times

    def threaded(self) -> None:
        self.threaded_at = time.perf_counter() - self._started

    def compiled(self, region: Region) -> None:
        self._regions.append(region)
        self.compiled_at.append(time.perf_counter() - self._started)

    def declined(self, pc: int | None, reason: str) -> None:
        self.refusals.append((pc, reason))

    def spent(self, activity: str, start: float, end: float) -> None:
        # The time between two stretches, such as that of importing the compiler, goes to the second.
        self.timeline.add(activity, self.timeline.end, end - self._started)
