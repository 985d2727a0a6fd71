"""What the interpreter counts, for the compiler to choose and shape its regions."""

from __future__ import annotations

from collections import Counter, defaultdict


class Profile:
    """Counts by instruction index. All VMs of a program share one."""

    def __init__(self, size: int) -> None:
        self.heat = [0] * size  # arrivals by a backward jump, a call or a return
        self.taken = [0] * size  # a conditional jump jumped, or a call was made
        self.fallen = [0] * size  # a conditional jump went on
        # The targets of a `switch`, the functions of a `call.indirect`, the sizes of a `call.frame`.
        self.seen: defaultdict[int, Counter[int]] = defaultdict(Counter)
