"""Programs that are hard on a JIT, and programs that are merely large."""

import pytest

import jitvm
from bench.ratios import Table
from jitvm.frontends import bytecode

CLIFFS = Table("No cliffs", "interpreter", "One run each, compilation included, with no cache.", mean=False)
SMALL, LARGE = 100_000, 1_000_000
SIZES = Table(
    "Large programs",
    f"{SMALL:,} instructions",
    "Linear growth is a ratio of 10. A tenth of the compiled program is hot.",
    mean=False,
    agree=False,
)


def stir(n):
    """Six instructions that change x, and that cannot be merged with the next six."""
    return f"local.get x\npush {2 * n + 3}\nmul\nlocal.get turn\nxor\nlocal.set x\n"


def stirring(instructions):
    return "".join(map(stir, range(instructions // 6)))


def looping(body, turns, after=""):
    return (
        f".func main\n.local x, turn\ntop:\n{body}local.get turn\npush 1\nadd\nlocal.tee turn\n"
        f"push {turns}\nlt\njnz top\nlocal.get x\nprint\n{after}"
    )


def shifting_path(scale):
    """A loop that moves on to a new arm every few thousand turns."""
    arms, stay = 300 // scale, 4000
    labels = ", ".join(f"arm{n}" for n in range(arms))
    cases = "".join(f"arm{n}:\n{stir(n)}{stir(n + 1)}jump next\n" for n in range(arms))
    return looping(f"local.get turn\npush {stay}\ndiv\nswitch {labels}\n{cases}next:\n", arms * stay)


def many_functions(scale):
    numbers = range(2000 // scale)
    calls = "".join(f"local.get turn\ncall f{n}\n" for n in numbers)
    functions = "".join(f".func f{n}(x, turn) -> i64\n{stir(n)}local.get x\n" for n in numbers)
    return looping(f"local.get x\n{calls}local.set x\n", 1300, functions)


def long_loop_body(scale):
    return looping(stirring(20_000 // scale), 1500)


@pytest.mark.parametrize("column", ["interpreter", "jitvm"])
@pytest.mark.parametrize("shape", [shifting_path, many_functions, long_loop_body], ids=lambda f: f.__name__)
def test_cliff(shape, column, measure, smoke):
    """Each runs about 30 million instructions."""
    program = jitvm.assemble(shape(100 if smoke else 1))

    def run():
        return jitvm.run(program, jit=column == "jitvm", cache=False).output

    measure(CLIFFS, shape.__name__.replace("_", " "), column, run, rounds=1, warm_up=0, paired=False)


def load_assembly(size):
    text = looping(stirring(size), 1)
    return lambda: len(jitvm.assemble(text).code)


def load_bytecode(size):
    data = bytecode.write(jitvm.assemble(looping(stirring(size), 1)))
    return lambda: len(jitvm.assemble(data).code)


def load_vm3(size):
    text = "".join(f"L{n}: LOAD 0\nSET {n}\nLT\nJPZ :L{n}\n" for n in range(size // 4))
    return lambda: len(jitvm.assemble(text).code)


def compile_and_run(size):
    program = jitvm.assemble(looping(stirring(size // 10), 5, f"halt\n{stirring(size - size // 10)}"))
    return lambda: jitvm.run(program, threshold=2, cache=False).stats.native_instructions


@pytest.mark.parametrize("size", [SMALL, LARGE])
@pytest.mark.parametrize(
    "task", [load_assembly, load_bytecode, load_vm3, compile_and_run], ids=lambda f: f.__name__
)
def test_size(task, size, measure, smoke):
    row, work = task.__name__.replace("_", " "), task(size // 200 if smoke else size)
    assert measure(SIZES, row, f"{size:,} instructions", work, rounds=1, warm_up=0, paired=False)
