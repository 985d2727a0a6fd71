"""Thirteen kernels, each written four times: in_jitvm.py, kernels.c, in_numba.py and kernels.lua.

All four use the same algorithm and the same widths. Every kernel takes its sizes as 64-bit
integers at run time, sets up its own data, and returns one number.
"""

from __future__ import annotations

from typing import NamedTuple


class Kernel(NamedTuple):
    full: tuple[int, ...]  # 50 to 100 ms under gcc -O2
    quarter: tuple[int, ...]  # about a quarter of that work
    tiny: tuple[int, ...]
    gives_float: bool = False


# fmt: off
KERNELS = {
    "primes":      Kernel((700_000,),     (250_000,),     (500,)),
    "fib":         Kernel((38,),          (35,),          (15,)),
    "ackermann":   Kernel((3, 10),        (3, 9),         (2, 20)),
    "collatz":     Kernel((450_000,),     (120_000,),     (200,)),
    "sieve":       Kernel((10**6, 32),    (10**6, 8),     (1000, 2)),
    "matmul":      Kernel((500,),         (315,),         (12,), gives_float=True),
    "axpy":        Kernel((2000, 80_000), (2000, 20_000), (100, 20), gives_float=True),
    "nbody":       Kernel((5, 1_200_000), (5, 300_000),   (5, 50), gives_float=True),
    "mandelbrot":  Kernel((1000, 100),    (500, 100),     (20, 30)),
    "fannkuch":    Kernel((9, 4),         (9, 1),         (6, 2)),
    "quicksort":   Kernel((250_000, 4),   (250_000, 1),   (300, 2)),
    "crc32":       Kernel((65_536, 600),  (65_536, 150),  (500, 2)),
    "interpreter": Kernel((4_000_000,),   (1_000_000,),   (200,)),
}
# fmt: on

# The most elements that a kernel's array holds, and that a small one does. kernels.c has the same.
LARGE, SMALL = 1 << 20, 256

# The interpreter's program: `do { x = (x * 31 + n) & 0xFFFF; n -= 1; } while (n)`, n and x being
# variables 0 and 1. kernels.c and kernels.lua have the same.
PUSH, LOAD, STORE, ADD, SUB, MUL, AND, JNZ, HALT = range(9)
GUEST = (
    *(LOAD, 1, PUSH, 31, MUL, LOAD, 0, ADD, PUSH, 0xFFFF, AND, STORE, 1),
    *(LOAD, 0, PUSH, 1, SUB, STORE, 0, LOAD, 0, JNZ, 0, HALT),
)
