"""A region as tools show it. Its plan and its IR are made again from what it was compiled from."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from interp.errors import printable
from interp.program import Program

if TYPE_CHECKING:
    from jitvm.compiler.plan.region import Plan
    from jitvm.compiler.plan.routine import Routine
    from jitvm.tiers.region import Region
    from jitvm.tiers.tiering import Tiering


class RegionView:
    """`plan` may be of another program than the region was compiled for: the same without its probes."""

    def __init__(self, region: Region, plan: Plan) -> None:
        self.region, self.plan = region, plan
        self.pc, self.cause, self.seconds = plan.recipe.pc, region.cause, region.seconds
        self.place = self.pc, plan.recipe.whole
        self.kind = kind_of(region, plan.program, self.pc)

    @classmethod
    def of(cls, region: Region, tiering: Tiering) -> RegionView:
        return cls(region, region.plan(tiering.program, tiering.policy.engine.survey))

    @property
    def routines(self) -> list[Routine]:
        return self.plan.routines

    @cached_property
    def translated(self) -> tuple[str, list[int]]:
        """The IR, with line information; and the headers of its counted loops."""
        from jitvm.compiler.pipeline import to_ir

        translation = to_ir(self.plan, self.region.built.name, debug=True)
        return translation.ir, translation.counted_loops


def kind_of(region: Region, program: Program, pc: int) -> str:
    return "loop" if not region.recipe.whole and pc in program.flow.loop_ends else "function"


def describe(region: Region, program: Program, size: int) -> str:
    """One line about a region of `size` instructions."""
    function, callees = program.functions[region.recipe.function], len(region.built.functions) - 1
    kind, name = kind_of(region, program, region.pc), printable(function.name)
    what = f"function {name}" if kind == "function" else f"loop in {name}"
    how = "loaded from the cache" if region.from_cache else f"compiled in {1000 * region.seconds:.0f} ms"
    parts = [f"{size:,} instruction{'s' * (size != 1)}"] + [f"{callees:,} callee{'s' * (callees != 1)}"] * (
        callees > 0
    )
    return f"{what} {region.cause}, {how} ({', '.join(parts)})"
