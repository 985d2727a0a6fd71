"""The handlers that jump, call and return, and those that stop. They fill the profile as they go."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from interp import state as machine
from interp.instructions import ASKS_HOST
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa.nodes import (
    FRAMES,
    STACK,
    TABLES,
    Area,
    CastOp,
    Const,
    Named,
    Node,
    Op,
    Predicate,
    Return,
)
from jitvm.compiler.ssa.types import F64, I1, I16, I32, I64, PTR, VOID
from jitvm.compiler.threaded import layout
from jitvm.compiler.threaded.handler import DECLINED, SLOTS, STALLED, Handler, Registers
from jitvm.compiler.threaded.layout import OPERAND, REST, SLOT, UPPER

ENTRY, LOOPED = "jitvm_threaded", "looped"
COUNTS = Area("counts")
EVEN = (1, 1)


def _count(h: Handler, counts: Node, index: Node | int) -> None:
    pointer = h.element(counts, index)
    h.store(h.plus(h.load(I64, pointer, COUNTS), 1), pointer, COUNTS)


def _pc(h: Handler, slot: Node) -> Node:
    return h.binary(
        Op.LSHR, h.sub(h.cast(CastOp.PTRTOINT, I64, slot), h.get(abi.SLOTS)), SLOT.bit_length() - 1
    )


def _slot(h: Handler, pc: Node) -> Node:
    return h.at(h.get(abi.SLOTS, PTR), h.binary(Op.MUL, pc, SLOT))


def _write_back(h: Handler, registers: Registers, pc: Node) -> None:
    h.store(registers.top, h.cell(h.plus(registers.sp, -1)), STACK)
    h.set(machine.SP, registers.sp)
    h.store(pc, h.element(registers.record, machine.PC), FRAMES)


def _stop(h: Handler, budget: Node, reason: Reason) -> None:
    """Hand over to the reference interpreter. The state has been written back."""
    h.set(machine.COUNT, h.sub(h.get(abi.MARK), budget))
    h.set(abi.REASON, Const(reason))
    h.end(Return(VOID, Const(abi.UNWINDING)))


def _next(h: Handler) -> None:
    h.arrive(h.registers(h.at(h.slot, SLOT)))


def _until_sample(h: Handler, budget: Node) -> Node:
    """Cut a budget so that it ends where the next sample is due, however brief each stay here is."""
    mark = h.get(abi.MARK)
    due = h.intrinsic("smin", mark, h.add(h.get(abi.SAMPLE_DUE), h.get(abi.COMPILED_COUNT)))
    h.set(abi.MARK, due)
    return h.sub(budget, h.sub(mark, due))


def _arrive_hot(h: Handler, registers: Registers, pc: Node) -> None:
    """At a loop's header or a function's entry, compiled code may take the frame over."""
    _count(h, h.get(abi.HEAT, PTR), pc)
    with h.unless(h.compare(Predicate.EQ, h.load(I64, h.element(h.get(abi.ENTRIES, PTR), pc), TABLES), 0)):
        _write_back(h, registers, pc)
        h.end(Return(VOID, registers.budget))
    h.arrive(registers)


# The handlers that no slot names.


def _enter(h: Handler) -> None:
    h.set(abi.SLOTS, h.load(I64, h.element(h.get(abi.TABLES, PTR), abi.SLOTS_AT), TABLES))
    h.record = h.element(h.get(abi.FRAMES, PTR), h.get(machine.FP))
    h.given = h.given._replace(stack=h.get(abi.STACK, PTR), anchor=Named(f"@{ENTRY}", PTR))
    h.sp, h.cells, h.left = h.get(machine.SP), [], _until_sample(h, h.left)
    h.arrive(h.registers(_slot(h, h.header(machine.PC))))


def _declined(h: Handler) -> None:
    _write_back(h, h.given, _pc(h, h.slot))
    _stop(h, h.add(h.left, h.field(h.slot, REST, I16)), Reason.INTERPRETED)


def _stalled(h: Handler) -> None:
    """A run could not be started: find out why."""
    _write_back(h, h.given, _pc(h, h.slot))
    decoded, room = h.stack_room(h.given)
    with h.unless(h.compare(Predicate.SGE, decoded, 0), EVEN):
        with h.unless(h.call("jitvm_serve", I1, h.state, Const(abi.DECODE_SERVICE))):
            _stop(h, h.left, Reason.HOST)
        h.arrive(h.given)
    with h.unless(h.compare(Predicate.SGE, room, 0)):
        _stop(h, h.left, Reason.LIMIT)
    budget = h.call("jitvm_tick", I64, h.state, h.left, h.field(h.slot, REST, I16), h.record)
    with h.unless(h.compare(Predicate.SGE, budget, 0)):
        _stop(h, h.left, Reason.BUDGET)
    h.arrive(h.given._replace(budget=_until_sample(h, budget)))


SUPPORT: dict[str, Callable[[Handler], None]] = {
    ENTRY: _enter,
    DECLINED: _declined,
    STALLED: _stalled,
    LOOPED: lambda h: _arrive_hot(h, h.given, _pc(h, h.slot)),
}


# Jumps.


def _go(h: Handler, registers: Registers, offset: Node) -> None:
    registers = registers._replace(ip=h.at(h.slot, offset))
    with h.unless(h.compare(Predicate.SGT, offset, 0), EVEN):
        h.tail_call(LOOPED, registers)
    h.arrive(registers)


def _jump(h: Handler) -> None:
    _go(h, h.registers(h.slot), h.field(h.slot, OPERAND, I32, signed=True))


def _branch(on_true: bool, h: Handler) -> None:
    condition, pc = h.convert(h.pop(1)[0], I1), h.field(h.slot, UPPER, I32)
    onward = h.registers(h.at(h.slot, SLOT))
    with h.unless(condition if on_true else h.negate(condition), EVEN):
        _count(h, h.get(abi.FALLEN, PTR), pc)
        h.arrive(onward)
    _count(h, h.get(abi.TAKEN, PTR), pc)
    _go(h, onward, h.field(h.slot, OPERAND, I32, signed=True))


def _switch(h: Handler) -> None:
    case = h.intrinsic("umin", h.pop(1)[0], h.field(h.slot, UPPER, I32))
    row = h.element(h.table(h.slot), h.binary(Op.SHL, case, 1))
    _count(h, row, 1)
    _go(h, h.registers(h.slot), h.load(I64, row, SLOTS))


# Calls.


def _observe(h: Handler, table: Node, key: Node) -> None:
    """Count a key in its place if that is free or its own, and else among the others."""
    own = h.element(table, h.plus(h.binary(Op.SHL, h.binary(Op.AND, key, layout.OBSERVED - 1), 1), 2))
    free = h.compare(Predicate.EQ, h.load(I64, h.element(own, 1), COUNTS), 0)
    kept = h.select(free, key, h.load(I64, own, COUNTS))
    h.store(kept, own, COUNTS)
    _count(h, h.select(h.compare(Predicate.EQ, kept, key), own, table), 1)


def _call(op: str, h: Handler) -> None:
    def described(field: int) -> Node:
        return h.load(I64, h.element(row, field), TABLES)

    table, key = h.table(h.slot), h.pop(1)[0] if op in ("call.indirect", "call.frame") else None
    function = h.field(h.slot, OPERAND, I32)
    if key:
        function = key if op == "call.indirect" else h.load(I64, table, SLOTS)
    if op == "call.indirect":
        h.trap_unless(
            h.compare(
                Predicate.ULT,
                function,
                h.load(I64, h.element(h.get(abi.TABLES, PTR), abi.FUNCTION_COUNT), TABLES),
            )
        )
    row = h.element(h.get(abi.FUNCTIONS, PTR), h.binary(Op.MUL, function, abi.FUNCTION_ROW))
    if op == "call.indirect":
        h.trap_unless(h.compare(Predicate.EQ, described(abi.SIGNATURE), h.load(I64, table, SLOTS)))
    arity = h.binary(Op.AND, described(abi.SIGNATURE), (1 << 32) - 1)
    base = first = h.sub(h.spill(), arity)
    if op == "call.shared":
        base = h.frame_base()
    elif key and op == "call.frame":
        h.trap_unless(h.compare(Predicate.ULE, key, h.sub(first, h.frame_base())))
        base = h.sub(first, key)
    h.trap_unless(h.compare(Predicate.SLT, h.depth(), h.get(abi.DEPTH_LIMIT)))
    if key:
        _observe(h, table, key)
    pc, entry = h.field(h.slot, UPPER, I32), described(abi.ENTRY)
    _count(h, h.get(abi.TAKEN, PTR), pc)
    h.store(h.plus(pc, 1), h.element(h.record, machine.PC), FRAMES)
    if op in ("call", "call.indirect"):
        interpreted = h.cast(CastOp.PTRTOINT, I64, Named("@jitvm_interpret", PTR))
        with h.unless(h.compare(Predicate.EQ, described(abi.CODE), interpreted), EVEN):
            _call_compiled(h, function, first, arity)
    size = described(abi.FRAME_SIZE)
    h.record = h.element(h.record, size)
    for start, stop in ((Const(0), arity), (arity, h.plus(size, -machine.HEADER))):
        with h.repeat(start, stop) as n:
            cell = h.load(I64, h.cell(h.add(first, n)), STACK) if stop is arity else Const(0)
            h.store(cell, h.element(h.record, h.sub(Const(machine.LOCAL), n)), FRAMES)
    for field, value in ((machine.SIZE, size), (machine.FUNCTION, function), (machine.BASE, base)):
        h.store(value, h.element(h.record, field), FRAMES)
    h.set(machine.FP, h.add(h.get(machine.FP), size))
    h.set(machine.DEPTH, h.plus(h.depth(), 1))
    h.sp, h.cells = first, []
    _arrive_hot(h, h.registers(_slot(h, entry)), entry)


def _call_compiled(h: Handler, function: Node, first: Node, arity: Node) -> None:
    with h.repeat(Const(0), arity) as n:
        h.set(h.plus(n, abi.ARGUMENTS), h.load(I64, h.cell(h.add(first, n)), STACK))
    paid, h.left = h.left, h.call("jitvm_invoke", I64, h.state, h.left, function, first)
    with h.unless(h.compare(Predicate.NE, h.left, abi.UNWINDING)):
        h.end(Return(VOID, h.left))
    h.sp, h.cells, h.left = h.get(machine.SP), [], _until_sample(h, h.left)
    _next(h)
    h.left = paid


def _return(kept: str, h: Handler) -> None:
    if kept == layout.RETURN_ONE:
        h.cells, h.sp = h.pop(1), h.frame_base()
    elif kept == "ret":
        _move_down(h, h.field(h.slot, OPERAND, I64), h.frame_base())
    size, depth = h.header(machine.SIZE), h.plus(h.depth(), -1)
    h.set(machine.FP, h.sub(h.get(machine.FP), size))
    h.set(machine.DEPTH, depth)
    h.record = h.element(h.record, h.sub(Const(0), size))
    registers = h.registers(h.slot)
    with h.unless(h.compare(Predicate.NE, depth, h.get(abi.RETURN_DEPTH)), (8, 1)):
        h.store(registers.top, h.cell(h.plus(registers.sp, -1)), STACK)
        h.set(machine.SP, registers.sp)
        h.end(Return(VOID, h.left))
    h.arrive(registers._replace(ip=_slot(h, h.header(machine.PC))))


def _move_down(h: Handler, count: Node, to: Node) -> None:
    """Make the top `count` cells lie from `to`, and be the top."""
    first = h.sub(h.spill(), count)
    with h.repeat(Const(0), count) as n:
        h.store(h.load(I64, h.cell(h.add(first, n)), STACK), h.cell(h.add(to, n)), STACK)
    h.sp = h.add(to, count)


def _slide(h: Handler) -> None:
    kept = h.field(h.slot, OPERAND, I32)
    _move_down(h, kept, h.sub(h.sub(h.stack_height(), kept), h.field(h.slot, UPPER, I32)))
    h.dispatch(h.registers(h.at(h.slot, SLOT)))


def _call_host(h: Handler) -> None:
    # The checker runs these once, in the reference interpreter, between two slices.
    h.guard(h.compare(Predicate.EQ, h.get(abi.CHECKED), 0), Reason.HOST)
    _write_back(h, h.given, _pc(h, h.slot))
    service, arguments = h.field(h.slot, OPERAND, I16), h.field(h.slot, OPERAND + 2, I16)
    succeeded = h.call("jitvm_threaded_host", I1, h.state, service, h.left, arguments)
    h.left = Const(0)
    with h.unless(succeeded):
        _stop(h, h.left, Reason.HOST)
    h.sp, h.cells = h.add(h.sub(h.given.sp, arguments), h.field(h.slot, UPPER, I16)), []
    _next(h)


def _call_pure(arity: int, h: Handler) -> None:
    function = h.load(PTR, h.element(h.get(abi.C_FUNCTIONS, PTR), h.field(h.slot, OPERAND, I64)), TABLES)
    result = h.call(function, F64, *(h.convert(cell, F64) for cell in h.pop(arity)))
    h.cells.append(result)
    _next(h)


CONTROL: dict[str, Callable[[Handler], None]] = {
    layout.DECLINE: _declined,
    "jump": _jump,
    "jz": partial(_branch, False),
    "jnz": partial(_branch, True),
    "switch": _switch,
    **{op: partial(_call, op) for op in ("call", "call.indirect", "call.frame", "call.shared")},
    **{kept: partial(_return, kept) for kept in ("ret", "ret.all", layout.RETURN_ONE)},
    "slide": _slide,
    **dict.fromkeys(ASKS_HOST, _call_host),
    layout.PURE_UNARY: partial(_call_pure, 1),
    layout.PURE_BINARY: partial(_call_pure, 2),
}
