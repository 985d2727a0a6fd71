"""Every operation at its edges: in the interpreter, and natively with run-time and with constant operands."""

import itertools
import math
from collections import defaultdict
from pathlib import Path

import pytest

import jitvm
from interp.instructions import OPS
from interp.numeric import CANONICAL_NAN, I32, I64, float_bits, single_cell
from interp.program import Function, Instruction, Program, Variable

# WebAssembly's own test vectors, where a copy lies beside the checkout.
VECTORS = Path(__file__).parents[3] / "shared" / "numeric" / "vectors.tsv"
PURE = [name for name, op in OPS.items() if op.compute]
INTEGERS = [0, 1, -1, 7, -7, 32, 64, 0x80, I32.largest, I32.smallest, 1 << 32, I64.largest, I64.smallest]
FLOATS = [
    0.0,
    -0.0,
    0.5,
    -2.5,
    2.0**31,
    -(2.0**31) - 1,
    2.0**32,
    2.0**63,
    -(2.0**63),
    2.0**64,
    math.inf,
    -math.inf,
]
FLOAT_CELLS = [*map(float_bits, FLOATS), CANONICAL_NAN, 0x7FF4000000000001, -1]
SINGLE_CELLS = [*map(single_cell, [*FLOATS, 1e-45, 3e38, math.nan]), 0x7FA00001, -1, 1 << 32]


def program_for(name, rows):
    """`variable(a, b)` applies the operation to its arguments, and `constant(n)` to the operands of row n."""
    pops = OPS[name].pops
    code = [*(Instruction("local.get", n) for n in range(pops)), Instruction(name), Instruction("ret", 1)]
    second = len(code)
    starts = tuple(second + 2 + n * (pops + 2) for n in range(len(rows)))
    code += [Instruction("local.get", 0), Instruction("switch", starts)]
    for row in rows:
        code += [*(Instruction("push", cell) for cell in row), Instruction(name), Instruction("ret", 1)]
    cells = (Variable("a"), Variable("b"))
    functions = [
        Function("variable", 0, pops, cells, ("i64",), True),
        Function("constant", second, 1, cells, ("i64",), True),
    ]
    return Program(code, functions)


def outcomes(name, rows):
    """For each way of running, the result or the trap of each row."""
    program = program_for(name, rows)
    found = {}
    for jit, function in itertools.product((False, True), ("variable", "constant")):
        vm, results = jitvm.VM(program, jit=jit, threshold=1, cache=False), []
        for n, row in enumerate(rows):
            before = vm.stats
            try:
                results.append(vm.call(function, *(row if function == "variable" else [n])))
            except jitvm.Trap as trap:
                results.append(trap.message)
            else:
                ran = vm.stats.instructions - before.instructions
                assert vm.stats.native_instructions - before.native_instructions == ran * jit, (function, row)
        found["native" if jit else "interpreted", function] = results
    return found


@pytest.mark.parametrize("name", PURE)
def test_the_tiers_agree_at_the_edges(name):
    takes = name.rpartition("from_")[2][:3]
    cells = {"f64": FLOAT_CELLS, "f32": SINGLE_CELLS}.get(takes, INTEGERS)
    rows = list(itertools.product(cells, repeat=OPS[name].pops))
    expected, *others = outcomes(name, rows).values()
    assert all(results == expected for results in others)


@pytest.mark.parametrize(
    "name, operands, result",
    [
        ("div", (-7, 2), -3),
        ("rem", (-7, 2), -1),
        ("div", (I64.smallest, -1), "integer overflow"),
        ("rem", (I64.smallest, -1), 0),
        ("i32.rem_checked", (I32.smallest, -1), "integer overflow"),
        ("rem_u", (1, 0), "division by zero"),
        ("i32.add", (I32.largest, 1), I32.smallest),
        ("i32.add", (1 << 32, 1), 1),
        ("add_checked", (I64.largest, 1), "integer overflow"),
        ("mul_checked", (1 << 31, 1 << 31), 1 << 62),
        ("shl", (1, 65), 2),
        ("i32.shr_u", (-1, 1), I32.largest),
        ("f64.div", (float_bits(-1), float_bits(0)), float_bits(-math.inf)),
        ("f64.sub", (float_bits(math.inf),) * 2, CANONICAL_NAN),
        ("f64.min", (float_bits(0.0), float_bits(-0.0)), float_bits(-0.0)),
        ("f64.nearest", (float_bits(2.5),), float_bits(2)),
        ("f64.to_i32", (float_bits(2**31),), "integer overflow"),
        ("f32.add", (single_cell(2**24), single_cell(1)), single_cell(2**24)),
        ("f32.neg", (0x7FA00001,), I32.wrap(0xFFA00001)),
        ("f32.mul", (single_cell(3e38), single_cell(-2)), single_cell(-math.inf)),
        ("f32.from_i64", (2**53 + 2**29 + 1,), single_cell(2**53 + 2**30)),
        ("f64.from_f32", (0x7FA00001,), CANONICAL_NAN),
        ("f64.to_i64_sat", (CANONICAL_NAN,), 0),
    ],
)
def test_known_answers(name, operands, result):
    assert set(map(tuple, outcomes(name, [operands]).values())) == {(result,)}


def mnemonic(wasm):
    kind, name = wasm.split(".")
    renamed = {"wrap_i64": "extend32", "extend_i32_s": "extend32", "extend_i32_u": "extend32_u"}
    if name.startswith("reinterpret"):
        return None
    if name in renamed or name.startswith("extend"):
        return renamed.get(name, name.removesuffix("_s"))
    unsigned = "_u" * name.endswith("_u")
    if name.startswith("convert"):
        return f"f64.from_{name[8:11]}{unsigned}"
    if name.startswith("trunc_"):
        return f"f64.to_{kind}{unsigned}{'_sat' * ('sat' in name)}"
    return f"{kind}.{name.removesuffix('_s')}".removeprefix("i64.")


def cell(text):
    kind, value = text.split(":")
    if kind == "trap":
        return {"integer divide by zero": "division by zero"}.get(value, value)
    return CANONICAL_NAN if value == "nan" else (I32 if kind == "i32" else I64).wrap(int(value, 16))


def vectors():
    table = defaultdict(list)
    for line in VECTORS.read_text().splitlines()[1:] if VECTORS.exists() else ():
        operation, operands, result = line.split("\t")
        table[operation].append((tuple(map(cell, operands.split())), cell(result)))
    return table


@pytest.mark.parametrize(
    "operation, table", vectors().items(), ids=lambda value: value if isinstance(value, str) else ""
)
def test_webassembly_vectors(operation, table):
    rows, expected = zip(*table, strict=True)
    # A cell has no type, so reinterpreting takes no instruction: the bits must survive a float register.
    name = mnemonic(operation)
    if name is None:
        name, rows = "f64.copysign", [row * 2 for row in rows]
    for way, results in outcomes(name, rows).items():
        assert results == list(expected), way
