"""Loads, stores and the other instructions on memories. Every access is guarded first."""

from __future__ import annotations

import struct

from interp.instructions import Op
from interp.numeric import CANONICAL_NAN_32
from interp.state import ADDRESS, MEMORY_ROOM, READABLE, WRITABLE, memory_cell
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.bounds import Access, in_bounds
from jitvm.compiler.emitter import Emitter
from jitvm.compiler.operations import raw
from jitvm.compiler.ssa import Node, const

# A fill or copy no longer than this takes about as long as any other instruction.
SHORT_COPY = 256
# How far `hurry` may overdraw the budget, some 8 MiB of copying, before the clock must be read.
MAX_OVERDRAFT = abi.TICK


def size(e: Emitter, memory: int, access: int = READABLE) -> Node:
    declared = e.program.memories[memory]
    if declared.external:
        return e.fixed(memory_cell(memory, access))
    if declared.maximum == declared.size:
        return const(declared.size)
    return e.convert(e.variable(memory_cell(memory, READABLE), "i64"), "i64")


def _area(e: Emitter, memory: int) -> str:
    # The host may bind one buffer to several names; a program's own memories overlap nothing.
    return "bound" if e.program.memories[memory].external else f"memory{memory}"


def _pointer(e: Emitter, memory: int, address: Node) -> Node:
    return e.element(e.fixed(memory_cell(memory, ADDRESS), "ptr"), address, "i8")


def _checked(e: Emitter, memory: int, address: Node, width: int, access: int) -> Node:
    address = e.convert(address, "i64")
    least = e.program.memories[memory].size
    if not (address.op == "const" and 0 <= address.data <= least - width):
        wanted = Access(address, width, size(e, memory, access), least, e.unit.plan.addresses_wrap)
        e.guard(in_bounds(e, wanted), Reason.TRAP)
    return _pointer(e, memory, address)


def span(e: Emitter, memory: int, address: Node, length: Node, access: int = READABLE) -> Node:
    """A pointer to `length` bytes, which is an i64."""
    address, limit = e.convert(address, "i64"), size(e, memory, access)
    e.guard(e.compare("sge", e.values.budget, -MAX_OVERDRAFT), Reason.BUDGET)
    e.guard(e.compare("ule", length, limit), Reason.TRAP)
    e.guard(e.compare("ule", address, e.binary("sub", limit, length)), Reason.TRAP)
    return _pointer(e, memory, address)


def load(e: Emitter, op: Op, memory: int, address: Node) -> Node:
    width = struct.calcsize(op.layout)
    pointer = _checked(e, memory, address, width, READABLE)
    stored = {"f64.load": "double", "f32.load": "float"}.get(op.name, f"i{8 * width}")
    value = e.load(stored, pointer, _area(e, memory), align=1)
    if stored == "float":
        return raw(e.emit("pure", "double", value, data="fpext float {0} to double"))
    if stored in ("double", op.gives):
        return value
    return e.emit("zext" if op.name.endswith("_u") else "sext", op.gives, value)


def store(e: Emitter, op: Op, memory: int, address: Node, cell: Node) -> None:
    width = struct.calcsize(op.layout)
    pointer = _checked(e, memory, address, width, WRITABLE)
    if op.name == "f32.store":
        single = e.emit("pure", "float", e.convert(cell, "double"), data="fptrunc double {0} to float")
        bits = e.emit("bitcast", "i32", single)
        value = e.select(e.emit("fcmp uno", "i1", single, single), const(CANONICAL_NAN_32, "i32"), bits)
    elif width == 8:
        value = e.convert(cell, "exact" if op.name == "f64.store" or cell.type == "double" else "i64")
    else:
        value = e.convert(cell, "i32")
        value = value if width == 4 else e.emit("trunc", f"i{8 * width}", value)
    e.store(value, pointer, _area(e, memory), align=1)
    e.side_effect()


def fill(e: Emitter, memory: int, address: Node, byte: Node, length: Node) -> None:
    length = e.convert(length, "i64")
    target = span(e, memory, address, length, WRITABLE)
    low = e.emit("trunc", "i8", e.convert(byte, "i32"))
    e.call(
        "llvm.memset.p0.i64",
        "void",
        target,
        low,
        length,
        const(0, "i1"),
        suffix=f", !tbaa !<{_area(e, memory)}>",
    )
    after_bulk(e, length)


def copy(e: Emitter, memories: tuple[int, int], to: Node, origin: Node, length: Node) -> None:
    length = e.convert(length, "i64")
    source = span(e, memories[1], origin, length)
    target = span(e, memories[0], to, length, WRITABLE)
    e.call("llvm.memmove.p0.p0.i64", "void", target, source, length, const(0, "i1"))
    after_bulk(e, length)


def after_bulk(e: Emitter, length: Node) -> None:
    e.side_effect()
    if not (length.op == "const" and length.data <= SHORT_COPY):
        hurry(e, e.binary("lshr", length, const(3)))


def hurry(e: Emitter, ticks: Node) -> None:
    """After slow work, bring the next look at the clock nearer. The count stays as it is."""
    e.set(abi.MARK, e.binary("sub", e.get(abi.MARK), ticks))
    e.values.budget = e.binary("sub", e.values.budget, ticks)
    e.side_effect()
    e.rebudgeted += 1


def room(e: Emitter, memory: int) -> Node:
    declared = e.program.memories[memory]
    if declared.maximum == declared.size:
        return const(0)
    return e.intrinsic("smin", e.binary("sub", const(declared.maximum), size(e, memory)), e.get(MEMORY_ROOM))


def grow(e: Emitter, memory: int, extra: Node) -> None:
    extra, declared = e.convert(extra, "i64"), e.program.memories[memory]
    e.guard(e.compare("ule", extra, room(e, memory)), Reason.TRAP)
    if declared.maximum > declared.size:
        grown = e.binary("add", size(e, memory), extra)
        e.set(MEMORY_ROOM, e.binary("sub", e.get(MEMORY_ROOM), extra))
        e.set(memory_cell(memory, WRITABLE), grown)
        e.assign(memory_cell(memory, READABLE), grown)
        e.side_effect()
