"""What all machines of one Program have in common. It lives exactly as long as the Program."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from interp.interpreter import decode
from interp.profile import Profile
from interp.program import Program
from interp.state import Shape

if TYPE_CHECKING:
    from jitvm.tiers.policy import Policy
    from jitvm.tiers.warm_start import WarmStart


class Shared:
    """Holds no reference to its Program, which would keep both alive."""

    def __init__(self, program: Program, direct_imports: dict[int, bool]) -> None:
        self.direct_imports = direct_imports  # the imports that are C functions: are they pure?
        self.steps = decode(program)
        self.shape = Shape.of(program)
        self.profile = Profile(len(program.code))
        self.exports = {f.name: index for index, f in enumerate(program.functions) if f.exported}
        self.interpreted = 0  # what the reference interpreter has spent on it, in instructions
        self.warm_start: WarmStart | None = None
        self.policy: Policy | None = None  # with its engine; made when native code is first wanted


_SHARED: WeakKeyDictionary[Program, dict[tuple[tuple[int, bool], ...], Shared]] = WeakKeyDictionary()


def shared_by(program: Program, direct_imports: dict[int, bool]) -> Shared:
    """Native code calls C and Python differently, so machines share it only if the same imports are C."""
    variants, key = _SHARED.setdefault(program, {}), tuple(direct_imports.items())
    return variants.get(key) or variants.setdefault(key, Shared(program, direct_imports))
