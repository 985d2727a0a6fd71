"""Loads, stores and the other instructions on memories. Every access is guarded first."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from interp.state import MEMORY_ROOM, READABLE, WRITABLE
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.arithmetic import raw
from jitvm.compiler.lowerings.lowerer import Lowerer, Lowering, Memory, Operand
from jitvm.compiler.ssa.nodes import FALSE, CastOp, Const, Node, Op, Predicate
from jitvm.compiler.ssa.types import F32, F64, I8, I16, I32, I64, VOID, Type

# A fill or copy no longer than this takes about as long as any other instruction.
SHORT_COPY = 256
# How far `hurry` may overdraw the budget, some 8 MiB of copying, before the clock must be read.
MAX_OVERDRAFT = abi.TICK

Conversion = Callable[[Lowerer, Node], Node]


def _pointer(e: Lowerer, operand: Operand, at: bool, access: int, address: Node, width: int) -> Node:
    memory = e.memory(operand)
    checked = e.checked_address(memory, access, address, e.offset(operand) if at else None, width)
    return e.at(memory.start(), checked)


def _load(stored: Type, to_cell: Conversion, at: bool, e: Lowerer, operand: Operand, address: Node) -> Node:
    pointer = _pointer(e, operand, at, READABLE, address, stored.bytes)
    return to_cell(e, e.load(stored, pointer, e.memory(operand).area, align=1))


def _store(
    width: int, from_cell: Conversion, at: bool, e: Lowerer, operand: Operand, address: Node, cell: Node
) -> None:
    pointer = _pointer(e, operand, at, WRITABLE, address, width)
    e.store(from_cell(e, cell), pointer, e.memory(operand).area, align=1)
    e.side_effect()


def _widen(op: CastOp, type: Type) -> Conversion:
    return lambda e, value: e.cast(op, type, value)


def _narrow(type: Type) -> Conversion:
    return lambda e, cell: e.cast(CastOp.TRUNC, type, e.convert(cell, I32))


def _bits(integer: Type, float: Type) -> Conversion:
    """A float is stored from its own register."""
    return lambda e, cell: e.convert(cell, float if cell.type is float else integer, exact=True)


def _rounded(e: Lowerer, cell: Node) -> Node:
    return e.convert(raw(e.cast(CastOp.FPTRUNC, F32, e.convert(cell, F64))), F32, exact=True)


_LOADS: dict[str, tuple[Type, Conversion]] = {
    "load": (I64, lambda e, value: value),
    "load32": (I32, lambda e, value: value),
    "load32_u": (I32, _widen(CastOp.ZEXT, I64)),
    "load16": (I16, _widen(CastOp.SEXT, I32)),
    "load16_u": (I16, _widen(CastOp.ZEXT, I32)),
    "load8": (I8, _widen(CastOp.SEXT, I32)),
    "load8_u": (I8, _widen(CastOp.ZEXT, I32)),
    "f64.load": (F64, lambda e, value: value),
}
_STORES: dict[str, tuple[int, Conversion]] = {
    "store": (8, _bits(I64, F64)),
    "store32": (4, _bits(I32, F32)),
    "store16": (2, _narrow(I16)),
    "store8": (1, _narrow(I8)),
    "f64.store": (8, lambda e, cell: e.convert(cell, F64, exact=True)),
}


def _index(shift: int, e: Lowerer, operand: Operand, index: Node) -> Node:
    return e.element_address(e.memory(operand), index, shift)


def _is_short(length: Node) -> bool:
    return isinstance(length, Const) and 0 <= length.value <= SHORT_COPY


def span(e: Lowerer, memory: Memory, access: int, address: Node, length: Node) -> Node:
    """A pointer to `length` bytes, which is an i64."""
    address, size = e.convert(address, I64), memory.size(access)
    fits = e.compare(Predicate.ULE, length, size)
    e.trap_unless(e.binary(Op.AND, fits, e.compare(Predicate.ULE, address, e.sub(size, length))))
    return e.at(memory.start(), address)


def before_bulk(e: Lowerer, length: Node) -> Node:
    length = e.convert(length, I64)
    if not _is_short(length):
        e.guard(e.compare(Predicate.SGE, e.budget(), -MAX_OVERDRAFT), Reason.BUDGET)
    return length


def after_bulk(e: Lowerer, length: Node) -> None:
    e.side_effect()
    if not _is_short(length):
        e.hurry(e.binary(Op.LSHR, length, 3))


def _fill(e: Lowerer, operand: Operand, address: Node, byte: Node, length: Node) -> None:
    memory, length = e.memory(operand), before_bulk(e, length)
    target = span(e, memory, WRITABLE, address, length)
    e.call("llvm.memset.p0.i64", VOID, target, _narrow(I8)(e, byte), length, FALSE, area=memory.area)
    after_bulk(e, length)


def _copy(e: Lowerer, operand: Operand, to: Node, origin: Node, length: Node) -> None:
    length, written, read = before_bulk(e, length), e.memory(operand), e.memory(operand, second=True)
    source, target = span(e, read, READABLE, origin, length), span(e, written, WRITABLE, to, length)
    area = written.area if written.area == read.area else None
    e.call("llvm.memmove.p0.p0.i64", VOID, target, source, length, FALSE, area=area)
    after_bulk(e, length)


def _room(e: Lowerer, operand: Operand) -> Node:
    memory = e.memory(operand)
    own = e.intrinsic("usub.sat", memory.maximum(), memory.size(READABLE))  # a bound buffer's maximum is 0
    return e.intrinsic("smin", own, e.get(MEMORY_ROOM))


def _grow(e: Lowerer, operand: Operand, extra: Node) -> None:
    memory, extra = e.memory(operand), e.convert(extra, I64)
    e.trap_unless(e.compare(Predicate.ULE, extra, _room(e, operand)))
    e.set(MEMORY_ROOM, e.sub(e.get(MEMORY_ROOM), extra))
    grown = e.add(memory.size(READABLE), extra)
    memory.resize(grown)
    e.call("jitvm_grown", VOID, memory.start(), grown, extra)
    e.side_effect()


LOWERINGS: dict[str, Lowering] = {
    **{name + ".at" * at: partial(_load, *how, at) for name, how in _LOADS.items() for at in (False, True)},
    **{name + ".at" * at: partial(_store, *how, at) for name, how in _STORES.items() for at in (False, True)},
    "f32.load": partial(_load, F32, lambda e, value: raw(e.cast(CastOp.FPEXT, F64, value)), False),
    "f32.store": partial(_store, 4, _rounded, False),
    "index8": partial(_index, 0),
    "index16": partial(_index, 1),
    "index32": partial(_index, 2),
    "index": partial(_index, 3),
    "memory.fill": _fill,
    "memory.copy": _copy,
    "memory.size": lambda e, operand: e.memory(operand).size(READABLE),
    "memory.room": _room,
    "memory.grow": _grow,
}
