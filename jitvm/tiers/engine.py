"""A program's native code: its regions, its threaded code, and the tables by which native code finds them."""

from __future__ import annotations

import marshal
import time
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from interp.buffers import address_of
from interp.profile import Counts, Profile
from interp.program import Program
from interp.state import HEADER, reserve
from interp.system import Unavailable
from jitvm.compiler import abi
from jitvm.compiler.abi import Recipe
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.llvm import Effort
from jitvm.compiler.backend.lock import translating
from jitvm.compiler.backend.runtime import runtime
from jitvm.compiler.plan.survey import Survey
from jitvm.tiers.region import Region

if TYPE_CHECKING:
    from jitvm.compiler.plan.region import Plan
    from jitvm.compiler.threaded.decode import Decoded, ThreadedCode

# A place with code is hot enough for any threshold, so the reference interpreter stops there at once.
ALWAYS_HOT = 1 << 60
# Compiled code counts no branches, so the paths that it left by would come to look common. What a region
# was compiled from is therefore counted this many times more when its code is compiled again.
CREDIT, MAX_CREDITED = 8, 4


class Engine:
    """Shared by the machines of a program, on any thread. It does as it is told, and decides nothing.

    It holds no reference to the program. Replaced code is kept, since another machine may be in it.
    """

    def __init__(
        self, program: Program, profile: Profile, direct_imports: Mapping[int, bool], cached: bool
    ) -> None:
        self.runtime = runtime(cached, hurried=len(program.code) <= abi.SMALL_PROGRAM)
        self._cached = cached
        self.profile = profile
        self.survey = Survey(program, direct_imports)
        self.entries = reserve(8 * len(program.code)).cast("Q")
        self._interpreted = self.runtime.symbols["jitvm_interpret"]
        rows = array("Q")
        for f in program.functions:
            rows.extend(
                (self._interpreted, f.entry, HEADER + len(f.locals), abi.signature(f.arity, len(f.results)))
            )
        self.functions = memoryview(rows)
        self.tables = memoryview(array("Q", [0, len(program.functions), 0]))
        self.threaded: ThreadedCode | None = None
        self._started: list[tuple[ThreadedCode, int]] = []  # with its interpreter; the first counts
        self.regions: list[Region] = []  # in the order of their installing
        self._uncounted: list[Region] = []  # from the cache: the profile knows nothing of them yet

    def is_compiled(self, function: int) -> bool:
        return self.functions[abi.FUNCTION_ROW * function + abi.CODE] != self._interpreted

    def start_threaded(self, program: Program, decoded: Decoded | None = None) -> None:
        from jitvm.compiler.threaded import decode, linking

        if len(program.code) > decode.MAX_INSTRUCTIONS:
            raise Unavailable("the program is too large for the threaded interpreter")
        known = not self._cached and isinstance(program.code, tuple)
        interpreter = linking.interpreter(
            self.runtime, self._cached, {i.op for i in program.code} if known else None
        )
        code = decode.ThreadedCode(len(program.code), interpreter.choices, self.survey.direct_imports)
        if decoded:
            code.restore(decoded)
        # Another thread may have been quicker.
        self._started.append((code, interpreter.address))
        code, address = self._started[0]
        self.tables[abi.SLOTS_AT] = address_of(code.buffer)
        self.threaded, self.tables[abi.THREADED] = code, address

    def counts(self, program: Program, pc: int) -> Counts:
        counts = self.profile.counts(pc)
        if self.threaded and (observed := self.threaded.observed(program, pc)):
            return counts._replace(seen=dict(Counter(counts.seen) + Counter(observed)))
        return counts

    def plan(self, program: Program, recipe: Recipe, replaced: Region | None = None) -> Plan:
        from jitvm.compiler.plan.region import Plan

        loops = [r for r in self.regions if not r.recipe.whole and r.recipe.function == recipe.function]
        running = {*loops[-MAX_CREDITED:], *filter(None, [replaced])}
        credited, self._uncounted = {*self._uncounted, *running}, []
        for region in credited:
            for pc, counts in region.evidence().items():
                self.profile.add(pc, counts, CREDIT if region in running else 1)
        with translating():
            return Plan(program, self.survey, recipe, partial(self.counts, program))

    def translate(self, plan: Plan, generation: int, cause: str) -> tuple[Region, str]:
        """A region that has no code yet, and its IR. Raises TooLarge."""
        from jitvm.compiler.pipeline import to_ir

        started, recipe = time.perf_counter(), plan.recipe
        name = f"function.{recipe.function}" if recipe.whole else f"loop.{recipe.pc}"
        with translating():
            translation = to_ir(plan, f"{name}.{generation}")
        built = Region.Built(
            translation.name,
            tuple(recipe),
            generation,
            marshal.dumps({pc: tuple(counts) for pc, counts in plan.evidence.items()}),
            tuple(recipe.function if r.function is None else r.function for r in plan.routines),
            plan.extent(),
            translation.size,
            translation.counted_loops,
            int(translation.effort),
            marshal.dumps([(at, pc, int(reason), culprit) for at, pc, reason, culprit in translation.exits]),
            translation.exit_words,
        )
        region = Region(built, cause)
        region.seconds = time.perf_counter() - started
        return region, translation.ir

    def generate(self, region: Region, ir: str, cached: bool) -> None:
        """Give a region its machine code, and install it. This is the part that LLVM does."""
        started = time.perf_counter()
        region.code, region.from_cache = llvm.cached_code(ir, lambda: ir, Effort(region.effort), cached)
        self.link([region])
        region.seconds += time.perf_counter() - started
        self.install(region)

    def link(self, regions: Sequence[Region]) -> None:
        tables = {f"{region.built.name}.exits": address_of(region.words) for region in regions}
        names = [region.built.name for region in regions]
        library = llvm.Library([region.code for region in regions], self.runtime.symbols | tables, names)
        for region in regions:
            region.library, region.address = library, library.addresses[region.built.name]

    def install(self, region: Region) -> None:
        """One store makes it the code of its place, for machines that are running too."""
        self.regions.append(region)
        if region.recipe.whole:
            self.functions[abi.FUNCTION_ROW * region.recipe.function + abi.CODE] = region.address
        else:
            self.entries[region.pc] = region.address
        self.profile.heat[region.pc] = ALWAYS_HOT

    def adopt(self, regions: Sequence[Region]) -> None:
        """Install regions that another process compiled."""
        if regions:
            self.link(regions)
        for region in regions:
            self.install(region)
        self._uncounted += regions

    def region_of_exit(self, address: int) -> Region | None:
        return next(
            (r for r in reversed(self.regions) if 0 <= address - address_of(r.words) < r.words.nbytes), None
        )
