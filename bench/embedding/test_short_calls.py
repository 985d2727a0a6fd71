"""Calls that do next to nothing, beside numba's in the same process."""

import pytest

import jitvm
from bench.ratios import Table

SHORT = Table("Embedding: a short call", "numba", "The aim is a ratio of 1.5.", mean=False)
ROWS = {"two numbers": "add", "two arrays of 16": "dot"}


def in_jitvm(name):
    b = jitvm.Builder()
    with b.function("add", {"x": "i64", "y": "i64"}, "i64", export=True) as (x, y):
        b.return_(x + y)
    with b.function("dot", {"xs": "f64[]", "ys": "f64[]"}, "f64", export=True) as (xs, ys):
        total = b.variable("total", 0.0)
        with b.for_(xs.length) as i:
            total += xs[i] * ys[i]
        b.return_(total)
    vm = jitvm.VM(b.build())
    vm.compile()
    return vm.function(name)


def in_numba(name):
    def add(x, y):
        return x + y

    def dot(xs, ys):
        total = 0.0
        for i in range(len(xs)):
            total += xs[i] * ys[i]
        return total

    return pytest.importorskip("numba").njit({"add": add, "dot": dot}[name])


@pytest.mark.parametrize("column", ["numba", "jitvm"])
@pytest.mark.parametrize("row", ROWS)
def test_short_call(row, column, measure, smoke):
    np, times = pytest.importorskip("numpy"), 100 if smoke else 200_000
    function = (in_numba if column == "numba" else in_jitvm)(ROWS[row])
    x, y = (2000, 3000) if ROWS[row] == "add" else (np.arange(16.0), np.ones(16))

    def repeat():
        for _ in range(times - 1):
            function(x, y)
        return function(x, y)

    measure(SHORT, row, column, repeat, scale=1 / times)
