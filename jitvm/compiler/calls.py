"""Calls and returns.

A native function takes the state, the budget, the room for frames and the height of the stack, then
its base if that is not implied, its arguments, and the caller's cells that it touches. It returns
the budget and its cells, or the new height if they are in memory. Frames are written nowhere unless
an exit is taken: then each function writes its own and returns UNWINDING to make its caller do so.
"""

from __future__ import annotations

from collections.abc import Callable

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi
from jitvm.compiler.abi import MAX_INLINE_DEPTH, Reason
from jitvm.compiler.emitter import DeadEnd, Emitter, Unit
from jitvm.compiler.region import Routine
from jitvm.compiler.ssa import Node, const, distance
from jitvm.compiler.state import Arrival, Caller, Frame, Values

# Sizes in instructions.
ALWAYS_INLINED = 40
INLINED_IF_HOT = 200
MAX_INLINED = 1200  # into one function
RECURSIVE_INLINED = 60
RECURSIVE_LEVELS = 2

Walker = Callable[[Emitter], list[Arrival]]


def return_type(unit: Unit, routine: Routine) -> str:
    results = ["i64"] if routine.in_memory else [unit.cell_type] * routine.gives
    return "{" + ", ".join(["i64", *results]) + "}"


def open_frame(e: Emitter, frame: Frame, budget: Node, arguments: list[Node], taken: list[Node]) -> Values:
    values = Values(frame, frame.floor, budget)
    values.cells = taken
    for n in members(e.program.flow.live(frame.routine.entry)):
        values.locals[n] = arguments[n] if n < len(arguments) else const(0)
    return values


def call(e: Emitter, callee: Routine, walk: Walker) -> None:
    """Call or inline. A `call.indirect` has had its function number popped."""
    op = e.program.code[e.pc].op
    moved = e.convert(e.pop(1)[0], "i64") if op == "call.frame" else None
    arguments = e.pop(e.program.functions[callee.function or 0].arity)
    base = e.values.frame.base
    if callee.frame is not None:
        if moved:
            e.guard(e.compare("eq", moved, callee.frame), Reason.COLD)
        (e.require_cells if callee.in_memory else e.need)(callee.frame)
        base = e.plus(e.height(), -callee.frame)
    elif moved:
        e.guard(e.compare("ule", moved, e.binary("sub", e.height(), base)), Reason.TRAP)
        base = e.binary("sub", e.height(), moved)
    e.need(callee.takes, Reason.SHAPE, callee.entry)
    taken = e.pop(callee.takes)
    if _worth_inlining(e, callee):
        _inline(e, Frame(callee, base, e.height()), arguments, taken, walk)
    else:
        _call_native(e, callee, [base] * (callee.frame is None), arguments + taken)


def _worth_inlining(e: Emitter, callee: Routine) -> bool:
    frame = e.values.frame
    if callee.in_memory or callee.spills or not callee.returns or frame.level == MAX_INLINE_DEPTH:
        return False
    if e.inlined + callee.size > MAX_INLINED or e.unit.inlined > e.unit.plan.size + 2 * MAX_INLINED:
        return False
    copies = sum(outer.routine is callee for outer in frame.outward())
    if copies or any(callee in callees for callees in callee.callees.values()):
        return callee is e.routine and copies <= RECURSIVE_LEVELS and callee.size <= RECURSIVE_INLINED
    counts = e.unit.plan.counts
    hot = 8 * counts(e.pc).taken >= max(counts(pc).taken for pc in frame.routine.callees) > 32
    return callee.size <= (INLINED_IF_HOT if hot else ALWAYS_INLINED)


def _inline(e: Emitter, frame: Frame, arguments: list[Node], taken: list[Node], walk: Walker) -> None:
    pc, caller, callee = e.pc, e.values, frame.routine
    e.inlined += callee.size
    e.unit.inlined += callee.size
    frame = frame._replace(caller=Caller(caller, pc + 1), level=caller.frame.level + 1)
    e.values = open_frame(e, frame, caller.budget, arguments, taken)
    e.values.continue_from(caller)
    returns = walk(e)
    e.pc = pc
    e.join(returns, f"returned.line{e.line()}")
    returned, e.values = e.values, caller.copy()
    e.values.continue_from(returned)
    _receive(e, callee, returned.cells)


def _receive(e: Emitter, callee: Routine, results: list[Node]) -> None:
    e.pop(callee.drops - callee.takes)
    e.push(*results)


def _call_native(e: Emitter, callee: Routine, base: list[Node], cells: list[Node]) -> None:
    if callee.in_memory:
        e.spill()
    e.save_variables()
    e.side_effect()
    kind, cell_type = return_type(e.unit, callee), e.unit.cell_type
    room = e.plus(e.room, -e.values.frame.level - 1)
    arguments = [
        e.state,
        e.budget(),
        room,
        e.height(),
        *base,
        *(e.convert(cell, cell_type) for cell in cells),
    ]
    listed = ", ".join(f"{argument.type} {{{n}}}" for n, argument in enumerate(arguments))
    packed = e.emit("do", kind, *arguments, data=f"call fastcc {{{kind}}} @{e.unit.symbol(callee)}({listed})")
    budget, *results = (
        e.emit("read", type, packed, data=f"extractvalue {{{kind}}} {{0}}, {n}")
        for n, type in enumerate(kind.strip("{}").split(", "))
    )
    waiting = e.values.copy()
    if not callee.returns:
        e.store_cells(waiting)
        e.write_frames(e.pc + 1)
        raise DeadEnd
    e.values.budget, e.values.owed = budget, 0
    if callee.in_memory:
        e.values.sp = results[0]
    else:
        _receive(e, callee, results)
    _test_after_call(e, waiting)
    e.load_variables(callee.writes & e.values.variables.keys())


def _test_after_call(e: Emitter, waiting: Values) -> None:
    """One test of the sign serves both a callee that is unwinding and a budget that is spent."""
    budget = e.values.budget
    funded, e.block = e.fork(e.compare("sge", budget, 0), "funded negative")
    unwinding, spent = e.fork(e.compare("eq", budget, abi.UNWINDING), "unwinding renew", (1, 1))
    frames = e.new_block(f"exit.line{e.line()}")
    e.block = unwinding
    e.store_cells(waiting)
    e.jump(frames)
    e.block = spent
    renewed = e.renew(budget)
    granted, e.block = e.fork(e.compare("sge", renewed, 0), "granted refused")
    e.write_innermost(const(e.exit_number(Reason.BUDGET)))
    e.jump(frames)
    e.block = frames
    e.write_frames(e.pc + 1)
    e.block = granted
    e.resume(funded, budget, renewed)


def return_(e: Emitter, kept: int | None) -> Arrival | None:
    """`ret kept`, or `ret.all`. From an inlined frame, gives the state to carry back to the caller."""
    values = e.values
    frame, routine = values.frame, values.frame.routine
    if not routine.returns and routine.function is not None:
        e.leave(Reason.COLD)
    if kept is not None:
        values.cells, values.sp = e.pop(kept), frame.base
    if routine.function is None:
        _return_from_root(e)
    elif routine.in_memory:
        e.spill()
        e.save_variables()
        e.return_(e.budget(), values.sp)
    else:
        if distance(e.height(), frame.floor) != routine.takes - routine.drops + routine.gives:
            e.leave(Reason.COLD)
        values.cells, values.sp, values.locals = e.pop(routine.gives), frame.floor, {}
        if frame.caller:
            return e.depart()
        e.save_variables()
        e.return_(e.budget(), *(e.convert(cell, e.unit.cell_type) for cell in values.cells))
    return None


def _return_from_root(e: Emitter) -> None:
    size = e.load("i64", e.element(e.root_record(), layout.SIZE), "frames")
    e.set(layout.FP, e.binary("sub", e.get(layout.FP), size))
    e.write_innermost(const(e.exit_number(Reason.RETURN)), frames_above=-1)
    e.return_()
