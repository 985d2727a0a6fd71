"""Promotion, f32, the named operations and NumPy's scalars."""

import math
import operator
import struct

import pytest

import jitvm
from jitvm import Builder
from tests.builder.test_builder import function


def single(x):
    return struct.unpack("f", struct.pack("f", x))[0]


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "lt", "ge", "eq"])
@pytest.mark.parametrize("integer", ["i64", "i32"])
def test_an_integer_that_meets_a_float_is_promoted(name, integer):
    apply = getattr(operator, name)
    for body, expected in [
        (lambda b, n, x: apply(n, x), apply(-7, 2.5)),
        (lambda b, n, x: apply(x, n), apply(2.5, -7)),
        (lambda b, n, x: apply(n + 1, x * 2), apply(-6, 5.0)),
        (lambda b, n, x: apply(n, 0.5), apply(-7, 0.5)),
        (lambda b, n, x: apply(0.5, n), apply(0.5, -7)),
    ]:
        assert function(body, [integer, "f64"], "f64")[0](-7, 2.5) == expected


def test_an_integer_is_promoted_wherever_a_float_is_declared():
    b = Builder()
    memory, power = b.memory("m", 8), b.import_("pow", ["f64", "f64"], "f64")
    with b.function("f", {"n": "i64"}, ["f64"] * 7, export=True) as (n,):
        total = b.variable("total", n, "f64")
        total += n
        memory.store(0, n, "f64")
        lazy = b.select(n, lambda: n + 1, lambda: total), b.select(n == 0, lambda: 0.5, n)
        b.return_(n, total, power(n, n), memory.load(0, "f64"), b.select(n, n, 0.5), *lazy)
    assert jitvm.VM(b.build()).call("f", 3) == (3.0, 6.0, 27.0, 3.0, 3.0, 4.0, 3.0)


@pytest.mark.parametrize(
    ("body", "kind", "expected"),
    [
        (lambda b, x, n: x * 0.1, "f32", single(single(1.1) * single(0.1))),
        (lambda b, x, n: 1 / x, "f32", single(1 / single(1.1))),
        (lambda b, x, n: x * n, "f64", single(1.1) * 3),
        (lambda b, x, n: x + b.constant(0.1), "f64", single(1.1) + 0.1),
        (lambda b, x, n: b.sqrt(abs(-x)), "f32", single(math.sqrt(single(1.1)))),
        (lambda b, x, n: b.min(x, 0.3), "f32", single(0.3)),
        (lambda b, x, n: b.op("f32.copysign", x, -1), "f32", -single(1.1)),
        (lambda b, x, n: (n / 7).to("f32"), "f32", single(3 / 7)),
        (lambda b, x, n: (x * 10).to("i32"), "i32", 11),
        (lambda b, x, n: (x.reinterpret("i32") ^ 1 << 31).reinterpret("f32"), "f32", -single(1.1)),
        (lambda b, x, n: b.select(x - x, 1, 2), "i64", 2),
    ],
)
def test_f32(body, kind, expected):
    def typed(b, x, n):
        result = body(b, x, n)
        assert result.type == kind
        return result

    assert function(typed, ["f32", "i64"], kind)[0](1.1, 3) == expected


def test_f32_in_variables_memories_and_output():
    b = Builder()
    scale, memory = b.global_("scale", 0.1, "f32"), b.memory("m", 4)
    with b.function("main"):
        scale += b.constant(1.0)
        memory.store(0, scale)
        b.print(scale, " ", memory.load(0, "f32"))
    assert jitvm.run(b.build()).output.split() == [repr(single(single(0.1) + 1))] * 2


@pytest.mark.parametrize("bits", [32, 64])
def test_unsigned_operations_and_bit_counts(bits):
    kind, mask = f"i{bits}", (1 << bits) - 1
    meanings = {
        "div_u": operator.floordiv,
        "rem_u": operator.mod,
        **{f"{name}_u": getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
        "shr_u": lambda a, n: a >> n % bits,
        "rotl": lambda a, n: a << n % bits | a >> -n % bits,
        "rotr": lambda a, n: a >> n % bits | a << -n % bits,
        "clz": lambda a: bits - a.bit_length(),
        "ctz": lambda a: (a & -a).bit_length() - 1,
        "popcnt": int.bit_count,
    }
    for name, meaning in meanings.items():
        arity = 1 if name in ("clz", "ctz", "popcnt") else 2
        call, _ = function(lambda b, *xs, name=name: getattr(b, name)(*xs), [kind] * arity, kind)
        for pair in [(-8, 3), (40, -3), (12, 12)]:
            assert call(*pair[:arity]) & mask == meaning(*(x & mask for x in pair[:arity])) & mask, name


def test_mixed_widths_in_unsigned_operations():
    assert function(lambda b, x, y: b.div_u(x, y), ["i32", "i64"])[0](-2, 2) == (1 << 31) - 1
    assert function(lambda b, x, y: b.rotl(x, y), ["i32", "i64"], "i32")[0](1 << 30, 2) == 1
    assert function(lambda b, x: b.lt_u(x, 0xFFFF_FFFF), ["i32"])[0](5) == 1


def test_min_max_and_sqrt():
    assert (
        function(lambda b, x, y: b.min(x + 1, y, 4) * 100 + b.max(x, y * 2), ["i64", "i32"])[0](-3, 2) == -196
    )
    clamp, _ = function(lambda b, x, n: b.max(0, b.min(x, n)), ["f64", "i64"], "f64")
    assert [clamp(x, 3) for x in (-1.5, 2.5, 9.0)] == [0.0, 2.5, 3.0] and math.isnan(clamp(math.nan, 3))
    assert function(lambda b, n: b.sqrt(n), ["i64"], "f64")[0](9) == 3.0


def test_numpys_scalars_stand_for_pythons():
    np = pytest.importorskip("numpy")

    def program(whole, small, real, true):
        b = Builder(source="line")
        b.at(whole(1), small(1), source=whole(0))
        total, memory = b.global_("total", real(0.5)), b.memory("m", whole(16), maximum=small(32))
        give = b.import_("give", [], "i32")
        with b.function("f", {"n": "i64", "flag": "i32", "x": "f64"}, "f64", export=True) as (n, flag, x):
            with b.for_(small(9), whole(0), whole(-2)) as i, b.switch(i), b.case(small(3), whole(5)):
                total += (real(1.5) * i + n // small(4) + whole(7) % n) * (small(2) < i) - b.min(real(2), n)
            with b.while_(true):
                memory.store(whole(8), real(2.5))
                b.print(real(0.25), small(3), true)
                b.return_(total + b.select(true, b.variable("v", real(1)), whole(2)) + flag + x + give())
        return b.build()

    ours, theirs = program(int, int, float, True), program(np.int64, np.uint8, np.float32, np.True_)
    assert (ours.code, ours.globals, ours.memories) == (theirs.code, theirs.globals, theirs.memories)
    limits = jitvm.Limits(stack=np.int32(100))
    options = {
        "fuel": np.int64(10**6),
        "threshold": np.uint8(200),
        "timeout": np.float32(60),
        "limits": limits,
    }
    vm = jitvm.VM(theirs, {"give": lambda: np.True_}, **options)
    vm.set_global("total", np.float16(0.5))
    expected = jitvm.VM(ours, {"give": lambda: 1}).call("f", 5, 1, 0.5)
    assert vm.call("f", np.uint16(5), np.True_, np.float32(0.5)) == expected
    with pytest.raises(TypeError, match=r"must be an int .*, not numpy.float32"):
        vm.call("f", np.float32(5), 1, 0.5)
