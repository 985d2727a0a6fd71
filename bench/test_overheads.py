"""What jitvm costs besides running compiled code: interpreting, and spot checks."""

import pytest

import jitvm
from bench.kernels.in_jitvm import program as kernel
from bench.ratios import Table

INTERPRETER = Table("The interpreter", "minimal dispatch loop", mean=False)
SPOT_CHECKS = Table("Spot checks, on whole runs of a few seconds", "unchecked", mean=False)


def countdown(turns):
    """Jump targets are indices."""
    return [("push", turns), ("push", 1), ("sub", ""), ("dup", ""), ("jnz", 1), ("halt", "")]


def dispatch(code):
    """The least that runs the countdown on 64-bit cells: no checks, no wrapping, no counts."""
    stack, sp, pc = memoryview(bytearray(64)).cast("q"), 0, 0
    while True:
        op, operand = code[pc]
        pc += 1
        if op == "push":
            stack[sp] = operand
            sp += 1
        elif op == "sub":
            sp -= 1
            stack[sp - 1] -= stack[sp]
        elif op == "dup":
            stack[sp] = stack[sp - 1]
            sp += 1
        elif op == "jnz":
            sp -= 1
            if stack[sp]:
                pc = operand
        else:
            return stack[:sp].tolist()


@pytest.mark.parametrize("column", [INTERPRETER.baseline, "jitvm"])
def test_countdown(column, measure, smoke):
    code = countdown(100 if smoke else 300_000)
    lines = (f"at{n}: {op} {'at' * (op == 'jnz')}{operand}" for n, (op, operand) in enumerate(code))
    program = jitvm.assemble("\n".join([".func main", *lines]))
    run = (lambda: jitvm.run(program, jit=False).stack) if column == "jitvm" else lambda: dispatch(code)
    assert measure(INTERPRETER, "countdown", column, run, warm_up=1) == [0]


@pytest.mark.parametrize("column", [SPOT_CHECKS.baseline, "spot-checked"])
@pytest.mark.parametrize(
    "name, sizes", [("collatz", (8_000_000,)), ("quicksort", (250_000, 100))], ids=["collatz", "quicksort"]
)
def test_spot_checks(name, sizes, column, measure, smoke):
    check, sizes = (
        column != SPOT_CHECKS.baseline and "spot",
        [min(size, 300) if smoke else size for size in sizes],
    )

    def run():
        return jitvm.VM(kernel(name), check=check, cache=False).call("run", *sizes)

    measure(SPOT_CHECKS, name, column, run, rounds=3, warm_up=0)
