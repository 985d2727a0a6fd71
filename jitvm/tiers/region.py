"""A region: one piece of compiled code, and all that it was made from."""

from __future__ import annotations

import marshal
from typing import TYPE_CHECKING, Any, NamedTuple

from interp.profile import Counts
from interp.program import Program
from jitvm.compiler.abi import Exit, Reason, Recipe
from jitvm.compiler.backend.llvm import Effort

if TYPE_CHECKING:
    from jitvm.compiler.plan.region import Plan
    from jitvm.compiler.plan.survey import Survey


class Region:
    """Plain data until it is linked, so that the cache can keep it. It holds no reference to the program."""

    class Built(NamedTuple):
        name: str
        recipe: tuple[Any, ...]
        generation: int  # how many regions its place has had before
        evidence: bytes  # the counts that its plan read
        functions: tuple[int, ...]  # those that it holds code of
        extent: tuple[int, int, int]
        size: int
        counted_loops: list[int]
        effort: int
        exits: bytes
        exit_words: bytes

    def __init__(self, built: Built, cause: str) -> None:
        self.built = built
        self.recipe = Recipe(*built.recipe)
        self.pc = self.recipe.pc
        self.effort = Effort(built.effort)
        self.cause = cause
        self.code = b""
        self.seconds = 0.0
        self.from_cache = False
        self.words = memoryview(bytearray(built.exit_words or bytes(4))).cast(
            "i"
        )  # native code counts in these
        self.address = 0
        self.library: object = None  # keeps the code mapped
        self._exits: list[Exit] | None = None

    @property
    def exits(self) -> list[Exit]:
        if self._exits is None:
            self._exits = [
                Exit(at, pc, Reason(why), culprit) for at, pc, why, culprit in marshal.loads(self.built.exits)
            ]
        return self._exits

    def taken_exits(self) -> list[tuple[Exit, int]]:
        words = self.words
        return [(exit, times & 0xFFFF_FFFF) for exit in self.exits if (times := words[exit.offset])]

    def failed_guards(self) -> list[tuple[Exit, int]]:
        """The side exits that were taken because a speculation was wrong, and how often."""
        return [(exit, times) for exit, times in self.taken_exits() if exit.reason.is_curable]

    def evidence(self) -> dict[int, Counts]:
        return {pc: Counts(*counts) for pc, counts in marshal.loads(self.built.evidence).items()}

    def plan(self, program: Program, survey: Survey) -> Plan:
        """Its plan again, for tools."""
        from jitvm.compiler.plan.region import Plan

        evidence = self.evidence()
        return Plan(program, survey, self.recipe, lambda pc: evidence.get(pc, Counts(0, 0, {})))
