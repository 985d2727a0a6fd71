"""How a machine uses its tiers."""

from __future__ import annotations

from typing import NamedTuple


class Options(NamedTuple):
    """`VM` documents them."""

    jit: bool = True
    check: bool | str = False
    threshold: int | None = None
    cache: bool = True

    @property
    def repeatable(self) -> bool:
        """Whether the same code must run on the same tier each time: no background thread, no warm start."""
        return bool(self.threshold) or self.check is True
