"""The regions of one program: building each from its recipe, and knowing when one has gone stale."""

from __future__ import annotations

import ctypes
import time
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from interp.errors import printable
from interp.profile import Profile
from interp.program import Program
from interp.state import BASE, FP, FUNCTION, SP, State, reserve
from jitvm.compiler import stack, variables
from jitvm.compiler.abi import Exit, Reason
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.lock import without_collector
from jitvm.compiler.backend.printer import ROOT
from jitvm.compiler.backend.runtime import runtime
from jitvm.compiler.region import Plan
from jitvm.compiler.translate import Translation, translate

__all__ = ["Engine", "Exit", "Recipe", "Region"]

# The heat of a compiled place is past any threshold, and that of a hopeless one never reaches one.
COMPILED, HOPELESS = 1 << 61, -(1 << 61)
# From this many recompiles on, a region takes in the paths that never ran too.
WIDEN_AFTER = 5
MAX_RECOMPILES = 12
# Larger regions are first compiled without the optimiser, which takes a third of the time.
MAX_OPTIMISED_AT_ONCE = 5000


class Recipe(NamedTuple):
    """All that a region is made from, besides its program. Plain data, so that a bug report can carry it."""

    pc: int
    everything: bool
    function: int | None  # of the hot frame, if the types of its locals may be relied on
    frame: int | None  # the size of the hot frame, if that may be
    distrusted: list[int]
    addresses_wrap: bool
    optimise: bool | None  # None: if it is not too large
    counts: list[tuple[int, int, int, list[tuple[int, int]]]]  # pc, then as in `Counts`


class Region:
    """Native code that starts at `pc`. It holds its plan's routines but not the plan, nor the program."""

    def __init__(self, plan: Plan, recipe: Recipe, translation: Translation, generation: int) -> None:
        self.pc = recipe.pc
        self.recipe = recipe
        self.kind = (
            "loop"
            if self.pc in plan.program.flow.loop_ends
            else "function"
            if plan.at_function
            else "stretch"
        )
        # Support code has no line to name it by.
        unnamed = recipe.function is not None and not plan.program.code[self.pc].place.line
        self.owner = printable(plan.program.functions[recipe.function or 0].name) if unnamed else ""
        self.routines = plan.routines
        self.extent = plan.extent()
        self.size = translation.size
        self.exits = translation.exits
        self.counted_loops = translation.counted_loops
        self.generation = generation
        self.optimised = self.size <= MAX_OPTIMISED_AT_ONCE if recipe.optimise is None else recipe.optimise
        self.cause = ""
        self.seconds = 0.0
        self.from_cache = False
        self.ir: str | None = None  # with line information; kept only if the engine `explains`
        self.library: llvm.Library | None = None
        self.misses = 0.0  # exits that a recompile might cure, and the interpreting they led to, in exits
        self.patience = 1 << min(generation // 2, 4)  # each recompile must wait longer
        self.uncounted = 0  # instructions that it has run, and that the profile knows nothing of
        self.earned = 0.0  # while unoptimised: the instructions that its run time would have optimised

    def describe(self) -> str:
        blocks = sum(len(routine.order) for routine in self.routines)
        callees = len(self.routines) - 1
        parts = [f"{self.extent[0]:,} instructions in {blocks:,} block{'s' * (blocks != 1)}"]
        parts += [f"{callees:,} callee{'s' * (callees != 1)}"] * (callees > 0) + ["unoptimised"] * (
            not self.optimised
        )
        how = "loaded from the cache" if self.from_cache else "compiled"
        what = f"{self.kind} in {self.owner}" if self.owner else self.kind
        return f"{what} {self.cause}, {how} in {1000 * self.seconds:.0f} ms ({', '.join(parts)})"


class Engine:
    """Shared by the VMs of a program, on any thread. Replaced code is kept: another VM may be in it."""

    def __init__(
        self, program: Program, profile: Profile, direct_imports: Mapping[int, bool], cached: bool
    ) -> None:
        self.runtime = runtime(cached)
        self.profile = profile
        self.direct_imports = direct_imports
        self.python_imports = frozenset(range(len(program.imports))) - direct_imports.keys()
        self.cell_type = variables.cell_type(program)
        self.entries = reserve(8 * len(program.code)).cast("Q")
        self.entries_address = ctypes.addressof(ctypes.c_char.from_buffer(self.entries))
        self.regions: dict[int, Region] = {}  # by address
        self.surprises: Counter[int] = Counter()  # by routine entry: recompiles for a wrong assumption
        self.addresses_wrap = False  # suspected, since guards against traps fail often
        self.covered: set[int] = set()  # the blocks that some region holds
        self.unoptimised: dict[int, int] = {}  # by pc: the size of the region there
        self.explains = False

    def region_at(self, pc: int) -> Region | None:
        return self.regions.get(self.entries[pc])

    def plan(self, program: Program, pc: int) -> Plan:
        old = self.region_at(pc)
        for region in list(self.regions.values()):
            if region.uncounted:
                self._credit(region)
        return Plan(
            program, self.profile, pc, everything=old is not None and old.generation + 1 >= WIDEN_AFTER
        )

    def _credit(self, region: Region) -> None:
        """Native code counts no branches, so its exits would come to look common. Count its work as
        more of what it was compiled from.
        """
        counts, profile = region.recipe.counts, self.profile
        blocks_run = sum(taken + fallen for _, taken, fallen, _ in counts)
        scale = region.uncounted / max(1, blocks_run * region.extent[0] / len(counts))
        region.uncounted = 0
        for pc, taken, fallen, seen in counts:
            profile.taken[pc] += int(taken * scale)
            profile.fallen[pc] += int(fallen * scale)
            for key, count in seen:
                profile.seen[pc][key] += int(count * scale)

    def compile(
        self, plan: Plan, state: State, cause: str, cached: bool, optimise: bool | None = None
    ) -> Region:
        """Compile a plan, and make it the code for its place. Raises TooLarge."""
        pc, fp = plan.root.entry, state.cells[FP]
        old = self.region_at(pc)
        function = frame = None
        if not self.surprises[pc]:
            # A first compile assumes that the frame will look as it does now; a later one, what that did.
            function = old.recipe.function if old else state.frames[fp + FUNCTION]
            frame = old.recipe.frame if old else state.cells[SP] - state.frames[fp + BASE]
        distrusted = [entry for entry, count in list(self.surprises.items()) if count > (entry == pc)]
        counts = [
            (at, taken, fallen, list(seen.items())) for at, (taken, fallen, seen) in plan.evidence.items()
        ]
        recipe = Recipe(
            pc, plan.everything, function, frame, distrusted, self.addresses_wrap, optimise, counts
        )
        region = self.build(plan, recipe, cached)
        region.cause = cause
        return region

    def give_up(self, pc: int) -> None:
        if old := self.region_at(pc):
            old.generation = MAX_RECOMPILES
            self.unoptimised.pop(pc, None)
        else:
            self.profile.heat[pc] = HOPELESS

    def build(self, plan: Plan, recipe: Recipe, cached: bool) -> Region:
        started, old = time.perf_counter(), self.region_at(recipe.pc)
        plan.hasty, plan.addresses_wrap = recipe.optimise is False, recipe.addresses_wrap
        stack.analyse(plan, recipe.frame, set(recipe.distrusted))
        variables.choose(plan, self.python_imports)
        declared = None if recipe.function is None else plan.program.functions[recipe.function]
        with without_collector():
            translation = translate(plan, self.cell_type, self.direct_imports, declared, self.explains)
        # Optimising happens at most once a generation, so it need not count against the bound.
        region = Region(plan, recipe, translation, old.generation + (not recipe.optimise) if old else 0)
        code, region.from_cache = llvm.object_code(translation.ir, region.optimised, cached)
        region.library = llvm.Library(code, self.runtime.symbols, [ROOT])
        region.ir = translation.ir if self.explains else None
        region.seconds = time.perf_counter() - started
        address = region.library.addresses[ROOT]
        self.regions[address] = region
        self.entries[recipe.pc] = address
        self.profile.heat[recipe.pc] = COMPILED
        self.covered.update(*(routine.order for routine in plan.routines))
        self.unoptimised.pop(recipe.pc, None)
        if not region.optimised:
            self.unoptimised[recipe.pc] = region.size
        return region

    def is_due(self, region: Region, exit: Exit, threshold: int) -> bool:
        """Count an exit. Returns whether the region has now missed often enough to compile it again."""
        too_strict = exit.reason is Reason.TRAP and not region.recipe.addresses_wrap
        curable = too_strict or exit.reason in (Reason.COLD, Reason.SHAPE)
        if not curable or region.generation >= MAX_RECOMPILES:
            return False
        region.misses += 1
        if region.misses < max(2, threshold // 4, region.size * (threshold > 50)) * region.patience:
            return False
        region.misses = 0
        self.addresses_wrap |= too_strict
        if exit.callee is not None:
            self.surprises[exit.callee] += 1
        return self.region_at(region.pc) is region

    def has_earned_optimising(self, region: Region, earned: float) -> bool:
        if region.optimised or region.pc not in self.unoptimised:
            return False
        region.earned += earned
        return region.earned > region.size and self.region_at(region.pc) is region
