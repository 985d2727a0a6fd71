"""The kernels for numba, with no bounds checks and no test for a zero divisor."""

from __future__ import annotations

import math

import numba
import numpy as np
from numba import int32, uint32

from bench.kernels import ADD, AND, GUEST, JNZ, LOAD, MUL, PUSH, SMALL, STORE, SUB

compiled = numba.njit(error_model="numpy")
X, Y, Z, VX, VY, VZ, MASS = range(7)


@compiled
def primes(limit: int) -> int:
    count = 0
    for n in range(2, limit):
        prime, d = 1, 2
        while d * d <= n:
            if uint32(n) % uint32(d) == 0:  # numba widens arithmetic; this keeps the division at 32 bits
                prime = 0
                break
            d += 1
        count += prime
    return count


@compiled
def fib(n: int) -> int:
    if n < 2:
        return n
    return fib(n - 1) + fib(n - 2)


@compiled
def ackermann(m: int, n: int) -> int:
    if m == 0:
        return n + 1
    if n == 0:
        return ackermann(m - 1, 1)
    return ackermann(m - 1, ackermann(m, n - 1))


@compiled
def collatz(limit: int) -> int:
    steps = 0
    for start in range(1, limit):
        x = start
        while x != 1:
            x = 3 * x + 1 if x & 1 else x >> 1
            steps += 1
    return steps


@compiled
def sieve(n: int, rounds: int) -> int:
    composite, count = np.empty(n, np.uint8), 0
    for _ in range(rounds):
        composite[:] = 0
        for i in range(2, n):
            if composite[i] == 0:
                count += 1
                j = i * i
                while j < n:
                    composite[j] = 1
                    j += i
    return count


@compiled
def matmul(n: int) -> float:
    a, b, c = np.empty((n, n)), np.empty((n, n)), np.zeros((n, n))
    for i in range(n * n):
        a.flat[i], b.flat[i] = (i & 7) * 0.1, (i & 15) * 0.3
    for i in range(n):
        for k in range(n):
            factor = a[i, k]
            for j in range(n):
                c[i, j] += factor * b[k, j]
    return c.sum()


@compiled
def axpy(n: int, rounds: int, xs: np.ndarray, ys: np.ndarray) -> float:
    for i in range(n):
        xs[i], ys[i] = i * 0.5, 1.0
    for r in range(rounds):
        factor = r * 0.001
        for i in range(n):
            ys[i] += factor * xs[i]
    return ys[:n].sum()


@compiled
def nbody(n: int, steps: int) -> float:
    b = np.zeros((n, 7))
    b[0, MASS] = 1.0
    for i in range(1, n):
        b[i, X], b[i, Y], b[i, Z] = i * 3.0, i * 0.2, i * 0.1
        b[i, VY], b[i, MASS] = 1 / math.sqrt(i * 3.0), 0.0001
    for _ in range(steps):
        for i in range(n):
            for j in range(i + 1, n):
                dx, dy, dz = b[i, X] - b[j, X], b[i, Y] - b[j, Y], b[i, Z] - b[j, Z]
                square = dx * dx + dy * dy + dz * dz
                pull = 0.01 / (square * math.sqrt(square))
                on_i, on_j = b[j, MASS] * pull, b[i, MASS] * pull
                b[i, VX] -= dx * on_i
                b[i, VY] -= dy * on_i
                b[i, VZ] -= dz * on_i
                b[j, VX] += dx * on_j
                b[j, VY] += dy * on_j
                b[j, VZ] += dz * on_j
        for i in range(n):
            b[i, X] += 0.01 * b[i, VX]
            b[i, Y] += 0.01 * b[i, VY]
            b[i, Z] += 0.01 * b[i, VZ]
    return b[n - 1, X]


@compiled
def mandelbrot(size: int, limit: int) -> int:
    total, pixel = 0, 2.5 / size
    for row in range(size):
        for column in range(size):
            cx, cy, x, y = column * pixel - 2, row * pixel - 1.25, 0.0, 0.0
            for _ in range(limit):
                if x * x + y * y > 4:
                    break
                x, y = x * x - y * y + cx, 2 * x * y + cy
                total += 1
    return total


@compiled
def fannkuch(n: int, rounds: int) -> int:
    order, pile, swaps = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    flips = 0
    for _ in range(rounds):
        for i in range(n):
            order[i], swaps[i] = i, 0
        while True:
            for i in range(n):
                pile[i] = order[i]
            while pile[0]:
                low, high = 0, pile[0]
                while low < high:
                    pile[low], pile[high] = pile[high], pile[low]
                    low, high = low + 1, high - 1
                flips += 1
            level = 1
            while level < n and swaps[level] >= level:
                swaps[level] = 0
                level += 1
            if level == n:
                break
            other = swaps[level] if level & 1 else 0
            order[other], order[level] = order[level], order[other]
            swaps[level] += 1
    return flips


@compiled
def _sort(xs: np.ndarray, low: int, high: int) -> None:
    if low >= high:
        return
    pivot, i, j = xs[(low + high) >> 1], low, high
    while i <= j:
        while xs[i] < pivot:
            i += 1
        while xs[j] > pivot:
            j -= 1
        if i <= j:
            xs[i], xs[j] = xs[j], xs[i]
            i, j = i + 1, j - 1
    _sort(xs, low, j)
    _sort(xs, i, high)


@compiled
def quicksort(n: int, rounds: int) -> int:
    xs, seed, check = np.empty(n, np.int32), 1, 0
    for _ in range(rounds):
        for i in range(n):
            xs[i] = seed = seed * 48271 % 2147483647
        _sort(xs, np.int64(0), n - 1)
        for i in range(n):
            check += xs[i] ^ i
    return check


@compiled
def crc32(n: int, rounds: int) -> int:
    table, data = np.empty(256, np.uint32), np.empty(n, np.uint8)
    for i in range(256):
        entry = i
        for _ in range(8):
            entry = (entry >> 1) ^ (0xEDB88320 if entry & 1 else 0)
        table[i] = entry
    for i in range(n):
        data[i] = i * 7
    crc = uint32(0xFFFFFFFF)
    for _ in range(rounds):
        for i in range(n):
            crc = uint32(table[(crc ^ data[i]) & 255] ^ (crc >> 8))
    return crc ^ 0xFFFFFFFF


@compiled
def interpreter(n: int) -> int:
    guest, stack, variables = np.array(GUEST, int32), np.empty(SMALL, np.int64), np.zeros(SMALL, np.int64)
    variables[0], pc, sp = n, 0, 0
    while True:
        op = guest[pc]  # LLVM makes a jump table of these tests
        pc += 1
        if op == PUSH:
            stack[sp], sp, pc = guest[pc], sp + 1, pc + 1
        elif op == LOAD:
            stack[sp], sp, pc = variables[guest[pc]], sp + 1, pc + 1
        elif op == STORE:
            variables[guest[pc]], sp, pc = stack[sp - 1], sp - 1, pc + 1
        elif op == ADD:
            stack[sp - 2], sp = stack[sp - 2] + stack[sp - 1], sp - 1
        elif op == SUB:
            stack[sp - 2], sp = stack[sp - 2] - stack[sp - 1], sp - 1
        elif op == MUL:
            stack[sp - 2], sp = stack[sp - 2] * stack[sp - 1], sp - 1
        elif op == AND:
            stack[sp - 2], sp = stack[sp - 2] & stack[sp - 1], sp - 1
        elif op == JNZ:
            pc, sp = guest[pc] if stack[sp - 1] else pc + 1, sp - 1
        else:
            return variables[1]
