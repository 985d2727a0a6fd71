"""Pure operations. Each gives what its namesake in `interp/numeric.py` does, or guards where that traps."""

from __future__ import annotations

from interp.errors import Trap
from interp.instructions import Op
from interp.numeric import I32, I64, Integers, float_bits
from jitvm.compiler.abi import Reason
from jitvm.compiler.emitter import Emitter
from jitvm.compiler.ssa import FALSE, SELDOM, TRUE, Node, const

PREDICATES = {
    **{"eq": "eq", "ne": "ne", "lt": "slt", "le": "sle", "gt": "sgt", "ge": "sge"},
    **{"lt_u": "ult", "le_u": "ule", "gt_u": "ugt", "ge_u": "uge"},
}
SHIFTS = {"shl": "shl", "shr": "ashr", "shr_u": "lshr"}
DIVISIONS = {"div": "sdiv", "rem": "srem", "rem_checked": "srem", "div_u": "udiv", "rem_u": "urem"}
FLOAT_INTRINSICS = {
    **{"min": "minimum", "max": "maximum", "nearest": "roundeven"},
    **{"sqrt": "sqrt", "ceil": "ceil", "floor": "floor", "trunc": "trunc"},
}


def lower(e: Emitter, op: Op, cells: list[Node]) -> Node:
    name = op.name.rpartition(".")[2]
    if op.compute and "f64" not in (op.takes, op.gives) and all(cell.op == "const" for cell in cells):
        try:
            return const(I64.wrap(int(op.compute(*(cell.data for cell in cells)))))
        except Trap:
            e.leave(Reason.TRAP)
    if op.name.startswith("f64."):
        return _float(e, name, cells)
    if all(cell.type == "i1" for cell in cells) and name in ("and", "or", "xor", "eqz"):
        return e.negate(*cells) if name == "eqz" else e.binary(name, *cells)
    return _integer(e, name, [e.convert(cell, op.takes or "") for cell in cells])


def _integer(e: Emitter, name: str, operands: list[Node]) -> Node:
    a, b = operands[0], operands[-1]
    type = a.type or ""
    width = I32 if type == "i32" else I64
    match name:
        case "add" | "sub" | "mul" | "and" | "or" | "xor":
            return e.binary(name, a, b)
        case "eqz":
            return e.compare("eq", a, 0)
        case _ if name in PREDICATES:
            return e.compare(PREDICATES[name], a, b)
        case _ if name in SHIFTS:
            # LLVM leaves a shift by the width or more undefined.
            count = (
                const(b.data % width.bits, type)
                if b.op == "const"
                else e.binary("and", b, const(width.bits - 1, type))
            )
            return e.binary(SHIFTS[name], a, count)
        case _ if name in DIVISIONS:
            return _divide(e, name, a, b, width)
        case "add_checked" | "sub_checked" | "mul_checked":
            e.guard(_fits(e, name[:3], a, b, width), Reason.TRAP)
            return e.binary(name[:3], a, b)
        case "rotl" | "rotr":
            return e.intrinsic(f"fsh{name[-1]}", a, a, b)
        case "clz" | "ctz":
            return e.intrinsic("ctlz" if name == "clz" else "cttz", a, FALSE)
        case "popcnt":
            return e.intrinsic("ctpop", a)
        case "extend8" | "extend16":
            return e.emit("sext", "i32", e.emit("trunc", f"i{name[6:]}", a))
        case "extend32":
            return a
        case "extend32_u":
            return e.emit("zext", "i64", a)
    raise NotImplementedError(name)


def _divide(e: Emitter, name: str, a: Node, b: Node, width: Integers) -> Node:
    e.guard(e.compare("ne", b, 0), Reason.TRAP)
    # The processor faults on the smallest integer divided by -1, for remainders too.
    if name in ("div", "rem_checked"):
        e.guard(e.either(e.compare("ne", a, width.smallest), e.compare("ne", b, -1)), Reason.TRAP)
    elif name == "rem" and (minus_one := e.compare("eq", b, -1)) is not FALSE:
        b = e.emit("select", b.type, minus_one, const(1, b.type or ""), b, data=SELDOM)
    return e.binary(DIVISIONS[name], a, b)


def _fits(e: Emitter, name: str, a: Node, b: Node, width: Integers) -> Node:
    if b.op == "const" and name != "mul":
        # As a comparison, a counter's check can be hoisted out of its loop.
        change = b.data if name == "add" else -b.data
        if change == 0:
            return TRUE
        return (
            e.compare("sle", a, width.largest - change)
            if change > 0
            else e.compare("sge", a, width.smallest - change)
        )
    pair = f"{{{a.type}, i1}}"
    both = e.emit(
        "pure",
        pair,
        a,
        b,
        data=f"call {{{pair}}} @llvm.s{name}.with.overflow.{a.type}({a.type} {{0}}, {a.type} {{1}})",
    )
    return e.negate(e.emit("pure", "i1", both, data=f"extractvalue {{{pair}}} {{0}}, 1"))


def _float(e: Emitter, name: str, cells: list[Node]) -> Node:
    if name.startswith("from_"):
        return e.emit("uitofp" if name.endswith("_u") else "sitofp", "double", e.convert(cells[0], name[5:8]))
    if name in ("neg", "abs", "copysign"):
        exact = [e.convert(cell, "exact") for cell in cells]
        if name == "neg":
            return e.emit("fneg", "double", *exact)
        return e.intrinsic("fabs" if name == "abs" else name, *exact)
    operands = [e.convert(cell, "double") for cell in cells]
    if name.startswith("to_"):
        return _truncate(e, operands[0], name[3:6], signed="_u" not in name, saturate=name.endswith("_sat"))
    if name in PREDICATES:
        return e.emit("fcmp une" if name == "ne" else f"fcmp o{name}", "i1", *operands)
    if name in FLOAT_INTRINSICS:
        return raw(e.intrinsic(FLOAT_INTRINSICS[name], *operands))
    return raw(e.binary(f"f{name}", *operands))


def raw(value: Node) -> Node:
    """Mark a float whose NaN may have any sign and payload, until `convert` makes it canonical."""
    value.raw = True
    return value


def _truncate(e: Emitter, x: Node, type: str, signed: bool, saturate: bool) -> Node:
    cast = "fptosi" if signed else "fptoui"
    if saturate:
        return e.call(f"llvm.{cast}.sat.{type}.f64", type, x, op="pure")
    low, high = (I32 if type == "i32" else I64).range(signed)
    # The float nearest to -2**63 - 1 is -2**63 itself, which does convert.
    above = "fcmp oge" if float(low - 1) == low else "fcmp ogt"
    e.guard(e.emit(above, "i1", x, const(float_bits(low - 1), "double")), Reason.TRAP)
    e.guard(e.emit("fcmp olt", "i1", x, const(float_bits(high + 1), "double")), Reason.TRAP)
    return e.emit(cast, type, x)
