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
        self.starts = 0  # how many machines have connected to that, or been reset since

    def open_cache(self, program: Program) -> None:
        """See what earlier processes left. That needs no LLVM."""
        if not self.warm_start and not self.policy:
            from jitvm.tiers.warm_start import WarmStart

            opened = WarmStart(program, self.direct_imports)
            self.warm_start = self.warm_start or opened  # another thread may have been quicker

    def start_policy(self, program: Program, cached: bool) -> Policy:
        from jitvm.compiler.backend.lock import LOCK
        from jitvm.tiers.engine import Engine
        from jitvm.tiers.policy import Policy

        with LOCK:
            if self.policy is None:
                cached = cached or bool(self.warm_start)
                policy = Policy(program, Engine(program, self.profile, self.direct_imports, cached))
                if self.warm_start:
                    self.warm_start.restore(program, policy)
                self.policy = policy
            return self.policy


_SHARED: WeakKeyDictionary[Program, dict[tuple[tuple[int, bool], ...], Shared]] = WeakKeyDictionary()


def shared_by(program: Program, direct_imports: dict[int, bool]) -> Shared:
    """Native code calls C and Python differently, so machines share it only if the same imports are C."""
    variants, key = _SHARED.setdefault(program, {}), tuple(direct_imports.items())
    return variants.get(key) or variants.setdefault(key, Shared(program, direct_imports))


def cold_copy(program: Program) -> Program:
    """The very same program, but with no profile and no native code from the runs so far."""
    copy = object.__new__(type(program))
    vars(copy).update(vars(program))
    return copy
