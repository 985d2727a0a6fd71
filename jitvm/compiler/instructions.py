"""Translating an instruction that goes on to the next: the counterpart of the interpreter's cases."""

from __future__ import annotations

from typing import Any

from interp.instructions import INDEX_SHIFTS, OPS
from interp.state import DEPTH, FLOOR, global_cell
from jitvm.compiler import abi, memory, operations, outside
from jitvm.compiler.abi import Reason
from jitvm.compiler.emitter import Emitter
from jitvm.compiler.region import INTERPRETED_ONLY
from jitvm.compiler.ssa import Node, const, distance


def translate(e: Emitter, name: str, operand: Any) -> None:
    op, values = OPS[name], e.values
    cells = e.pop(op.pops)
    instruction: list[Any] = [name, *cells]
    match instruction:
        case _ if name in INTERPRETED_ONLY and name != "trap":
            e.leave(Reason.INTERPRETED)
        case _ if op.compute:
            e.push(operations.lower(e, op, cells))
        case ["local.get"]:
            e.push(values.locals[operand])
        case "local.set", a:
            values.locals[operand] = a
        case "local.tee", a:
            values.locals[operand] = a
            e.push(a)
        case ["push"]:
            e.push(const(operand))
        case ["f64.push"]:
            e.push(const(operand, "double"))
        case ["global.get"]:
            e.push(e.variable(global_cell(e.program, operand), e.unit.cell_type))
        case "global.set", a:
            e.assign(global_cell(e.program, operand), a)
        case "nop" | "drop", *_:
            pass
        case "dup", a:
            e.push(a, a)
        case "swap", a, b:
            e.push(b, a)
        case "over", a, b:
            e.push(a, b, a)
        case "rot", a, b, c:
            e.push(b, c, a)
        case "select", a, b, condition:
            e.push(_select(e, e.convert(condition, "i1"), a, b))
        case "trap.if", condition:
            e.guard(e.negate(e.convert(condition, "i1")), Reason.TRAP)
        case ["trap"]:
            e.leave(Reason.TRAP)
        case "frame.get" | "frame.set", *_:
            _frame_cell(e, operand, cells)
        case ["frame.size"]:
            known = distance(e.height(), values.frame.base)
            e.push(
                _small(e, e.binary("sub", e.height(), values.frame.base)) if known is None else const(known)
            )
        case ["frame.base"]:
            e.push(_small(e, values.frame.base))
        case ["frame.nested"] if values.frame.routine.function is not None:
            e.push(const(1))
        case ["frame.nested"]:
            depth, floor = e.fixed(DEPTH, invariant=False), e.fixed(FLOOR, invariant=False)
            e.push(e.compare("sgt", depth, e.plus(floor, 1)))
        case ["count"]:
            e.push(e.binary("sub", e.get(abi.MARK), e.budget()))
        case _, address if op.layout:
            e.push(memory.load(e, op, operand, address))
        case _, address, a if op.layout:
            memory.store(e, op, operand, address, a)
        case "memory.fill", address, byte, length:
            memory.fill(e, operand, address, byte, length)
        case "memory.copy", target, source, length:
            memory.copy(e, operand, target, source, length)
        case _, index if name in INDEX_SHIFTS:
            index, shift = e.convert(index, "i64"), const(INDEX_SHIFTS[name])
            e.guard(e.compare("ult", index, e.binary("lshr", memory.size(e, operand), shift)), Reason.TRAP)
            e.push(e.binary("shl", index, shift))
        case ["memory.size"]:
            e.push(memory.size(e, operand))
        case ["memory.room"]:
            e.push(memory.room(e, operand))
        case "memory.grow", extra:
            memory.grow(e, operand, extra)
        case ["call.host"]:
            outside.call_host(e, operand)
        case _ if op.group == "Output":
            outside.write(e, name, operand, cells)
        case _ if op.group == "Input":
            outside.read(e, name)
        case ["probe.visit" | "probe.stack" | "probe.depth"]:
            _probe(e, name, global_cell(e.program, operand))
        case _:
            raise NotImplementedError(name)


def _small(e: Emitter, height: Node) -> Node:
    return e.convert(height, "i32")  # a stack has at most 2**30 cells


def _select(e: Emitter, condition: Node, a: Node, b: Node) -> Node:
    # A phi, not a `select`, since the two cells' types may not be known yet. LLVM makes it one.
    if condition.op == "const":
        return a if condition.data else b
    joined = e.new_block("selected")
    for side in e.fork(condition, "first second", (1, 1)):
        e.block = side
        e.jump(joined)
    e.block = joined
    return joined.phi(None, [a, b])


def _frame_cell(e: Emitter, index: int, stored: list[Node]) -> None:
    values = e.values
    position = e.plus(values.frame.base, index)
    cached = distance(position, values.sp)
    if cached is not None and cached >= len(values.cells):
        e.leave(Reason.TRAP)
    if cached is not None and cached >= 0:
        if stored:
            values.cells[cached] = stored[0]
        else:
            e.push(values.cells[cached])
        return
    e.guard(e.compare("slt", position, e.height()), Reason.TRAP)
    e.spill()
    if stored:
        e.store(e.convert(stored[0], "i64"), e.slot(position), "stack")
        e.side_effect()
    else:
        e.push(e.load(e.unit.cell_type, e.slot(position), "stack"))


def _probe(e: Emitter, name: str, cell: int) -> None:
    old = e.get(cell)
    if name == "probe.visit":
        e.set(cell, e.plus(old, 1))
    elif name == "probe.stack":
        e.set(cell, e.intrinsic("smax", old, e.height()))
    else:
        depth = e.binary("sub", e.get(abi.DEPTH_MARK), e.plus(e.room, -e.values.frame.level))
        e.set(cell, e.intrinsic("smax", old, depth))
    e.side_effect()
