"""Calls that do next to nothing, beside numba's in the same process."""

import pytest

import jitvm
from bench.ratios import Table

SHORT = Table("Embedding: a short call", "numba", "The aim is a ratio of 1.5.", mean=False)
ROWS = {"two numbers": "add", "two arrays of 16": "dot", "two numbers, WebAssembly": "add"}
MODULE = '(module (func (export "add") (param i64 i64) (result i64) (i64.add (local.get 0) (local.get 1))))'


def built():
    b = jitvm.Builder()
    with b.function("add", {"x": "i64", "y": "i64"}, "i64", export=True) as (x, y):
        b.return_(x + y)
    with b.function("dot", {"xs": "f64[]", "ys": "f64[]"}, "f64", export=True) as (xs, ys):
        total = b.variable("total", 0.0)
        with b.for_(xs.length) as i:
            total += xs[i] * ys[i]
        b.return_(total)
    return b.build()


def in_jitvm(row):
    is_module = row.endswith("WebAssembly") and pytest.importorskip("wasmtime")
    vm = jitvm.VM(jitvm.assemble(MODULE) if is_module else built())
    vm.compile()
    return vm.function(ROWS[row])


def in_numba(row):
    def add(x, y):
        return x + y

    def dot(xs, ys):
        total = 0.0
        for i in range(len(xs)):
            total += xs[i] * ys[i]
        return total

    return pytest.importorskip("numba").njit({"add": add, "dot": dot}[ROWS[row]])


@pytest.mark.parametrize("column", ["numba", "jitvm"])
@pytest.mark.parametrize("row", ROWS)
def test_short_call(row, column, measure, smoke):
    np, times = pytest.importorskip("numpy"), 100 if smoke else 200_000
    function = (in_numba if column == "numba" else in_jitvm)(row)
    x, y = (2000, 3000) if ROWS[row] == "add" else (np.arange(16.0), np.ones(16))

    def repeat():
        for _ in range(times - 1):
            function(x, y)
        return function(x, y)

    measure(SHORT, row, column, repeat, scale=1 / times)
