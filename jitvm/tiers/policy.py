"""Which place to compile next, and on what assumptions.

Interpreting is charged to the place that would end it: the function, if that is called often, and else the
outermost loop that turns. A place is due once it has cost about what translating it will, and the hottest
that is due, for its size, goes first. A place whose guards fail is charged again, and so is compiled again.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from interp import system
from interp.program import Program
from jitvm.compiler.abi import Reason, Recipe
from jitvm.tiers.engine import Engine
from jitvm.tiers.observer import Refusal
from jitvm.tiers.region import Region

# The threaded interpreter runs this many instructions in the time it takes to translate one. With no core
# to spare, LLVM's time counts too.
COST_OF_TRANSLATING, COST_OF_COMPILING = 6_000, 40_000
# Of any region, and of importing the compiler, as numbers of instructions to translate.
FIXED_COST, STARTING_COST = 60, 1500
# A function with fewer calls than this is taken to linger in its loops.
OFTEN_CALLED = 8
# A function of up to this many instructions is left to be inlined in a caller that has had this many turns.
SHORT_FUNCTION, ENOUGH_TURNS = 100, 50
# In interpreted instructions: work that long ago counts half toward being the hottest.
HALF_LIFE = 30_000_000
# From this many recompiles on, a region takes in the paths that never ran too.
WIDEN_AFTER = 5
MAX_RECOMPILES = 12

Owed = tuple[int, int, bool, int | None, int]  # a place's pc, function, wholeness, frame and work


class Status(Enum):
    INTERPRETED = auto()
    COMPILING = auto()
    COMPILED = auto()
    GIVEN_UP = auto()  # it keeps whatever code it has


class Place:
    """A function to be called (`whole`), or a pc at which compiled code could take a frame over."""

    def __init__(self, pc: int, function: int, whole: bool) -> None:
        self.pc, self.function, self.whole = pc, function, whole
        self.status = Status.INTERPRETED
        self.region: Region | None = None
        self.attempts = 0
        self.frame: int | None = None  # the fewest cells that its frame was seen with
        self.work = 0  # instructions interpreted for want of it
        self.paid = 0  # the same, when compiling it last began
        self.recent = 0.0  # the same, fading
        self.recent_at = 0
        self.size = FIXED_COST  # an estimate, in instructions
        self.sized_at = 0
        self.forgiven = 0  # failed guards that compiling again would not cure

    def failures(self) -> int:
        return sum(times for _, times in self.region.failed_guards()) - self.forgiven if self.region else 0

    @property
    def wants_code(self) -> bool:
        return self.status is Status.INTERPRETED or (self.status is Status.COMPILED and self.failures() > 0)


class Policy:
    """One for each engine. It holds no reference to the program."""

    def __init__(self, program: Program, engine: Engine) -> None:
        self.engine = engine
        self.places: dict[tuple[int, int | None], Place] = {}
        self.refusals: list[Refusal] = []
        self._due: dict[Place, None] = {}
        self._interpreted = 0
        self._cooled: Counter[int] = Counter()
        self._entries = [*sorted({function.entry for function in program.functions}), len(program.code)]
        self._cost = COST_OF_TRANSLATING if system.usable_cores() > 1 else COST_OF_COMPILING

    def place(self, pc: int, function: int, whole: bool) -> Place:
        key = pc, function if whole else None
        return self.places.get(key) or self.places.setdefault(key, Place(pc, function, whole))

    def place_of(self, region: Region) -> Place:
        return self.place(*region.recipe[:3])

    def arrivals(self, pc: int) -> int:
        return self.engine.profile.heat[pc] + self._cooled[pc]

    def cool(self, pc: int) -> None:
        """The reference interpreter is not to stop here again until it has counted another threshold."""
        self._cooled[pc], self.engine.profile.heat[pc] = self.arrivals(pc), 0

    def choose(self, program: Program, function: int, pc: int, frame: int) -> Place | None:
        """The place to blame for interpreting at `pc`. None if its code is on the way, or none would help."""
        for place in self._candidates(program, function, pc):
            if place.status is Status.COMPILING:
                break
            if place.wants_code:
                place.frame = frame if place.frame is None else min(frame, place.frame)
                return place
        return None

    def _candidates(self, program: Program, function: int, pc: int) -> Iterator[Place]:
        survey, entry = self.engine.survey, program.functions[function].entry
        heads = [head for head, _ in survey.loops(program, pc)]
        own = self.place(entry, function, survey.is_regular(program, function))
        if not heads or (self.arrivals(entry) >= OFTEN_CALLED and (own.whole or entry <= pc)):
            yield own
        for head in heads:
            if head == heads[-1] or self.arrivals(head) > 1:
                yield self.place(head, function, whole=False)

    def suits_inlining(self, place: Place) -> bool:
        length = self._function_end(place.pc) - place.pc
        return place.whole and not place.attempts and length <= SHORT_FUNCTION

    def drives(self, caller: Place, callee: Place) -> bool:
        """Whether a caller's turns account for most of the calls, and are enough for a profile."""
        turns = self.arrivals(caller.pc)
        is_new = caller is not callee and not caller.attempts
        return is_new and turns >= ENOUGH_TURNS and 2 * turns > self.arrivals(callee.pc)

    def charge(self, program: Program, place: Place, work: int, threshold: int | None = None) -> None:
        """A threshold that the user chose is taken at its word."""
        self._interpreted += work
        place.recent, place.recent_at = self._recent(place) + work, self._interpreted
        place.work += work
        if place.work > 2 * place.sized_at:
            place.size, place.sized_at = self._estimate_size(program, place), place.work
        if threshold:
            is_due = self.arrivals(place.pc) >= threshold and self.has_failed_often(place, threshold)
        else:
            is_due = place.work >= self._cost * place.size << place.attempts
            is_due = is_due and self._interpreted >= self._cost * STARTING_COST
        if is_due:
            self._due[place] = None

    def hottest(self) -> Place | None:
        """Of those that are due."""
        due = (place for place in list(self._due) if place.status in (Status.INTERPRETED, Status.COMPILED))
        return max(due, key=lambda place: self._recent(place) / place.size, default=None)

    def has_failed_often(self, place: Place, threshold: int) -> bool:
        return not place.region or place.failures() >= max(2, threshold // 4) << min(place.attempts // 2, 4)

    def _recent(self, place: Place) -> float:
        return float(place.recent * 0.5 ** ((self._interpreted - place.recent_at) / HALF_LIFE))

    def _function_end(self, pc: int) -> int:
        return self._entries[bisect_right(self._entries, pc)]

    def _estimate_size(self, program: Program, place: Place) -> int:
        """From the branches that have run, since planning it would cost a tenth of translating it."""
        ends = [last + 1 for head, last in self.engine.survey.loops(program, place.pc) if head == place.pc]
        end = ends[0] if ends and not place.whole else self._function_end(place.pc)
        counts = (
            self.engine.profile.taken[place.pc : end].tolist()
            + self.engine.profile.fallen[place.pc : end].tolist()
        )
        return FIXED_COST + 10 * (len(counts) - counts.count(0))

    def begin(self, place: Place) -> tuple[Recipe, str]:
        """What to compile for a place and why, having learnt from the guards that failed there."""
        place.status, place.paid, place.work, place.sized_at = Status.COMPILING, place.work, 0, 0
        place.attempts += 1
        self._due.pop(place, None)
        if place.region is None:
            what = "calls" if place.whole else "arrivals"
            recipe = Recipe(place.pc, place.function, place.whole, frame=None if place.whole else place.frame)
            return recipe, f"hot after {self.arrivals(place.pc) % (1 << 59):,} {what}"
        recipe, failed = place.region.recipe, [exit for exit, _ in place.region.failed_guards()]
        distrusted = (*recipe.distrusted, *{exit.culprit for exit in failed if exit.culprit is not None})
        recipe = recipe._replace(
            everything=recipe.everything or place.attempts > WIDEN_AFTER,
            frame=None if place.pc in distrusted else recipe.frame,
            distrusted=distrusted,
            exact_checks=recipe.exact_checks or any(exit.reason is Reason.STRICT for exit in failed),
        )
        return recipe, "was left often"

    def finish(self, place: Place, region: Region | None) -> None:
        """With no region, compiling the place again would have changed nothing."""
        if region:
            place.region, place.forgiven = region, 0
        else:
            place.forgiven += place.failures()
        place.status = Status.COMPILED if place.attempts <= MAX_RECOMPILES else Status.GIVEN_UP

    def adopt(self, region: Region) -> None:
        place = self.place_of(region)
        place.attempts = region.built.generation + 1
        self.finish(place, region)

    def backlog(self) -> list[Owed]:
        """The places that are due or on their way, which a later run should compile at once."""
        owed = {p: p.work for p in list(self._due)}
        owed |= {p: p.paid for p in list(self.places.values()) if p.status is Status.COMPILING}
        return [(p.pc, p.function, p.whole, p.frame, work) for p, work in owed.items()]

    def take_up(self, program: Program, backlog: Iterable[Owed]) -> None:
        for pc, function, whole, frame, work in backlog:
            place = self.place(pc, function, whole)
            place.frame, self._due[place] = frame, None
            self.charge(program, place, work)

    def give_up(self, place: Place, refusal: Refusal) -> None:
        place.status = Status.GIVEN_UP
        self.refusals.append(refusal)
