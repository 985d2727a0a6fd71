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
    """A program whose `apply(out, *arrays)` fills `out`. The arrays go by `names` in the formula."""
    b = jitvm.Builder("<formula>", formula)
    functions = {name: b.import_(name, ["f64"], "f64") for name in FUNCTIONS}

    def value(node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as number):
                return b.constant(float(number))
            case ast.Name(name) if name in arrays:
                b.at(node.lineno, node.col_offset + 1)  # an array that is too short traps here
                return arrays[name][i]
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return OPERATORS[type(op)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in functions:
                return functions[name](value(argument))
        raise ValueError(f"a formula cannot hold {ast.unparse(node)!r}")

    with b.function("apply", dict.fromkeys(["<out>", *names], "f64[]"), export=True) as (out, *given):
        arrays = dict(zip(names, given, strict=True))
        b.at(1)
        with b.for_(out.length) as i:
            out[i] = value(ast.parse(formula, mode="eval").body)
    return b.build()


def main(size: int = 1_000_000) -> None:
    x, y, out = np.linspace(0, 10, size), np.linspace(1, 2, size), np.empty(size)
    program = build("sqrt(x * x + y * y) * exp(-x / 4)", ["x", "y"])
    vm = jitvm.VM(program)
    vm.compile()
    apply = vm.function("apply")
    apply(out, x, y)
    print("agrees with NumPy:", np.allclose(out, np.sqrt(x * x + y * y) * np.exp(-x / 4)))
    print(f"{vm.stats.native_instructions:,} of {vm.stats.instructions:,} instructions ran natively")

    for wrong in (y[:-1], y.astype(np.float32)):
        try:
            apply(out, x, wrong)
        except (jitvm.Trap, TypeError) as error:
            print(f"{type(error).__name__}: {error}")

    print(jitvm.profile(program, ["apply", out, x, y]))  # in a notebook, it shows itself as a page


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
