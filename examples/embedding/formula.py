"""A user's formula over NumPy arrays: one loop, with no temporary arrays and no copies."""

import ast
import operator
import sys

import numpy as np

import jitvm
from jitvm.builder import Value

OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt")


def build(formula: str, names: list[str]) -> jitvm.Program:
    """A program whose `apply` fills the memory "<out>" from the memories `names`."""
    b = jitvm.Builder("<formula>", formula)
    arrays = {name: b.memory(name, external=True) for name in names}
    out = b.memory("<out>", external=True)
    functions = {name: b.import_(name, ["f64"], "f64") for name in FUNCTIONS}

    def value(node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as number):
                return b.constant(float(number))
            case ast.Name(name) if name in arrays:
                b.at(node.lineno, node.col_offset + 1)  # an array that is too short traps here
                return arrays[name].load(8 * i, "f64")
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return OPERATORS[type(op)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in functions:
                return functions[name](value(argument))
        raise ValueError(f"a formula cannot hold {ast.unparse(node)!r}")

    with b.function("apply", {"n": "i64"}, export=True) as (n,), b.for_(n) as i:
        out.store(8 * i, value(ast.parse(formula, mode="eval").body))
    return b.build()


def main(size: int = 1_000_000) -> None:
    x, y, out = np.linspace(0, 10, size), np.linspace(1, 2, size), np.empty(size)
    vm = jitvm.VM(build("sqrt(x * x + y * y) * exp(-x / 4)", ["x", "y"]))
    for name, array in {"x": x, "y": y, "<out>": out}.items():
        vm.bind(name, array)
    vm.call("apply", size)
    print("agrees with NumPy:", np.allclose(out, np.sqrt(x * x + y * y) * np.exp(-x / 4)))
    print(f"{vm.stats.native_instructions:,} of {vm.stats.instructions:,} instructions ran natively")

    vm.bind("y", y[:-1])
    try:
        vm.call("apply", size)
    except jitvm.Trap as trap:
        print(f"with an array that is too short:\n{trap}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
