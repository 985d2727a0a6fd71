"""What the interpreters count, for the compiler to choose and shape its regions."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

from interp.state import reserve

MAX_COUNT = 1 << 52


class Counts(NamedTuple):
    """One instruction's share of a Profile."""

    taken: int
    fallen: int
    seen: dict[int, int]


class Profile:
    """Counts by pc, in buffers that native code adds to as well. All VMs of a program share one."""

    def __init__(self, size: int) -> None:
        counts = reserve(3 * 8 * size).cast("q")
        self.heat = counts[:size]  # arrivals by a backward jump or a call
        self.taken = counts[size : 2 * size]  # a conditional jump jumped, or a call was made
        self.fallen = counts[2 * size :]  # a conditional jump went on
        # The targets of a `switch`, the functions of a `call.indirect`, the sizes of a `call.frame`.
        self.seen: defaultdict[int, Counter[int]] = defaultdict(Counter)

    def counts(self, pc: int) -> Counts:
        return Counts(self.taken[pc], self.fallen[pc], dict(self.seen.get(pc, ())))

    def add(self, pc: int, counts: Counts, times: int = 1) -> None:
        """What is added again and again would outgrow a cell, so it stops growing once it is that large."""
        largest = max(counts.taken, counts.fallen, *counts.seen.values())
        present = max(self.taken[pc], self.fallen[pc], *self.seen.get(pc, {}).values())
        if present + times * largest > MAX_COUNT:
            return
        self.taken[pc] += times * counts.taken
        self.fallen[pc] += times * counts.fallen
        for key, count in counts.seen.items():
            self.seen[pc][key] += times * count

    def branches(self, stretches: Iterable[range]) -> list[tuple[int, int, int]]:
        """Each pc among these that has been counted, with its `taken` and `fallen`."""
        counted: set[int] = set()
        for pcs in stretches:
            counted.update(compress(pcs, self.taken[pcs.start : pcs.stop]))
            counted.update(compress(pcs, self.fallen[pcs.start : pcs.stop]))
        return [(pc, self.taken[pc], self.fallen[pc]) for pc in counted]

    def restore(self, branches: Iterable[tuple[int, int, int]]) -> None:
        for pc, taken, fallen in branches:
            self.taken[pc], self.fallen[pc] = taken, fallen
