"""The instructions that move cells, read the machine's registers, or leave it to the interpreter."""

from __future__ import annotations

from collections.abc import Callable

from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import Lowerer, Lowering, Operand
from jitvm.compiler.ssa.nodes import FALSE, Node
from jitvm.compiler.ssa.types import F32, F64, I1, I64


def _tee(e: Lowerer, operand: Operand, a: Node) -> Node:
    e.set_local(operand, a)
    return a


def _interpreted(e: Lowerer, *_: object) -> None:
    e.leave(Reason.INTERPRETED)


def _probe(updated: Callable[[Lowerer, Node], Node]) -> Lowering:
    return lambda e, operand: e.set_global(operand, updated(e, e.convert(e.global_(operand), I64)))


LOWERINGS: dict[str, Lowering] = {
    "nop": lambda e, _: None,
    "push": lambda e, operand: e.constant(operand, I64),
    "f64.push": lambda e, operand: e.constant(operand, F64),
    "f32.push": lambda e, operand: e.constant(operand, F32),
    "drop": lambda e, _, a: None,
    "dup": lambda e, _, a: (a, a),
    "swap": lambda e, _, a, b: (b, a),
    "over": lambda e, _, a, b: (a, b, a),
    "rot": lambda e, _, a, b, c: (b, c, a),
    "select": lambda e, _, a, b, condition: e.choose(e.convert(condition, I1), a, b),
    "local.get": lambda e, operand: e.local(operand),
    "local.set": lambda e, operand, a: e.set_local(operand, a),
    "local.tee": _tee,
    "global.get": lambda e, operand: e.global_(operand),
    "global.set": lambda e, operand, a: e.set_global(operand, a),
    "halt": _interpreted,
    "trap": lambda e, _: e.trap_unless(FALSE),
    "trap.if": lambda e, _, condition: e.trap_unless(e.negate(e.convert(condition, I1))),
    "frame.get": lambda e, operand: e.frame_cell(operand),
    "frame.set": lambda e, operand, a: e.set_frame_cell(operand, a),
    "frame.size": lambda e, _: e.frame_size(),
    "frame.base": lambda e, _: e.frame_base(),
    "frame.nested": lambda e, _: e.is_nested(),
    "count": lambda e, _: e.sub(e.get(abi.MARK), e.budget()),
    # These look at every frame, and compiled code keeps none.
    "roots": _interpreted,
    "roots.any": _interpreted,
    "probe.visit": _probe(lambda e, old: e.plus(old, 1)),
    "probe.stack": _probe(lambda e, old: e.intrinsic("smax", old, e.convert(e.stack_height(), I64))),
    "probe.depth": _probe(lambda e, old: e.intrinsic("smax", old, e.depth())),
}
