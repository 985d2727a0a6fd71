"""What all VMs of one Program have in common. It lives exactly as long as the Program."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from interp.interpreter import decode
from interp.profile import Profile
from interp.program import Program
from interp.state import Shape

if TYPE_CHECKING:
    from jitvm.compiler.engine import Engine


class Shared:
    """Holds no reference to its Program, which would keep both alive."""

    def __init__(self, program: Program) -> None:
        self.steps = decode(program)
        self.shape = Shape.of(program)
        self.profile = Profile(len(program.code))
        self.exports = {f.name: index for index, f in enumerate(program.functions) if f.exported}
        self.engine: Engine | None = None  # made when the first place turns hot


_SHARED: WeakKeyDictionary[Program, dict[frozenset[tuple[int, bool]], Shared]] = WeakKeyDictionary()


def shared_by(program: Program, direct_imports: frozenset[tuple[int, bool]]) -> Shared:
    """Native code calls C and Python differently, so VMs share it only if the same imports are C."""
    variants = _SHARED.setdefault(program, {})
    return variants.get(direct_imports) or variants.setdefault(direct_imports, Shared(program))
