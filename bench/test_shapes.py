"""Control flow as compilers emit it, beside the same work in a shape that is easy on a JIT."""

import itertools
import random

import pytest

import jitvm
from bench.ratios import Table

SHAPES = Table(
    "Shapes of control flow", "easy shape", "Building and compiling counted, with no cache.", mean=False
)
LOOPS, STATES = 600, 256


def nested_loops(easy, work):
    """Short nested loops in one function, as a Brainfuck compiler emits, or split into functions."""
    chance, names = random.Random(1), itertools.count()
    b = jitvm.Builder()
    turns = b.memory("turns", data=bytes(chance.choices([0, 0, 0, 1, 2, 3], k=4096)))
    left = b.memory("left", 4096)

    def loop(p, size, depth):
        left.store(depth, turns.load(p, "u8"), "u8")
        with b.while_(lambda: left.load(depth, "u8")):
            left.store(depth, left.load(depth, "u8") - 1, "u8")
            p.set((p * 5 + 1) & 4095)
            sequence(p, size - 1, depth + 1)
        p.set((p * 5 + 1) & 4095)

    def sequence(p, size, depth):
        while size > 0:
            part = chance.randint(1, max(1, size * 2 // 3))
            size -= part
            if easy and part > 8:
                piece = b.function(f"piece{next(names)}", {"p": "i64"}, "i64")
                with piece as (q,):
                    loop(q, part, depth)
                    b.return_(q)
                p.set(piece(p))
            else:
                loop(p, part, depth)

    with b.function("main"):
        p = b.variable("p", 0)
        with b.for_(work // LOOPS) as i:
            p.set((p + i) & 4095)
            sequence(p, LOOPS, 0)
        b.print(p)
    return jitvm.run(b.build(), cache=False).output


def state_machine(easy, text):
    """A machine as labels and jumps, or as a table."""
    b = jitvm.Builder()
    bits = b.memory("text", external=True)
    with b.function("match", {"i": "i64", "end": "i64"}, "i64", export=True) as (i, end):
        if easy:
            table = b.memory("table", data=bytes((2 * q + c) % STATES for q in range(STATES) for c in (0, 1)))
            state = b.variable("state", 0)
            with b.for_(i, end) as at:
                state.set(table.load(2 * state + bits.load(at, "u8"), "u8"))
            b.return_(state)
        else:
            labels = [b.label() for _ in range(STATES)]
            for q in range(STATES):
                b.place(labels[q])
                with b.if_(i >= end):
                    b.return_(q)
                c = bits.load(i, "u8")
                i += 1
                b.jump_table(c, [labels[2 * q % STATES]], labels[(2 * q + 1) % STATES])
    vm = jitvm.VM(b.build(), cache=False)
    vm.bind("text", text)
    return sum(vm.call("match", at, at + 200) for at in range(0, len(text), 200))


@pytest.mark.parametrize("column", [SHAPES.baseline, "hard shape"])
@pytest.mark.parametrize("shape", [nested_loops, state_machine], ids=lambda f: f.__name__)
def test_shape(shape, column, measure, smoke):
    if shape is nested_loops:
        work = 6000 if smoke else 30_000_000
    else:
        work = random.Random(0).randbytes(2000 if smoke else 20_000_000).translate(bytes([0, 1] * 128))
    easy, row = column == SHAPES.baseline, shape.__name__.replace("_", " ")
    # The first run in a process also loads LLVM, which must not flatter the hard shape.
    measure(SHAPES, row, column, lambda: shape(easy, work), rounds=3, warm_up=int(easy))
