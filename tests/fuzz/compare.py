"""Running one program on both tiers under random settings, and comparing all that it leaves."""

import random
import warnings
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import jitvm
from interp.program import Instruction
from interp.state import COUNT, SP
from jitvm.api import open_vm
from jitvm.compiler import loops, memory
from jitvm.tiers import checker, engine
from jitvm.tiers.policy import Policy
from jitvm.vm import machine_of


class Settings(NamedTuple):
    threshold: int = 2
    fuel: int = 5000
    resumes: int = 0
    slice: int | None = None  # of the checker, if it is on
    warm: bool = False  # compile from the profile of a whole earlier run
    optimise: bool = True
    limits: jitvm.Limits = jitvm.Limits()
    overlap: int = 0  # how far the second bound buffer starts into the first
    hasty: bool = False  # as a large region is first compiled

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
            hasty=rng.random() < 0.1,
        )


class HostFailure(Exception):
    pass


def final_state(program, settings, jit):
    """Everything that a run leaves behind, and the number of instructions that ran natively."""
    calls = []

    def host(value):
        calls.append((value, vm.get_global("g1")))
        vm.set_global("g2", len(calls))
        if len(calls) == 60:
            raise HostFailure
        return value ^ len(calls)

    options = {"imports": {"host": host}} if program.dialect == "jitvm" else {}
    vm = open_vm(
        program,
        jit=jit,
        check=jit and settings.slice is not None,
        threshold=settings.threshold,
        fuel=settings.fuel,
        limits=settings.limits._replace(
            memory=settings.limits.memory + sum(m.size for m in program.memories)
        ),
        input="12 -7 3.5 " * 20 if program.dialect == "jitvm" else "5 -3 100 " * 30,
        cache=False,
        **options,
    )
    shared = memoryview(bytearray(random.Random(1).randbytes(192)))
    external = [m.name for m in program.memories if m.external]
    for name, offset in zip(external, (0, settings.overlap), strict=False):
        vm.bind(name, shared[offset : offset + 96])
    endings = []
    for proceed in [vm.run] + [vm.resume] * settings.resumes:
        try:
            proceed()
            break
        except (jitvm.Trap, HostFailure) as error:
            endings.append((type(error), str(error), vm.stats.instructions))
            if not isinstance(error, jitvm.OutOfFuel):
                break
    state = machine_of(vm).state
    return {
        "endings": endings,
        "count": state.cells[COUNT],
        "output": bytes(vm._captured),
        "stack": state.stack[: state.cells[SP]].tolist(),
        "frames": list(state.walk()),
        "globals": state.cells[state.globals_at :].tolist(),
        "memories": [state.memory(n).tobytes() for n in range(len(program.memories))],
        "host calls": calls,
    }, vm.stats.native_instructions


@contextmanager
def configured(settings):
    with (
        warnings.catch_warnings(action="error", category=RuntimeWarning),
        mock.patch.object(checker.Checker, "slice", settings.slice or checker.SLICE),
        mock.patch.object(checker, "save", return_value=None),
        mock.patch.object(engine, "MAX_OPTIMISED_AT_ONCE", engine.MAX_OPTIMISED_AT_ONCE * settings.optimise),
        mock.patch.object(Policy, "must_earn_optimising", return_value=settings.hasty),
        # Generated programs have small memories, and must still cross these.
        mock.patch.object(loops, "WORTH_ALIGNING", 20),
        mock.patch.object(memory, "MAX_OVERDRAFT", 2),
    ):
        yield


def compare(program, settings):
    """Raises if the tiers differ. Returns the number of instructions that ran natively."""
    profiled = program.replace()
    expected, _ = final_state(profiled, settings, jit=False)
    with configured(settings):
        actual, native = final_state(profiled if settings.warm else program.replace(), settings, jit=True)
    for part in expected:
        assert actual[part] == expected[part], (
            f"{part}: native {actual[part]!r:.300}, interpreted {expected[part]!r:.300}"
        )
    return native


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
