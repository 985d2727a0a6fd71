"""Calls and returns.

A native function takes the state, the budget, the room for frames and the height of the stack, then
its base if that is not implied, its arguments, and the caller's cells that it touches. It returns
the budget and its cells, or the new height if they are in memory. Frames are written nowhere unless
an exit is taken: then each function writes its own and returns UNWINDING to make its caller do so.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi, inlining
from jitvm.compiler.abi import Reason
from jitvm.compiler.emitter import DeadEnd, Emitter, Unit
from jitvm.compiler.region import Routine
from jitvm.compiler.ssa import Block, Node, const, distance
from jitvm.compiler.state import Arrival, Caller, Frame, Values


class Walk(Protocol):
    """`walk.walk`, which translates the frame that was just opened."""

    def __call__(
        self, e: Emitter, only: Sequence[int] = (), otherwise: Block | None = None
    ) -> list[Arrival]: ...


def return_type(unit: Unit, routine: Routine) -> str:
    results = ["i64"] if routine.in_memory else [unit.cell_type] * routine.gives
    return "{" + ", ".join(["i64", *results]) + "}"


def open_frame(e: Emitter, frame: Frame, budget: Node, arguments: list[Node], taken: list[Node]) -> Values:
    values = Values(frame, frame.floor, budget)
    values.cells = taken
    for n in members(e.program.flow.live(frame.routine.entry)):
        values.locals[n] = arguments[n] if n < len(arguments) else const(0)
    return values


def call(e: Emitter, callee: Routine, walk: Walk) -> None:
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
    frame = Frame(callee, base, e.height())
    if inlining.whole(e, callee):
        _inline(e, frame, arguments, taken, walk, callee.size)
        return
    ways: list[Arrival] = []
    if early := inlining.early_out(e, callee):
        pc, before, otherwise = e.pc, e.values.copy(), e.new_block("call")
        with suppress(DeadEnd):
            size = sum(e.program.flow.ends[start] - start for start in early)
            _inline(e, frame, arguments, taken.copy(), lambda e: walk(e, early, otherwise), size)
            ways.append(e.depart())
        e.pc, e.values, e.block = pc, before, otherwise
    with suppress(DeadEnd):
        _call_native(e, callee, [base] * (callee.frame is None), arguments + taken)
        ways.append(e.depart())
    if not ways:
        raise DeadEnd
    e.join(ways, f"called.line{e.line()}")


def _inline(
    e: Emitter,
    frame: Frame,
    arguments: list[Node],
    taken: list[Node],
    walk: Callable[[Emitter], list[Arrival]],
    size: int,
) -> None:
    pc, caller, callee = e.pc, e.values, frame.routine
    e.inlined += size
    e.unit.inlined += size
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
    e.values.budget = renewed = e.renew(budget)
    granted, e.block = e.fork(e.granted(renewed, budget), "granted refused")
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
