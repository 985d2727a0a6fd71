"""Running one program on every tier, under random settings, and comparing all that it leaves."""

import os
import random
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from typing import NamedTuple
from unittest import mock

import jitvm
from interp.program import Instruction
from interp.state import COUNT, SP
from jitvm.api import open_vm
from jitvm.compiler import abi, pipeline
from jitvm.compiler.backend.llvm import Effort
from jitvm.compiler.lowerings import memory
from jitvm.compiler.passes import counted_loops
from jitvm.compiler.plan import copying, region
from jitvm.compiler.translate import emitter
from jitvm.tiers import checker, policy, tiering
from jitvm.tiers.queue import QUEUE, Queue
from jitvm.vm import machine_of

# How the tiers are used: compiled code straight from the reference interpreter; the threaded interpreter
# alone; all three; code that arrives from the background; code from the cache; and all of it ahead of time.
DIRECT, THREADED, MIXED, BACKGROUND, CACHED, AHEAD = (
    "direct",
    "threaded",
    "mixed",
    "background",
    "cached",
    "ahead",
)
MODES = [DIRECT] * 8 + [THREADED] * 2 + [MIXED] * 7 + [BACKGROUND, CACHED, AHEAD]


class Settings(NamedTuple):
    threshold: int = 2
    fuel: int = 5000
    resumes: int = 0
    slice: int | None = None  # of the checker, if it is on
    warm: bool = False  # compile from the profile of a whole earlier run
    optimise: bool = True
    limits: jitvm.Limits = jitvm.Limits()
    overlap: int = 0  # how far the second bound buffer starts into the first
    mode: str = DIRECT
    tick: int = abi.SAMPLED_TICK
    few_locals: int = 2  # stands for the limits on the locals that side exits store
    inlines: bool = True  # if not, these small functions call each other as large ones do

    @classmethod
    def choose(cls, rng, fuel=3000, optimised_share=1.0):
        tight = jitvm.Limits(
            memory=rng.choice([16, 1 << 30]),  # beyond what the program starts with
            stack=rng.choice([40, 300, 5000]),
            call_depth=rng.choice([3, 9, 30, 1000]),
            output=rng.choice([50, None]),
        )
        return cls(
            threshold=rng.choice([1, 2, 3, 9, 20]),
            fuel=rng.randint(fuel // 10, fuel),
            resumes=rng.choice([0, 0, 2]),
            slice=rng.choice([None, None, None, 150, 700, 5000]),
            warm=rng.random() < 0.5,
            optimise=rng.random() < optimised_share,
            limits=tight if rng.random() < 0.2 and fuel <= 10_000 else jitvm.Limits(),
            overlap=rng.choice([0, 1, 8, 96]),
            mode=(mode := rng.choice(MODES)),
            tick=rng.choice([9, 40, 150] + [abi.SAMPLED_TICK] * 9 * (mode in (DIRECT, AHEAD))),
            few_locals=rng.choice([-9, -9, 0, 2, 8]),
            inlines=rng.random() < 0.6,
        )


class HostFailure(Exception):
    pass


class Difference(AssertionError):
    pass


def final_state(program, settings, jit):
    """Everything that a run leaves behind, and its statistics."""
    calls = []

    def host(value):
        QUEUE.wait()  # so that code arrives during a host call too
        calls.append((value, vm.get_global("g1")))
        vm.set_global("g2", len(calls))
        if len(calls) == 60:
            raise HostFailure
        return value ^ len(calls)

    options = {"imports": {"host": host}} if program.dialect == "jitvm" else {}
    timed = settings.mode in (BACKGROUND, CACHED)
    vm = open_vm(
        program,
        jit=jit,
        check=jit and settings.slice is not None and not timed,
        threshold=None if timed else 10**15 if settings.mode == THREADED else settings.threshold,
        fuel=settings.fuel,
        limits=settings.limits._replace(
            memory=settings.limits.memory + sum(m.size for m in program.memories)
        ),
        input="12 -7 3.5 " * 20 if program.dialect == "jitvm" else "5 -3 100 " * 30,
        cache=jit and settings.mode == CACHED,
        **options,
    )
    shared = memoryview(bytearray(random.Random(1).randbytes(192)))
    external = [m.name for m in program.memories if m.external]
    for name, offset in zip(external, (0, settings.overlap), strict=False):
        vm.bind(name, shared[offset : offset + 96])
    if settings.mode == AHEAD:
        vm.compile()
    endings, trapped = [], False
    for proceed in [vm.run] + [vm.resume] * settings.resumes:
        try:
            proceed()
            break
        except (jitvm.Trap, HostFailure) as error:
            endings.append((type(error), str(error), vm.stats.instructions))
            if not isinstance(error, jitvm.OutOfFuel):
                trapped = isinstance(error, jitvm.Trap)
                break
    state = machine_of(vm).state
    QUEUE.wait()
    machine_of(vm).tiering.remember()
    machine_of(vm).tiering.settle()
    return {
        "endings": endings,
        "count": state.cells[COUNT],
        "output": bytes(vm._captured),
        "stack": state.stack[: state.cells[SP]].tolist(),
        # After a trap no local can be read again, so compiled code need not have kept them.
        "frames": [frame[:3] if trapped else frame for frame in state.walk()],
        "globals": state.cells[state.globals_at :].tolist(),
        "memories": [state.memory(n).tobytes() for n in range(len(program.memories))],
        "host calls": calls,
    }, vm.stats


def _has_room(reviews):
    """These programs end before LLVM could, so now and then they wait for it."""
    if next(reviews) % 4 == 3:
        QUEUE.wait()
    return Queue.has_room(QUEUE)


@contextmanager
def configured(settings):
    patience = tiering.LONG_PATIENCE if settings.mode in (DIRECT, AHEAD) else 50 * (settings.threshold - 1)
    changes = {
        (checker.Checker, "slice"): settings.slice or checker.SLICE,
        (checker, "save"): lambda *_: None,
        (pipeline, "_effort"): pipeline._effort if settings.optimise else lambda *_: Effort.NONE,
        (QUEUE, "has_room"): partial(_has_room, count()),
        (abi, "SAMPLED_TICK"): settings.tick,
        (tiering, "LONG_PATIENCE"): 100 * patience if settings.mode in (DIRECT, AHEAD) else patience,
        # Generated programs are small and short, and must still cross all of these.
        (tiering, "SMALL_PROGRAM"): 0 if settings.mode in (BACKGROUND, CACHED) else 10**9,
        (tiering, "PATIENCE"): 0,
        (tiering, "PATIENCE_FOR_CACHE"): 0,
        (tiering, "REVIEW_INTERVAL"): 0,
        (tiering, "REVIEW_SPACING"): 0,
        (tiering, "DETOUR"): 7,
        (policy, "COST_OF_TRANSLATING"): 0,
        (policy, "COST_OF_COMPILING"): 0,
        (policy, "OFTEN_CALLED"): 2,
        (emitter, "MAX_UNSAVED"): max(0, settings.few_locals),
        (emitter, "CHEAP_EXIT"): settings.few_locals,
        (region, "INLINED_ON_AVERAGE"): region.INLINED_ON_AVERAGE * settings.inlines,
        (copying, "MIN_TURNS"): 4,
        (counted_loops, "WORTH_ALIGNING"): 20,
        (memory, "MAX_OVERDRAFT"): 2,
    }
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="error", category=RuntimeWarning))
        for (owner, name), value in changes.items():
            stack.enter_context(mock.patch.object(owner, name, value))
        if settings.mode == CACHED:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            stack.enter_context(mock.patch.dict(os.environ, JITVM_CACHE_DIR=folder))
        yield


def compare(program, settings):
    """Raises if the tiers differ. Returns the statistics of the native run."""
    profiled = program.replace()
    expected, _ = final_state(profiled, settings, jit=False)
    again = settings.mode == CACHED
    with configured(settings):
        if again:  # so that the next run finds only a part of what it needs
            final_state(program.replace(), settings._replace(fuel=settings.fuel // 8, resumes=0), jit=True)
        for copy in [profiled if settings.warm else program.replace()] + [program.replace()] * again:
            actual, stats = final_state(copy, settings, jit=True)
            for part in expected:
                if actual[part] != expected[part]:
                    raise Difference(
                        f"{part}: native {actual[part]!r:.300}, interpreted {expected[part]!r:.300}"
                    )
    return stats


def shrink(program, settings):
    """Blank out as many instructions as can go while the program still fails."""

    def fails(candidate):
        try:
            compare(candidate, settings)
        except Exception:
            return True
        return False

    span = len(program.code) // 2
    while span:
        for start in range(0, len(program.code) - 1, span):
            end = min(start + span, len(program.code) - 1)
            code = [*program.code[:start], *[Instruction("nop")] * (end - start), *program.code[end:]]
            if tuple(code) != program.code and fails(candidate := program.replace(code=code)):
                program = candidate
        span //= 2
    return program
