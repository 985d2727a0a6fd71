"""What all VMs of one Program have in common. It lives exactly as long as the Program."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from interp.interpreter import decode
from interp.profile import Profile
from interp.program import Program
from interp.state import Shape

if TYPE_CHECKING:
    from jitvm.tiers.engine import Engine


class Shared:
    """Holds no reference to its Program, which would keep both alive."""

    def __init__(self, program: Program) -> None:
        self.steps = decode(program)
        self.shape = Shape.of(program)
        self.profile = Profile(len(program.code))
        self.exports = {f.name: index for index, f in enumerate(program.functions) if f.exported}
        self.engine: Engine | None = None  # made when the first place turns hot
        # For `policy`, by pc:
        self.held_back: Counter[int] = Counter()  # heat that was put aside, to put off a compile
        self.promoted: dict[int, int] = {}  # loops to compile for what is hot within them, and their turns
        self.put_off: set[int] = set()  # the places that were passed over for those
        self.split_off: set[int] = set()  # hot code that did not fit its region


_SHARED: WeakKeyDictionary[Program, dict[frozenset[tuple[int, bool]], Shared]] = WeakKeyDictionary()


def shared_by(program: Program, direct_imports: frozenset[tuple[int, bool]]) -> Shared:
    """Native code calls C and Python differently, so VMs share it only if the same imports are C."""
    variants = _SHARED.setdefault(program, {})
    return variants.get(direct_imports) or variants.setdefault(direct_imports, Shared(program))
