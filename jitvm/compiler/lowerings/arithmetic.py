"""Pure operations. Each gives what its namesake in `interp/numeric.py` does, or guards where that traps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from interp.numeric import float_bits
from jitvm.compiler.lowerings.lowerer import Lowerer, Lowering, Operand
from jitvm.compiler.ssa.nodes import FALSE, TRUE, CastOp, Const, Negate, Node, Op, Predicate
from jitvm.compiler.ssa.types import F32, F64, I1, I8, I16, I32, I64, WIDTHS, Type, struct

Operation = Callable[..., Node]  # of a Lowerer, and cells that have been converted


def _on(type: Type, operation: Operation, exact: bool = False) -> Lowering:
    return lambda e, _, *cells: operation(e, *[e.convert(cell, type, exact) for cell in cells])


def _binary(op: Op) -> Operation:
    return lambda e, a, b: e.binary(op, a, b)


def _comparison(predicate: Predicate) -> Operation:
    return lambda e, a, b: e.compare(predicate, a, b)


def _intrinsic(name: str, *flags: Node) -> Operation:
    return lambda e, *operands: e.intrinsic(name, *operands, *flags)


# Integers.


def _bitwise(op: Op, type: Type) -> Lowering:
    def lower(e: Lowerer, _: Operand, a: Node, b: Node) -> Node:
        both = I1 if a.type is b.type is I1 else type  # conditions stay conditions
        return e.binary(op, e.convert(a, both), e.convert(b, both))

    return lower


def _is_zero(type: Type, e: Lowerer, _: Operand, a: Node) -> Node:
    return e.negate(a) if a.type is I1 else e.compare(Predicate.EQ, e.convert(a, type), 0)


def _shift(op: Op, e: Lowerer, a: Node, count: Node) -> Node:
    # LLVM leaves a shift by the width or more undefined.
    bits = WIDTHS[a.type].bits
    return e.binary(
        op, a, count.value % bits if isinstance(count, Const) else e.binary(Op.AND, count, bits - 1)
    )


def _divide(op: Op, traps_on_overflow: bool, e: Lowerer, a: Node, b: Node) -> Node:
    e.trap_unless(e.compare(Predicate.NE, b, 0))
    # The processor faults on the smallest integer divided by -1, for remainders too.
    if traps_on_overflow:
        e.trap_unless(
            e.either(e.compare(Predicate.NE, a, WIDTHS[a.type].smallest), e.compare(Predicate.NE, b, -1))
        )
    elif op is Op.SREM and (minus_one := e.compare(Predicate.EQ, b, -1)) is not FALSE:
        b = e.select(minus_one, Const(1, b.type), b, seldom=True)
    return e.binary(op, a, b)


def _checked(op: Op, e: Lowerer, a: Node, b: Node) -> Node:
    e.trap_unless(_fits(e, op, a, b))
    return e.binary(op, a, b)


def _fits(e: Lowerer, op: Op, a: Node, b: Node) -> Node:
    if isinstance(b, Const) and op is not Op.MUL:
        # As a comparison, a counter's check can be hoisted out of its loop.
        change, width = b.value if op is Op.ADD else -b.value, WIDTHS[a.type]
        if change > 0:
            return e.compare(Predicate.SLE, a, width.largest - change)
        return e.compare(Predicate.SGE, a, width.smallest - change) if change else TRUE
    return e.negate(e.extract(I1, e.intrinsic(f"s{op}.with.overflow", a, b, type=struct(a.type, I1)), 1))


def _integer_family(prefix: str, type: Type) -> dict[str, Lowering]:
    operations: dict[str, Operation] = {
        "add": _binary(Op.ADD),
        "sub": _binary(Op.SUB),
        "mul": _binary(Op.MUL),
        "div": partial(_divide, Op.SDIV, True),
        "rem": partial(_divide, Op.SREM, False),
        "div_u": partial(_divide, Op.UDIV, False),
        "rem_u": partial(_divide, Op.UREM, False),
        "add_checked": partial(_checked, Op.ADD),
        "sub_checked": partial(_checked, Op.SUB),
        "mul_checked": partial(_checked, Op.MUL),
        "rem_checked": partial(_divide, Op.SREM, True),
        "shl": partial(_shift, Op.SHL),
        "shr": partial(_shift, Op.ASHR),
        "shr_u": partial(_shift, Op.LSHR),
        "rotl": lambda e, a, count: e.intrinsic("fshl", a, a, count),
        "rotr": lambda e, a, count: e.intrinsic("fshr", a, a, count),
        "clz": _intrinsic("ctlz", FALSE),
        "ctz": _intrinsic("cttz", FALSE),
        "popcnt": _intrinsic("ctpop"),
        "eq": _comparison(Predicate.EQ),
        "ne": _comparison(Predicate.NE),
        "lt": _comparison(Predicate.SLT),
        "le": _comparison(Predicate.SLE),
        "gt": _comparison(Predicate.SGT),
        "ge": _comparison(Predicate.SGE),
        "lt_u": _comparison(Predicate.ULT),
        "le_u": _comparison(Predicate.ULE),
        "gt_u": _comparison(Predicate.UGT),
        "ge_u": _comparison(Predicate.UGE),
    }
    lowerings = {name: _on(type, operation) for name, operation in operations.items()}
    lowerings |= {"and": _bitwise(Op.AND, type), "or": _bitwise(Op.OR, type), "xor": _bitwise(Op.XOR, type)}
    lowerings["eqz"] = partial(_is_zero, type)
    return {prefix + name: lowering for name, lowering in lowerings.items()}


def _extend(narrow: Type, e: Lowerer, a: Node) -> Node:
    return e.cast(CastOp.SEXT, I32, e.cast(CastOp.TRUNC, narrow, a))


# Floats.


def raw(value: Node) -> Node:
    """Mark a float whose NaN may have any sign and payload, until `convert` makes it canonical."""
    value.raw = True
    return value


def _inexact(operation: Operation) -> Operation:
    return lambda e, *operands: raw(operation(e, *operands))


def _cast(op: CastOp, type: Type) -> Operation:
    return lambda e, value: e.cast(op, type, value)


def _truncate(op: CastOp, type: Type, e: Lowerer, x: Node) -> Node:
    wide = x if x.type is F64 else e.cast(CastOp.FPEXT, F64, x)
    low, high = WIDTHS[type].range(signed=op is CastOp.FPTOSI)
    # The float nearest to -2**63 - 1 is -2**63 itself, which does convert.
    above = e.compare(Predicate.FGE if float(low - 1) == low else Predicate.FGT, wide, float_bits(low - 1))
    e.trap_unless(e.binary(Op.AND, above, e.compare(Predicate.FLT, wide, float_bits(high + 1))))
    return e.cast(op, type, x)


def _saturate(op: CastOp, type: Type, e: Lowerer, x: Node) -> Node:
    return e.intrinsic(f"{op}.sat", x, type=type, also=type)


def _float_family(prefix: str, type: Type) -> dict[str, Lowering]:
    operations: dict[str, Operation] = {
        "add": _inexact(_binary(Op.FADD)),
        "sub": _inexact(_binary(Op.FSUB)),
        "mul": _inexact(_binary(Op.FMUL)),
        "div": _inexact(_binary(Op.FDIV)),
        "min": _inexact(_intrinsic("minimum")),
        "max": _inexact(_intrinsic("maximum")),
        "sqrt": _inexact(_intrinsic("sqrt")),
        "ceil": _inexact(_intrinsic("ceil")),
        "floor": _inexact(_intrinsic("floor")),
        "trunc": _inexact(_intrinsic("trunc")),
        "nearest": _inexact(_intrinsic("roundeven")),
        "eq": _comparison(Predicate.FEQ),
        "ne": _comparison(Predicate.FNE),
        "lt": _comparison(Predicate.FLT),
        "le": _comparison(Predicate.FLE),
        "gt": _comparison(Predicate.FGT),
        "ge": _comparison(Predicate.FGE),
    }
    lowerings = {
        # These three keep a NaN's payload.
        "neg": _on(type, lambda e, x: e.emit(Negate(type, x)), exact=True),
        "abs": _on(type, _intrinsic("fabs"), exact=True),
        "copysign": _on(type, _intrinsic("copysign"), exact=True),
    }
    for name, integer in (("i32", I32), ("i64", I64)):
        for suffix, to, back in (("", CastOp.FPTOSI, CastOp.SITOFP), ("_u", CastOp.FPTOUI, CastOp.UITOFP)):
            operations[f"to_{name}{suffix}"] = partial(_truncate, to, integer)
            operations[f"to_{name}{suffix}_sat"] = partial(_saturate, to, integer)
            lowerings[f"from_{name}{suffix}"] = _on(integer, _cast(back, type))
    lowerings |= {name: _on(type, operation) for name, operation in operations.items()}
    return {prefix + name: lowering for name, lowering in lowerings.items()}


LOWERINGS: dict[str, Lowering] = {
    **_integer_family("", I64),
    **_integer_family("i32.", I32),
    **_float_family("f64.", F64),
    **_float_family("f32.", F32),
    "extend8": _on(I32, partial(_extend, I8)),
    "extend16": _on(I32, partial(_extend, I16)),
    "extend32": _on(I32, lambda e, a: a),
    "extend32_u": _on(I32, Lowerer.unsigned),
    "f32.from_f64": _on(F64, _inexact(_cast(CastOp.FPTRUNC, F32))),
    "f64.from_f32": _on(F32, _inexact(_cast(CastOp.FPEXT, F64))),
}
