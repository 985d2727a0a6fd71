"""The one owner of tiering. From top to bottom: run, turn hot, compile, enter, leave, recompile.

    reference interpreter ──(a small program's hot place)──────────────▶ compiled code
              └──(it has spent what starting the next costs)──▶ threaded interpreter ⇄ compiled code

The reference interpreter also does whatever native code will not: traps, and the last steps to a limit.
Nothing native is imported until it is wanted, so a short run never loads LLVM.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING
from weakref import proxy

from interp.errors import Interrupted, OutOfFuel, Timeout
from interp.host import Host
from interp.interpreter import NEVER, Interpreter, Stop
from interp.process import from_signal_handler
from interp.state import ALERT, BASE, COUNT, DEPTH, FLOOR, FP, FUEL_END, FUNCTION, SP, TIME_END
from jitvm.compiler import abi
from jitvm.compiler.abi import SMALL_PROGRAM, Reason
from jitvm.result import Stats
from jitvm.tiers.observer import COMPILING, INTERPRETING, NATIVE, Refusal, Watch
from jitvm.tiers.options import Options
from jitvm.tiers.shared import Shared

if TYPE_CHECKING:
    from jitvm.tiers.checker import Checker
    from jitvm.tiers.native import Native
    from jitvm.tiers.policy import Place, Policy

DEFAULT_THRESHOLD = 1000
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
# Its multiples, less their whole parts, are spread evenly however many of them there are.
GOLDEN_RATIO = 1.618_033_988_749_895


class Tiering:
    """One machine's. What concerns the program as a whole is in its `Shared`."""

    def __init__(
        self, interpreter: Interpreter, hosts: Sequence[Host], shared: Shared, options: Options
    ) -> None:
        self.interpreter, self.hosts, self.shared, self.options = interpreter, hosts, shared, options
        self.state = interpreter.state
        self.program = self.state.program
        self.watch = Watch(self.program)
        self.enabled = bool(options.jit or options.check)
        self.threshold = options.threshold or DEFAULT_THRESHOLD
        # Whether hot places go straight from the reference interpreter to the compiler.
        self.direct = bool(options.threshold) or len(self.program.code) <= SMALL_PROGRAM
        self.threaded = False  # whether this machine has started to use the threaded interpreter
        self.native: Native | None = None
        self.checker: Checker | None = None
        self._may_thread = True

    @property
    def policy(self) -> Policy:
        assert self.shared.policy
        return self.shared.policy

    # Run.

    def run(self, arrived: bool, left_native: bool = False) -> Stop:
        """Run until the program returns or halts. To have just `arrived` at a function counts as a call."""
        cells, outer = self.state.cells, self.watch.turn_to(INTERPRETING)
        try:
            stop = self._arrive() if arrived else Stop.SLOW
            while stop is not Stop.RETURNED and stop is not Stop.HALTED:
                length = SLICE
                if self.enabled and (left_native or self._enter(stop)):
                    if cells[DEPTH] == cells[FLOOR]:
                        return Stop.RETURNED
                    length, left_native = self._leave(), False
                if length:
                    self.check_limits(stop)
                    stop = self._interpret(length, self.enabled and self.direct and not self.threaded)
                else:  # an instruction is about to trap, and its frame could not be resumed
                    stop = self._interpret(1, stops_when_hot=False)
            return stop
        finally:
            self.watch.turn_to(outer)
            self._tell()

    def _interpret(self, length: int, stops_when_hot: bool) -> Stop:
        cells, shared = self.state.cells, self.shared
        count = cells[COUNT]
        if self.enabled and not self.direct and shared.interpreted < PATIENCE_FOR_CACHE:
            length = min(length, PATIENCE_FOR_CACHE)
        length = max(0, min(length, cells[FUEL_END] - count))
        stop = self.interpreter.run(length, self.threshold if stops_when_hot else NEVER)
        if self.enabled:
            shared.interpreted += cells[COUNT] - count + COST_OF_STOPPING
        return stop

    def check_limits(self, stop: Stop) -> None:
        cells = self.state.cells
        if stop is Stop.BUDGET:
            self.watch.turn_to(self.watch.turn_to(None))  # so that an observer hears of the time so far
            if not self.threaded:
                self.interpreter.output.flush()
            if cells[COUNT] >= cells[FUEL_END] and self.shared.steps[self.state.pc][2]:
                raise OutOfFuel("out of fuel")
        if cells[ALERT]:
            raise Interrupted("interrupted")
        if self.must_stop():
            raise Timeout("timeout: the time limit was reached")

    def must_stop(self) -> bool:
        cells = self.state.cells
        return bool(cells[ALERT]) or time.monotonic_ns() >= cells[TIME_END]

    # Turn hot: the program as a whole, for the threaded interpreter; and then its places.

    def _is_time_for_threaded(self) -> bool:
        shared = self.shared
        if shared.policy and shared.policy.engine.threaded:
            return True
        if self.direct:
            return shared.interpreted >= LONG_PATIENCE
        if shared.interpreted < PATIENCE_FOR_CACHE:
            return False
        self._open_cache()
        return shared.interpreted >= PATIENCE or bool(shared.warm_start and shared.warm_start.knows_program)

    def _arrive(self) -> Stop:
        heat, pc = self.shared.profile.heat, self.state.pc
        heat[pc] += 1
        return Stop.HOT if self.direct and heat[pc] >= self.threshold else Stop.SLOW

    def _at_hot_place(self) -> None:
        """The reference interpreter is slow enough that waiting for the compiler loses nothing."""
        state, fp = self.state, self.state.cells[FP]
        frame = state.cells[SP] - state.frames[fp + BASE]
        self.policy.cool(state.pc)
        if place := self.policy.choose(self.program, state.frames[fp + FUNCTION], state.pc, frame):
            self._compile(self._caller_in_place_of(place) or place)

    def _caller_in_place_of(self, place: Place) -> Place | None:
        """A caller that is about to turn hot too would inline this function, so one compile does for both."""
        if self.options.threshold or not self.policy.suits_inlining(place):
            return None
        frames = list(islice(self.state.walk(), 2))
        if len(frames) < 2:
            return None
        callee, caller = frames
        outer = self.policy.choose(self.program, caller.function, caller.pc, callee.base - caller.base)
        return outer if outer and self.policy.drives(outer, place) else None

    def _review(self) -> None:
        """Native code calls this with samples of the threaded interpreter. Its frames stay on the C stack."""
        assert self.native
        cells, policy, background = self.state.cells, self.policy, not self.options.repeatable
        waited = time.monotonic_ns() - cells[abi.ASKED_AT]
        for function, pc, frame in self.native.take_samples():
            if place := policy.choose(self.program, function, pc, frame):
                policy.charge(self.program, place, cells[abi.THREADED_TICK], self.options.threshold)
        if background:
            from jitvm.tiers.queue import QUEUE
        has_room = not background or QUEUE.has_room()
        if has_room and (place := policy.hottest()):
            self._compile(place, background)
        self._tell()
        pause = max(REVIEW_INTERVAL, REVIEW_SPACING * waited)
        cells[abi.NEXT_REVIEW] = time.monotonic_ns() + pause if background else 0

    # Compile.

    def start(self, threaded: bool) -> bool:
        """Load what native code needs. Where it cannot be had, say so once, and only interpret."""
        if self.native and (self.threaded or not threaded):
            return True
        outer = self.watch.turn_to(COMPILING)
        try:
            if not self.native:
                self._connect()
            if threaded and not self.policy.engine.threaded:
                self.policy.engine.start_threaded(self.program)
        except (ImportError, OSError, RuntimeError, MemoryError) as error:
            if from_signal_handler(error):
                raise
            self.enabled, self.direct, self._may_thread = bool(self.native), True, False
            self.watch.refuse(Refusal.of(None, error))
            return False
        finally:
            self.watch.turn_to(outer)
        self.threaded = bool(self.policy.engine.threaded)
        if self.threaded and self.watch.observer:
            self.watch.observer.threaded()
        self._tell()
        return True

    def _open_cache(self) -> None:
        if self.options.cache and not self.options.repeatable:
            self.shared.open_cache(self.program)

    def _connect(self) -> None:
        from jitvm.tiers.native import Native

        self._open_cache()
        policy = self.shared.policy or self.shared.start_policy(self.program, self.options.cache)
        if self.options.check:
            from jitvm.tiers.checker import Checker, SpotChecker

            kind = SpotChecker if self.options.check == "spot" else Checker
            self.checker = kind(self.interpreter, self.hosts)
        weak = proxy(self)  # a cycle would keep the machine's buffers alive
        self.native = Native(policy.engine, self.interpreter, self.hosts, lambda: weak._review())
        self._stagger_samples()

    def _stagger_samples(self) -> None:
        """Each machine starts at another point of a tick, so that short runs turn hot as one long one."""
        if not self.options.repeatable:
            cells, tick = self.state.cells, self.state.cells[abi.THREADED_TICK]
            cells[abi.SAMPLE_DUE] = cells[COUNT] + int(self.shared.starts * GOLDEN_RATIO % 1 * tick)
            self.shared.starts += 1

    def _compile(self, place: Place, background: bool = False, everything: bool = False) -> None:
        outer = self.watch.turn_to(COMPILING)
        try:
            from jitvm.tiers.compiling import compile_place

            # A warm start has no use for code that is keyed by its IR.
            cached = self.options.cache and not self.shared.warm_start
            compile_place(self.program, self.policy, place, cached, background, everything)
        finally:
            self.watch.turn_to(outer)
        self._tell()

    def compile_everything(self) -> None:
        if not self.enabled or not self.start(threaded=not self.direct):
            return
        self.settle()  # or code that is on its way would replace what is made here
        for number, function in enumerate(self.program.functions):
            whole = self.policy.engine.survey.is_regular(self.program, number)
            place = self.policy.place(function.entry, number, whole)
            # The others are compiled as part of their callers.
            wanted = whole or function.exported or number == self.program.main
            if wanted and not (place.region and place.region.recipe.everything):
                self._compile(place, everything=True)
        self.remember()

    # Enter. Compiled code takes over a running frame by on-stack replacement.

    def _enter(self, stop: Stop) -> bool:
        """Run natively from here, if that can be done and is worth it. Returns whether it was."""
        if not self.threaded and self._may_thread and self._is_time_for_threaded():
            self.start(threaded=True)
        is_first = not self.shared.policy
        if self.enabled and stop is Stop.HOT:
            self.start(threaded=False)  # the cache may bring the threaded interpreter with it
        if self.threaded:
            self._run_native()
            return True
        if stop is not Stop.HOT or not self.native:
            return False
        if self._enter_compiled():
            return True
        if is_first and self.policy.engine.regions:  # from the cache, and this run may be about to reach them
            self.policy.cool(self.state.pc)
            return False
        self._at_hot_place()
        return self._enter_compiled()

    def _enter_compiled(self) -> bool:
        state, cells, engine = self.state, self.state.cells, self.policy.engine
        function, count = state.frames[cells[FP] + FUNCTION], cells[COUNT]
        at_entry = state.pc == self.program.functions[function].entry
        if not engine.entries[state.pc] and not (at_entry and engine.is_compiled(function)):
            return False
        if not self._run_native():
            return True
        # Nothing has run if what looked like a call was a jump back to the function's entry.
        return cells[COUNT] != count or bool(cells[abi.LAST_EXIT]) or cells[DEPTH] == cells[FLOOR]

    def _run_native(self) -> bool:
        """Returns False if the checker would not have it, which is as if it had stopped at a limit."""
        assert self.native
        cells = self.state.cells
        self.watch.turn_to(NATIVE)
        try:
            if not self.checker:
                self.native.enter(cells[FUEL_END], cells[TIME_END])
            elif not self.checker.enter(self.native, cells[TIME_END]):
                cells[abi.REASON], cells[abi.LAST_EXIT] = Reason.LIMIT, 0
                return False
            return True
        finally:
            self.watch.turn_to(INTERPRETING)

    def unwatched(self, function: int) -> Native | None:
        """The way into native code, if a call of the function may start there with no help from Python."""
        if not self.native or self.checker or self.watch.observer:
            return None
        engine, entry = self.policy.engine, self.program.functions[function].entry
        return self.native if self.threaded or engine.is_compiled(function) or engine.entries[entry] else None

    # Leave, and recompile.

    def _leave(self) -> int:
        """Native code has written its state back. Returns how far the reference interpreter is to go."""
        assert self.native
        reason, policy = self.native.reason, self.policy
        if reason is Reason.TRAP:
            return 0
        if self.threaded:
            return DETOUR if reason >= Reason.BUDGET else 1
        # With no threaded interpreter there are no samples, so the side exit itself is the news.
        self.shared.interpreted += COST_OF_STOPPING
        if self.state.pc in self.program.flow.loop_ends:
            self.shared.profile.heat[self.state.pc] += 1
        if region := policy.engine.region_of_exit(self.state.cells[abi.LAST_EXIT]):
            place = policy.place_of(region)
            if place.wants_code and policy.has_failed_often(place, self.threshold):
                self._compile(place)
        return SLICE

    # Between runs, and for tools.

    def _tell(self) -> None:
        if self.native:
            self.watch.catch_up(self.policy.engine.regions, self.policy.refusals)

    def settle(self) -> None:
        """Wait for the code that is on its way, and report it."""
        if self.threaded:
            from jitvm.tiers.queue import QUEUE

            QUEUE.wait()
        self._tell()

    def remember(self) -> None:
        """Keep what has been compiled and decoded for later processes."""
        if self.shared.warm_start:
            self.shared.warm_start.save()

    def reset(self) -> None:
        self.watch.seconds = dict.fromkeys(self.watch.seconds, 0.0)
        if self.native:
            self.native.reset()
            self._stagger_samples()

    def seen(self, pc: int) -> dict[int, int]:
        """What either interpreter saw at an instruction, as `Profile.seen` has it."""
        if self.native:
            return self.policy.engine.counts(self.program, pc).seen
        return self.shared.profile.counts(pc).seen

    def stats(self) -> Stats:
        cells, seconds = self.state.cells, self.watch.seconds
        regions = len(self.policy.engine.regions) if self.native else 0
        running = seconds[INTERPRETING] + seconds[NATIVE]
        native, compiled = cells[abi.NATIVE_COUNT], cells[abi.COMPILED_COUNT]
        return Stats(
            self.program.dialect, cells[COUNT], native, regions, seconds[COMPILING], running, compiled
        )
