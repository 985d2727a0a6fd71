"""Two programs in each classic dialect, against the same algorithm in C."""

import ctypes
import re
from contextlib import suppress
from pathlib import Path

import pytest

import jitvm
from bench.ratios import Table
from bench.samples import book_prime
from bench.toolchain import Missing, build

FOLDER = Path(__file__).parent / "classic"
DIALECTS = Table("Classic dialects", "gcc -O2")
FRESH = Table("Classic dialects: fresh programs", "gcc -O2")
SPEED_UP = Table(
    "The book's prime.asm, to 20000",
    "jitvm",
    "The interpreter's time is scaled up from its first few million instructions.",
    mean=False,
    agree=False,
)
# Each program's $N, and its $N in a smoke run. The fresh ones are a check on tuning for the others.
FAMILIAR = {
    "vm3_fib": (38, 18),
    "vm4_tak": (32, 19),
    "lab4_gcd": (2_000_000, 2000),
    "hybrid_random": (20_000_000, 3000),
    "lovem_collatz": (200, 5),
    "regvm_squares": (60_000, 5),
}
FRESH_PROGRAMS = {
    "vm3_binomial": (28, 18),
    "vm4_partitions": (74, 20),
    "lab4_happy": (1_200_000, 300),
    "hybrid_periods": (8000, 100),
    "lovem_roots": (240, 4),
    "regvm_fizzbuzz": (80_000_000, 5000),
}
PROGRAMS = FAMILIAR | FRESH_PROGRAMS
PRIME_ROW = "vm3 prime.asm"


@pytest.fixture
def in_c(build_folder):
    try:
        library = ctypes.CDLL(build(FOLDER / "classic.c", "O2", build_folder))
    except Missing as error:
        pytest.skip(f"gcc -O2: {error}")
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
    return lambda name, size: signature((name, library))(size)


def output_of(vm):
    vm.reset()
    return vm.run().output


@pytest.mark.parametrize("runner", ["gcc_O2", "jitvm"])
@pytest.mark.parametrize("name", PROGRAMS, ids=lambda name: "fresh_" * (name in FRESH_PROGRAMS) + name)
def test_dialect(name, runner, in_c, measure, smoke):
    table, row, size = (
        FRESH if name in FRESH_PROGRAMS else DIALECTS,
        name.replace("_", " "),
        PROGRAMS[name][smoke],
    )
    if runner == "gcc_O2":
        measure(table, row, "gcc -O2", lambda: in_c(name, size))
    else:
        text = (FOLDER / f"{name}.asm").read_text().replace("$N", str(size))
        vm = jitvm.VM(jitvm.assemble(text, name.partition("_")[0]), cache=False)
        measure(table, row, "jitvm", lambda: int(re.search(r"-?\d+", output_of(vm))[0]))
        assert smoke or vm.stats.compiled_instructions > 0.99 * vm.stats.instructions


@pytest.mark.parametrize("runner", ["gcc_O2", "jitvm", "interpreted"])
def test_book_prime(runner, in_c, measure, smoke):
    limit = 150 if smoke else 20_000
    program = jitvm.assemble(book_prime().read_text().replace("SET 99", f"SET {limit}"))
    vm = jitvm.VM(program, cache=False)
    if runner == "gcc_O2":
        measure(DIALECTS, PRIME_ROW, "gcc -O2", lambda: in_c("prime", limit), rounds=3, warm_up=0)
    elif runner == "jitvm":
        measure(DIALECTS, PRIME_ROW, "jitvm", lambda: sum(map(int, output_of(vm).split())), rounds=3)
        assert smoke or vm.stats.compiled_instructions > 0.999 * vm.stats.instructions
    else:
        total = vm.run().stats.instructions
        fuel = min(total, 3_000_000)

        def prefix():
            with suppress(jitvm.OutOfFuel):
                jitvm.run(program, jit=False, fuel=fuel)

        measure(
            SPEED_UP, PRIME_ROW, "interpreter", prefix, rounds=2, warm_up=0, scale=total / fuel, paired=False
        )
        if compiled := DIALECTS.seconds.get(PRIME_ROW, {}).get("jitvm"):
            SPEED_UP.record(PRIME_ROW, "jitvm", compiled, None)
