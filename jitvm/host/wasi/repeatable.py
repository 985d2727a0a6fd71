"""Giving several runs of a program the same times and random bytes, so that they can be compared."""

from __future__ import annotations

from copy import copy
from itertools import count
from random import Random

from jitvm.host.wasi.grants import Wasi

MOST_READINGS = 1 << 20


class Repeatable:
    def __init__(self) -> None:
        self._readings: list[int] = []
        self._seed = Wasi._random(16)

    def applied_to(self, grants: Wasi) -> Wasi:
        """For one more run. Past the readings that earlier runs took, its clocks are real again."""
        readings, taken = self._readings, count()

        def clock(which: int) -> int:
            if (n := next(taken)) < len(readings):
                return readings[n]
            now = Wasi._clock(which)
            if n < MOST_READINGS:
                readings.append(now)
            return now

        same = copy(grants)
        same._clock, same._random = clock, Random(self._seed).randbytes
        return same
