"""The one owner of tiering. From top to bottom: run, turn hot, compile, enter, leave, recompile.

    reference interpreter ──(a small program's hot place)──────────────▶ compiled code
              └──(it has spent what starting the next costs)──▶ threaded interpreter ⇄ compiled code

The reference interpreter also does whatever native code will not: traps, and the last steps to a limit.
Nothing native is imported until it is wanted, so a short run never loads LLVM.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakMethod

from interp.errors import Interrupted, OutOfFuel, Timeout
from interp.host import Host
from interp.interpreter import NEVER, Interpreter, Stop
from interp.process import from_signal_handler
from interp.state import ALERT, BASE, COUNT, DEPTH, FLOOR, FP, FUEL_END, FUNCTION, SP, TIME_END
from interp.system import Unavailable
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason, Recipe, TooLarge
from jitvm.result import Stats
from jitvm.tiers.observer import COMPILING, INTERPRETING, NATIVE, Stopwatch
from jitvm.tiers.options import Options
from jitvm.tiers.shared import Shared

if TYPE_CHECKING:
    from jitvm.tiers.checker import Checker
    from jitvm.tiers.native import Native
    from jitvm.tiers.policy import Place, Policy
    from jitvm.tiers.region import Region

DEFAULT_THRESHOLD = 1000
# A program of no more instructions than this is soon compiled, so it need not wait for the threaded interpreter.
SMALL_PROGRAM = 1000
# What the reference interpreter spends, in instructions, before the cache is asked about a large program;
# before the threaded interpreter starts for one; and before it starts for any other.
PATIENCE_FOR_CACHE, PATIENCE, LONG_PATIENCE = 2_000, 40_000, 400_000
COST_OF_STOPPING = 40  # for a hot place or a side exit, likewise
# The reference interpreter looks at the clock after this many instructions: a few milliseconds.
SLICE = 20_000
# How far it goes where native code stopped short of a limit, and would only stop again.
DETOUR = 200
# Native code shows its samples this often at most, in nanoseconds; and less if it had to wait for the GIL.
REVIEW_INTERVAL, REVIEW_SPACING = 1_000_000, 20
# How a bug in the compiler would show. What a signal handler raises meanwhile must get through.
FAULTS = (TooLarge, ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError, TypeError)
REFUSALS = (*FAULTS, Unavailable, MemoryError)


class Tiering:
    """One machine's. What concerns the program as a whole is in its `Shared`."""

    def __init__(
        self, interpreter: Interpreter, hosts: Sequence[Host], shared: Shared, options: Options
    ) -> None:
        self.interpreter, self.hosts, self.shared, self.options = interpreter, hosts, shared, options
        self.state = interpreter.state
        self.program = self.state.program
        self.watch = Stopwatch()
        self.enabled = bool(options.jit or options.check)
        self.direct = bool(options.threshold) or len(self.program.code) <= SMALL_PROGRAM
        self.native: Native | None = None
        self.checker: Checker | None = None
        self.threaded = False  # whether this machine has started to use the threaded interpreter
        self._may_thread = True
        self._told = [0, 0]  # how many regions and refusals have been passed on

    @property
    def policy(self) -> Policy:
        assert self.shared.policy
        return self.shared.policy

    # Run.

    def run(self, arrived: bool, left_native: bool = False) -> Stop:
        """Run until the program returns or halts. If it has just `arrived` at a function, that counts as a call."""
        outer = self.watch.turn_to(INTERPRETING)
        try:
            return self._run(self._arrive() if arrived else Stop.SLOW, left_native)
        finally:
            self.watch.turn_to(outer)
            self._tell()

    def _run(self, stop: Stop, left_native: bool) -> Stop:
        cells = self.state.cells
        while True:
            length = SLICE
            if self.enabled and (left_native or self._enter(stop)):
                if cells[DEPTH] == cells[FLOOR]:
                    return Stop.RETURNED
                length, left_native = self._leave(), False
            if length:  # else an instruction is about to trap, and its frame could not be resumed
                self.check_limits(stop)
            count, hot = cells[COUNT], self.enabled and self.direct and not self.threaded and length
            threshold = self.options.threshold or DEFAULT_THRESHOLD if hot else NEVER
            if self.enabled and not self.direct and self.shared.interpreted < PATIENCE_FOR_CACHE:
                length = min(length, PATIENCE_FOR_CACHE)
            stop = self.interpreter.run(max(0, min(length or 1, cells[FUEL_END] - count)), threshold)
            self.shared.interpreted += self.enabled * (cells[COUNT] - count + COST_OF_STOPPING)
            if stop is Stop.RETURNED or stop is Stop.HALTED:
                return stop

    def must_stop(self) -> bool:
        cells = self.state.cells
        return bool(cells[ALERT]) or time.monotonic_ns() >= cells[TIME_END]

    def check_limits(self, stop: Stop) -> None:
        cells, steps = self.state.cells, self.shared.steps
        if stop is Stop.BUDGET:
            self.watch.turn_to(self.watch.turn_to(None))
            if not self.threaded:
                self.interpreter.output.flush()
            if cells[COUNT] >= cells[FUEL_END] and steps[self.state.pc][2]:
                raise OutOfFuel("out of fuel")
        if self.must_stop():
            raise (
                Interrupted("interrupted") if cells[ALERT] else Timeout("timeout: the time limit was reached")
            )

    # Turn hot.

    def _arrive(self) -> Stop:
        heat, pc = self.shared.profile.heat, self.state.pc
        heat[pc] += 1
        return (
            Stop.HOT
            if self.direct and heat[pc] >= (self.options.threshold or DEFAULT_THRESHOLD)
            else Stop.SLOW
        )

    def _is_time_for_threaded(self) -> bool:
        shared = self.shared
        if shared.policy and shared.policy.engine.threaded:
            return True
        if self.direct:
            return shared.interpreted >= LONG_PATIENCE
        return shared.interpreted >= (PATIENCE_FOR_CACHE if self._is_cached() else PATIENCE)

    def _is_cached(self) -> bool:
        if self.shared.interpreted >= PATIENCE_FOR_CACHE:
            self._open_cache()
        return bool(self.shared.warm_start and self.shared.warm_start.knows_program)

    def _open_cache(self) -> None:
        shared = self.shared
        if self.options.cache and not self.options.repeatable and not shared.warm_start and not shared.policy:
            from jitvm.tiers.warm_start import WarmStart

            shared.warm_start = WarmStart(self.program, shared.direct_imports)

    def start(self, threaded: bool) -> bool:
        """Load what native code needs. Where it cannot be had, say so once, and only interpret."""
        if self.native and (self.threaded or not threaded):
            return True
        outer = self.watch.turn_to(COMPILING)
        try:
            self.native = self.native or self._connect()
            if threaded and not self.policy.engine.threaded:
                self.policy.engine.start_threaded(self.program, self.options.cache)
        except (ImportError, OSError, RuntimeError, MemoryError) as error:
            if from_signal_handler(error):
                raise
            self.enabled, self._may_thread = bool(self.native), False
            self._refuse(None, Unavailable(str(error) or "out of memory"))
            return False
        finally:
            self.watch.turn_to(outer)
        if self.policy.engine.threaded:
            self.threaded = True
            if self.watch.observer:
                self.watch.observer.threaded()
        self._tell()
        return True

    def _connect(self) -> Native:
        from jitvm.compiler.backend.lock import LOCK
        from jitvm.tiers.engine import Engine
        from jitvm.tiers.native import Native
        from jitvm.tiers.policy import Policy

        shared = self.shared
        if shared.policy is None:
            self._open_cache()
            with LOCK:
                if shared.policy is None:
                    engine = Engine(self.program, shared.profile, shared.direct_imports, self.options.cache)
                    policy = Policy(self.program, engine)
                    for region in (
                        shared.warm_start.restore(self.program, engine) if shared.warm_start else ()
                    ):
                        policy.adopt(region)
                    shared.policy = policy
        if self.options.check:
            from jitvm.tiers.checker import Checker, SpotChecker

            self.checker = (SpotChecker if self.options.check == "spot" else Checker)(
                self.interpreter, self.hosts
            )
        review = WeakMethod(self._review)  # a cycle would keep the machine's buffers alive
        return Native(self.policy.engine, self.interpreter, self.hosts, lambda: review()())  # type: ignore[misc]

    def _at_hot_place(self) -> None:
        """The reference interpreter is slow enough that waiting for the compiler loses nothing."""
        state, fp = self.state, self.state.cells[FP]
        frame = state.cells[SP] - state.frames[fp + BASE]
        self.policy.cool(state.pc)
        if place := self.policy.choose(self.program, state.frames[fp + FUNCTION], state.pc, frame):
            self._compile(place, background=False)

    def _review(self) -> None:
        """Native code calls this, with its frames still on the C stack. It has sampled the threaded interpreter."""
        assert self.native
        cells, policy, background = self.state.cells, self.policy, not self.options.repeatable
        waited = time.monotonic_ns() - cells[abi.ASKED_AT]
        for function, pc, frame, work in self.native.take_samples():
            if place := policy.choose(self.program, function, pc, frame):
                policy.charge(place, work)
        if background:
            from jitvm.tiers.queue import QUEUE
        if (not background or QUEUE.has_room()) and (
            place := policy.hottest(self.program, self.options.threshold)
        ):
            self._compile(place, background)
        self._tell()
        cells[abi.NEXT_REVIEW] = background * (
            time.monotonic_ns() + max(REVIEW_INTERVAL, REVIEW_SPACING * waited)
        )

    # Compile.

    def _compile(self, place: Place, background: bool, everything: bool = False) -> None:
        from jitvm.tiers.policy import Status

        policy, engine, old = self.policy, self.policy.engine, place.region
        outer, status = self.watch.turn_to(COMPILING), place.status
        try:
            recipe, cause = policy.begin(place)
            if everything:
                recipe, cause = Recipe(*recipe[:3], everything=True), "asked for"
            plan = engine.plan(self.program, recipe, old)
            if old and recipe == old.recipe and plan.extent() == old.built.extent:
                policy.finish(place, None)
                return
            region, ir = engine.translate(plan, place.attempts - 1, cause)
            # A warm start has no use for code that is keyed by its IR.
            job = partial(
                _generate, policy, place, region, ir, self.options.cache and not self.shared.warm_start
            )
            if background:
                from jitvm.tiers.queue import QUEUE

                QUEUE.submit(job)
            else:
                job()
        except BaseException as error:
            if not isinstance(error, REFUSALS) or from_signal_handler(error):
                place.status = status if place.status is Status.COMPILING else place.status
                raise
            policy.give_up(place, error)
        finally:
            self.watch.turn_to(outer)
        self._tell()

    def compile_everything(self) -> None:
        if not self.enabled or not self.start(threaded=not self.direct):
            return
        policy = self.policy
        for number, function in enumerate(self.program.functions):
            whole = policy.engine.survey.is_regular(self.program, number)
            place = policy.place(function.entry, number, whole)
            # The others are compiled as part of their callers.
            wanted = whole or function.exported or number == self.program.main
            if wanted and not (place.region and place.region.recipe.everything):
                self._compile(place, background=False, everything=True)
        self.remember()

    # Enter.

    def _enter(self, stop: Stop) -> bool:
        """Run natively from here, if that can be done and is worth it. Returns whether it was."""
        if not self.threaded and self._may_thread and self._is_time_for_threaded():
            self.start(threaded=True)
        if self.threaded:
            return self._run_native()
        if stop is not Stop.HOT or not self.start(threaded=False):
            return False
        if self.threaded or (self._has_code() and self._run_native()):
            return not self.threaded or self._run_native()
        self._at_hot_place()
        return self._has_code() and self._run_native()

    def _has_code(self) -> bool:
        state, engine = self.state, self.policy.engine
        function = state.frames[state.cells[FP] + FUNCTION]
        at_entry = state.pc == self.program.functions[function].entry
        return bool(engine.entries[state.pc]) or (at_entry and engine.is_compiled(function))

    def _run_native(self) -> bool:
        """Returns False if a jump back to a function's entry was taken for a call of it."""
        assert self.native
        cells = self.state.cells
        count = cells[COUNT]
        self.watch.turn_to(NATIVE)
        try:
            if not self.checker:
                self.native.enter(cells[FUEL_END], cells[TIME_END])
            elif not self.checker.enter(self.native, cells[TIME_END]):
                cells[abi.REASON], cells[abi.LAST_EXIT] = Reason.LIMIT, 0
                return True
        finally:
            self.watch.turn_to(INTERPRETING)
        return (
            self.threaded
            or cells[COUNT] != count
            or bool(cells[abi.LAST_EXIT])
            or cells[DEPTH] == cells[FLOOR]
        )

    def unwatched(self, function: int) -> Native | None:
        """The way into native code, if a call of the function may start there with no help from Python."""
        ready = self.native and (self.threaded or self._has_code_for(function))
        return self.native if ready and not self.checker and not self.watch.observer else None

    def _has_code_for(self, function: int) -> bool:
        engine = self.policy.engine
        return engine.is_compiled(function) or bool(engine.entries[self.program.functions[function].entry])

    # Leave, and recompile.

    def _leave(self) -> int:
        """Native code has written its state back. Returns how far the reference interpreter is to go."""
        assert self.native
        reason = self.native.reason
        if reason is Reason.TRAP:
            return 0
        if self.threaded:
            return DETOUR if reason >= Reason.BUDGET else 1
        # With no threaded interpreter there are no samples, so the side exit itself is the news.
        self.shared.interpreted += COST_OF_STOPPING
        if self.state.pc in self.program.flow.loop_ends:
            self.shared.profile.heat[self.state.pc] += 1
        if region := self.policy.engine.region_of_exit(self.state.cells[abi.LAST_EXIT]):
            place = self.policy.place_of(region)
            if place.wants_code and self.policy.has_failed_often(
                place, self.options.threshold or DEFAULT_THRESHOLD
            ):
                self._compile(place, background=False)
        return SLICE

    # Reports.

    def _tell(self) -> None:
        """Pass on what has become of the program's places, on whichever thread that happened."""
        if not self.native:
            return
        regions, refusals, (told_regions, told_refusals) = (
            self.policy.engine.regions,
            self.policy.refusals,
            self._told,
        )
        self._told = [len(regions), len(refusals)]
        if observer := self.watch.observer:
            for region in regions[told_regions : self._told[0]]:
                observer.compiled(region)
        for pc, error in refusals[told_refusals : self._told[1]]:
            self._refuse(pc, error)

    def _refuse(self, pc: int | None, error: BaseException) -> None:
        reason = "it would take too long to compile"
        if isinstance(error, Unavailable | MemoryError):
            reason = f"native code is not available here ({str(error) or 'out of memory'})"
            warnings.warn(f"{reason}; interpreting instead", RuntimeWarning, stacklevel=1)
        elif pc is not None and not isinstance(error, TooLarge):
            # An interpreter can still give the right answer, so a fault in the compiler must not end the run.
            reason = f"it could not be compiled ({type(error).__name__}: {error})"
            warnings.warn(f"{self.program.location(pc)}: {reason}", RuntimeWarning, stacklevel=1)
        if self.watch.observer:
            self.watch.observer.declined(pc, reason)

    def settle(self) -> None:
        """For tools: wait for the code that is on its way, and report it."""
        if self.threaded and not self.options.repeatable:
            from jitvm.tiers.queue import QUEUE

            QUEUE.wait()
        self._tell()

    def seen(self, pc: int) -> dict[int, int]:
        """For tools: what either interpreter saw at an instruction, as `Profile.seen` has it."""
        return (
            self.policy.engine.counts(self.program, pc) if self.native else self.shared.profile.counts(pc)
        ).seen

    def remember(self) -> None:
        """Keep what has been compiled and decoded for later processes."""
        if self.shared.warm_start:
            self.shared.warm_start.save()

    def stats(self) -> Stats:
        cells, seconds = self.state.cells, self.watch.seconds
        regions = len(self.policy.engine.regions) if self.native else 0
        running = seconds[INTERPRETING] + seconds[NATIVE]
        native, compiled = cells[abi.NATIVE_COUNT], cells[abi.COMPILED_COUNT]
        return Stats(
            self.program.dialect, cells[COUNT], native, regions, seconds[COMPILING], running, compiled
        )

    def reset(self) -> None:
        self.watch.seconds = dict.fromkeys(self.watch.seconds, 0.0)
        if self.native:
            self.native.reset()


def _generate(policy: Policy, place: Place, region: Region, ir: str, cached: bool) -> None:
    """LLVM's part of compiling a place. It may run in the background, so it holds no machine."""
    try:
        policy.engine.generate(region, ir, cached)
    except REFUSALS as error:
        if from_signal_handler(error):
            raise
        policy.give_up(place, error)
    else:
        policy.finish(place, region)
