"""Output, which the runtime's writers add to the buffer. If one cannot, it writes nothing."""

from __future__ import annotations

from functools import partial

from interp.state import READABLE
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import Lowerer, Lowering, Operand
from jitvm.compiler.lowerings.memory import after_bulk, before_bulk, span
from jitvm.compiler.ssa.nodes import STATE, Area, Const, Node
from jitvm.compiler.ssa.types import F64, I1, I64


def _write(e: Lowerer, writer: str, *arguments: Node, area: Area | None = STATE) -> None:
    e.guard(e.call(writer, I1, e.state, *arguments, area=area), Reason.OUTPUT)
    e.side_effect()


def _integer(newlines: int, e: Lowerer, _: Operand, a: Node) -> None:
    _write(e, "jitvm_write_integer", e.convert(a, I64), Const(newlines))


def _float(newlines: int, e: Lowerer, _: Operand, x: Node) -> None:
    _write(e, "jitvm_write_float", e.convert(x, F64), Const(newlines))
    e.hurry(Const(abi.TICK >> 10))


def _text(e: Lowerer, operand: Operand) -> None:
    text, length = e.text(operand)
    _write(e, "jitvm_write", text, length)
    after_bulk(e, length)


def _memory(e: Lowerer, operand: Operand, address: Node, length: Node) -> None:
    length = before_bulk(e, length)
    _write(e, "jitvm_write", span(e, e.memory(operand), READABLE, address, length), length, area=None)
    after_bulk(e, length)


LOWERINGS: dict[str, Lowering] = {
    "print": partial(_integer, 1),
    "write": partial(_integer, 0),
    "f64.print": partial(_float, 1),
    "f64.write": partial(_float, 0),
    "write.byte": lambda e, _, a: _write(e, "jitvm_write_byte", e.convert(a, I64)),
    "write.text": _text,
    "write.memory": _memory,
}
