"""The kernels for jitvm. Each function builds the body of one; every array is a memory of its own.

To see one as assembly: `python -m bench.kernels.in_jitvm fib > fib.asm`.
"""

from __future__ import annotations

import inspect
import operator
import struct
import sys
from typing import Any

import jitvm
from bench.kernels import ADD, AND, GUEST, JNZ, KERNELS, LARGE, LOAD, MUL, PUSH, SMALL, STORE, SUB
from jitvm import Builder
from jitvm.builder import Function, Operand, Value, Variable

X, Y, Z, VX, VY, VZ, MASS = range(7)


def program(name: str) -> jitvm.Program:
    """A program that exports the kernel as `run`."""
    b, body = Builder(name), globals()[name]
    sizes = dict.fromkeys(list(inspect.signature(body).parameters)[2:], "i64")
    run = b.function("run", sizes, "f64" if KERNELS[name].gives_float else "i64", export=True)
    with run as arguments:
        b.return_(body(b, run, *arguments))
    return b.build()


class Array:
    """A memory, indexed by element."""

    def __init__(self, b: Builder, name: str, format: str, length: int = 0, **options: Any) -> None:
        self.format, self.width = format, int(format[1:]) // 8
        self.memory = b.memory(name, length * self.width, **options)

    def address(self, index: Operand) -> Operand:
        if isinstance(index, Value) and index.type == "i32":
            index = index.to("i64")
        return index if self.width == 1 else index * self.width

    def __getitem__(self, index: Operand) -> Value:
        return self.memory.load(self.address(index), self.format)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        self.memory.store(self.address(index), value, self.format)

    def swap(self, i: Operand, j: Operand) -> None:
        self[i], self[j] = self[j], self[i]


def _sum(b: Builder, xs: Array, n: Value) -> Value:
    total = b.variable("total", 0.0)
    with b.for_(n) as i:
        total += xs[i]
    return total


def primes(b: Builder, run: Function, limit: Variable) -> Value:
    count = b.variable("count", 0, "i32")
    with b.for_(2, limit.to("i32"), name="n") as n:
        prime, d = b.variable("prime", 1, "i32"), b.variable("d", 2, "i32")
        with b.while_(lambda: d * d <= n):
            with b.if_(b.op("i32.rem", n, d) == 0):
                prime.set(0)
                b.break_()
            d += 1
        count += prime
    return count


def fib(b: Builder, run: Function, n: Variable) -> Value:
    with b.if_(n < 2):
        b.return_(n)
    return run(n - 1) + run(n - 2)


def ackermann(b: Builder, run: Function, m: Variable, n: Variable) -> Value:
    with b.if_(m == 0):
        b.return_(n + 1)
    with b.if_(n == 0):
        b.return_(run(m - 1, 1))
    return run(m - 1, run(m, n - 1))


def collatz(b: Builder, run: Function, limit: Variable) -> Value:
    steps = b.variable("steps", 0)
    with b.for_(1, limit, name="start") as start:
        x = b.variable("x", start)
        with b.while_(lambda: x != 1):
            x.set(b.select(x & 1, lambda: 3 * x + 1, lambda: x >> 1))
            steps += 1
    return steps


def sieve(b: Builder, run: Function, n: Variable, rounds: Variable) -> Value:
    composite, count = Array(b, "composite", "u8", LARGE), b.variable("count", 0)
    with b.for_(rounds, name="round"):
        composite.memory.fill(0, 0, n)
        with b.for_(2, n) as i, b.if_(composite[i] == 0):
            count += 1
            j = b.variable("j", i * i)
            with b.while_(lambda: j < n):
                composite[j] = 1
                j += i
    return count


def matmul(b: Builder, run: Function, n: Variable) -> Value:
    left, right, product = (Array(b, name, "f64", LARGE) for name in ("left", "right", "product"))
    with b.for_(n * n) as i:
        left[i] = (i & 7).to("f64") * 0.1
        right[i] = (i & 15).to("f64") * 0.3
        product[i] = 0.0
    with b.for_(n) as i, b.for_(n, name="k") as k:
        factor = b.variable("factor", left[i * n + k])
        with b.for_(n, name="j") as j:
            product[i * n + j] += factor * right[k * n + j]
    return _sum(b, product, n * n)


def axpy(b: Builder, run: Function, n: Variable, rounds: Variable) -> Value:
    xs, ys = (Array(b, name, "f64", external=True) for name in ("xs", "ys"))
    with b.for_(n) as i:
        xs[i] = i.to("f64") * 0.5
        ys[i] = 1.0
    with b.for_(rounds, name="round") as r:
        factor = b.variable("factor", r.to("f64") * 0.001)
        with b.for_(n) as i:
            ys[i] += factor * xs[i]
    return _sum(b, ys, n)


def nbody(b: Builder, run: Function, n: Variable, steps: Variable) -> Value:
    bodies = Array(b, "bodies", "f64", 7 * SMALL)
    bodies.memory.fill(0, 0, n * 7 * 8)
    bodies[MASS] = 1.0
    with b.for_(1, n) as i:
        p, rank = i * 7, i.to("f64")
        bodies[p + X], bodies[p + Y], bodies[p + Z] = rank * 3.0, rank * 0.2, rank * 0.1
        bodies[p + VY], bodies[p + MASS] = 1.0 / b.op("f64.sqrt", rank * 3.0), 0.0001
    with b.for_(steps, name="step"):
        with b.for_(n) as i, b.for_(i + 1, n, name="j") as j:
            p, q = i * 7, j * 7
            dx, dy, dz = apart = [bodies[p + axis] - bodies[q + axis] for axis in (X, Y, Z)]
            square = dx * dx + dy * dy + dz * dz
            pull = 0.01 / (square * b.op("f64.sqrt", square))
            on_p, on_q = bodies[q + MASS] * pull, bodies[p + MASS] * pull
            for axis, distance in enumerate(apart):
                bodies[p + (VX + axis)] -= distance * on_p
            for axis, distance in enumerate(apart):
                bodies[q + (VX + axis)] += distance * on_q
        with b.for_(n) as i:
            p = i * 7
            for axis in (X, Y, Z):
                bodies[p + axis] += 0.01 * bodies[p + (VX + axis)]
    return bodies[(n - 1) * 7 + X]


def mandelbrot(b: Builder, run: Function, size: Variable, limit: Variable) -> Value:
    total, pixel = b.variable("total", 0), b.variable("pixel", 2.5 / size)
    with b.for_(size, name="row") as row, b.for_(size, name="column") as column:
        cx, cy = column.to("f64") * pixel - 2.0, row.to("f64") * pixel - 1.25
        x, y = b.variable("x", 0.0), b.variable("y", 0.0)
        with b.for_(limit):
            with b.if_(x * x + y * y > 4.0):
                b.break_()
            following = x * x - y * y + cx
            y.set(2.0 * x * y + cy)
            x.set(following)
            total += 1
    return total


def fannkuch(b: Builder, run: Function, n: Variable, rounds: Variable) -> Value:
    order, pile, swaps = (Array(b, name, "i32", SMALL) for name in ("order", "pile", "swaps"))
    flips = b.variable("flips", 0)
    with b.for_(rounds, name="round"):
        with b.for_(n) as i:
            order[i], swaps[i] = i, 0
        with b.while_():
            with b.for_(n) as i:
                pile[i] = order[i]
            with b.while_(lambda: pile[0]):
                low, high = b.variable("low", 0), b.variable("high", pile[0], "i64")
                with b.while_(lambda: low < high):
                    pile.swap(low, high)
                    low += 1
                    high -= 1
                flips += 1
            level = b.variable("level", 1)
            with b.while_(lambda: b.all(level < n, lambda: swaps[level] >= level)):
                swaps[level] = 0
                level += 1
            with b.if_(level == n):
                b.break_()
            order.swap(b.select(level & 1, lambda: swaps[level], 0), level)
            swaps[level] += 1
    return flips


def quicksort(b: Builder, run: Function, n: Variable, rounds: Variable) -> Value:
    xs, sort = Array(b, "xs", "i32", LARGE), b.function("sort", {"low": "i64", "high": "i64"})
    with sort as (low, high), b.if_(low < high):
        pivot, i, j = b.variable("pivot", xs[(low + high) >> 1]), b.variable("i", low), b.variable("j", high)
        with b.while_(lambda: i <= j):
            with b.while_(lambda: xs[i] < pivot):
                i += 1
            with b.while_(lambda: xs[j] > pivot):
                j -= 1
            with b.if_(i <= j):
                xs.swap(i, j)
                i += 1
                j -= 1
        sort(low, j)
        sort(i, high)

    seed, check = b.variable("seed", 1), b.variable("check", 0)
    with b.for_(rounds, name="round"):
        with b.for_(n) as k:
            seed.set(b.op("rem", seed * 48271, 2147483647))
            xs[k] = seed
        sort(0, n - 1)
        with b.for_(n) as k:
            check += xs[k] ^ k
    return check


def crc32(b: Builder, run: Function, n: Variable, rounds: Variable) -> Value:
    table, data = Array(b, "table", "i32", 256), Array(b, "data", "u8", LARGE)
    with b.for_(256) as i:
        entry = b.variable("entry", i.to("i32"))
        with b.for_(8, name="bit"):
            entry.set(b.op("i32.shr_u", entry, 1) ^ -(entry & 1) & 0xEDB88320 - 2**32)
        table[i] = entry
    with b.for_(n) as i:
        data[i] = i * 7
    crc = b.variable("crc", -1, "i32")
    with b.for_(rounds, name="round"), b.for_(n) as i:
        crc.set(table[(crc ^ data[i]) & 255] ^ b.op("i32.shr_u", crc, 8))
    return b.op("extend32_u", ~crc)


def interpreter(b: Builder, run: Function, n: Variable) -> Value:
    guest = Array(b, "guest", "i32", data=struct.pack(f"<{len(GUEST)}i", *GUEST))
    stack, variables = Array(b, "stack", "i64", SMALL), Array(b, "variables", "i64", SMALL)
    pc, sp = b.variable("pc", 0), b.variable("sp", 0)

    def fetch() -> Value:
        word = guest[pc]
        pc.set(pc + 1)
        return word

    def push(value: Value) -> None:
        stack[sp] = value
        sp.set(sp + 1)

    def pop() -> Value:
        sp.set(sp - 1)
        return stack[sp]

    variables[0], variables[1] = n, 0
    with b.while_(), b.switch(fetch()):
        with b.case(PUSH):
            push(fetch())
        with b.case(LOAD):
            push(variables[fetch()])
        with b.case(STORE):
            variables[fetch()] = pop()
        for opcode, apply in {
            ADD: operator.add,
            SUB: operator.sub,
            MUL: operator.mul,
            AND: operator.and_,
        }.items():
            with b.case(opcode):
                right = pop()
                stack[sp - 1] = apply(stack[sp - 1], right)
        with b.case(JNZ):
            pc.set(b.select(pop(), lambda: guest[pc].to("i64"), lambda: pc + 1))
        with b.case():
            b.break_()
    return variables[1]


if __name__ == "__main__":
    from jitvm.frontends.assembly import disassemble

    print(disassemble(program(sys.argv[1])), end="")
