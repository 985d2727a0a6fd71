"""Calls and returns.

Every native function takes the state, the budget and the position, and returns the budget. A regular
function has the shared convention of `abi`, and is found in a table, so it is compiled once and may as
well be interpreted. A private routine also takes its base if that is not implied, and the caller's cells
that it touches; it returns its cells, or the new position if they are in memory.

A call writes no frame. A function that must be deoptimised along with its callers writes its own and
returns UNWINDING, which makes its caller do the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import DeadEnd
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import (
    FALSE,
    FRAMES,
    TABLES,
    Const,
    Insert,
    Named,
    Node,
    Op,
    Predicate,
    Return,
    Snapshot,
    distance,
)
from jitvm.compiler.ssa.types import I64, PTR, VOID, Type, struct
from jitvm.compiler.translate import inlining
from jitvm.compiler.translate.emitter import Emitter, Unit
from jitvm.compiler.translate.operands import Translator
from jitvm.compiler.translate.values import Arrival, Frame, Values

SHARED_RESULT = struct(I64, I64)


class Walk(Protocol):
    """`walk.walk`, which translates the frame that was just opened."""

    def __call__(
        self, e: Translator, only: Sequence[int] = (), otherwise: Block | None = None
    ) -> list[Arrival]: ...


def private_results(unit: Unit, routine: Routine) -> list[Type]:
    return [I64] if routine.stack.in_memory else [unit.cell_type] * routine.stack.gives


def open_frame(e: Emitter, frame: Frame, budget: Node, arguments: list[Node], taken: list[Node]) -> Values:
    values = Values(frame, frame.floor, budget)
    values.cells, values.unsaved = taken, e.program.flow.live(frame.routine.entry)
    for n in members(values.unsaved):
        values.locals[n] = arguments[n] if n < len(arguments) else Const(0)
    e.tallest = max(e.tallest, sum(outer.routine.stack.height for outer in frame.outward()))
    e.deepest = max(e.deepest, frame.level + bool(frame.routine.calls))
    return values


def call(e: Translator, op: str, callee: Routine, walk: Walk) -> None:
    """Call or inline a routine of the region. A `call.indirect` has had its function number popped."""
    use = callee.stack
    moved = e.convert(e.pop(1)[0], I64) if op == "call.frame" else None
    arguments = e.pop(e.program.functions[callee.function or 0].arity)
    base = e.values.frame.base
    if callee.frame is not None:
        if moved:
            e.guard(e.compare(Predicate.EQ, moved, callee.frame), Reason.COLD)
        (e.require_cells if use.in_memory else e.need)(callee.frame)
        base = e.plus(e.height(), -callee.frame)
    elif moved:
        e.guard(e.compare(Predicate.ULE, moved, e.sub(e.height(), base)), Reason.TRAP)
        base = e.sub(e.height(), moved)
    e.need(use.takes, Reason.SHAPE, callee.entry)
    taken = e.pop(use.takes)
    frame = Frame(callee, base, e.height(), e.next_home())
    if inlining.whole(e, callee):
        _inline(e, frame, arguments, taken, walk, callee.size)
        return
    ways: list[Arrival] = []
    if early := inlining.early_out(e, callee):
        pc, before, otherwise = e.pc, e.values.copy(), e.new_block("call")
        with suppress(DeadEnd):
            size = sum(len(e.unit.plan.code[start]) for start in early)
            _inline(e, frame, arguments, taken.copy(), lambda e: walk(e, early, otherwise), size)
            ways.append(e.depart())
        e.pc, e.values, e.block = pc, before, otherwise
    with suppress(DeadEnd):
        if callee.shared:
            call_function(e, callee.function or 0, arguments)
        else:
            _call_private(e, callee, base, arguments + taken)
        ways.append(e.depart())
    if not ways:
        raise DeadEnd
    e.join(ways, "called")


def _inline(
    e: Translator,
    frame: Frame,
    arguments: list[Node],
    taken: list[Node],
    walk: Callable[[Translator], list[Arrival]],
    size: int,
) -> None:
    pc, caller, use = e.pc, e.values, frame.routine.stack
    e.inlined += size
    e.unit.inlined += size
    frame = frame._replace(
        caller=caller.frame, saved_caller=caller.saved(pc + 1), level=caller.frame.level + 1
    )
    e.values = open_frame(e, frame, caller.budget, arguments, taken)
    e.values.continue_from(caller)
    returns = walk(e)
    e.pc = pc
    e.join(returns, "returned")
    returned, e.values = e.values, caller.copy()
    e.values.continue_from(returned)
    e.pop(use.drops - use.takes)
    e.push(*returned.cells)


def call_function(e: Emitter, function: int, arguments: list[Node]) -> None:
    """Call a regular function through the table; or directly, if it is the one being compiled."""
    results = [e.unit.register_of(kind) for kind in e.program.functions[function].results]
    root = e.unit.plan.root
    _call_shared(
        e, None if root.shared and root.function == function else Const(function), arguments, results
    )


def call_number(e: Emitter, number: Node, parameters: int, results: int) -> None:
    """`call.indirect`, to whichever function it is."""
    count = e.load(I64, e.element(e.get(abi.TABLES, PTR), abi.FUNCTION_COUNT), TABLES)
    e.guard(e.compare(Predicate.ULT, number, count), Reason.TRAP)
    signature = e.load(I64, e.element(_row(e, number), abi.SIGNATURE), TABLES)
    e.guard(e.compare(Predicate.EQ, signature, abi.signature(parameters, results)), Reason.TRAP)
    _call_shared(e, number, e.pop(parameters), [e.unit.cell_type] * results)


def _row(e: Emitter, function: Node) -> Node:
    return e.element(e.get(abi.FUNCTIONS, PTR), e.binary(Op.MUL, function, abi.FUNCTION_ROW))


def _before_call(e: Emitter) -> int:
    """Returns what turns a position in this frame into one in the callee's."""
    e.save_variables()
    e.save_locals(e.program.flow.live(e.pc + 1))
    e.side_effect()
    return (e.values.frame.level + 1) * abi.ONE_FRAME


def _call_shared(e: Emitter, function: Node | None, arguments: list[Node], results: list[Type]) -> None:
    deeper, registers = _before_call(e), abi.ARGUMENT_REGISTERS
    for n, argument in enumerate(arguments[registers:], registers):
        e.set(abi.ARGUMENTS + n, argument)
    passed = [e.convert(argument, I64) for argument in arguments[:registers]]
    passed += [Named("undef")] * (registers - len(passed))
    code: Node | str = e.unit.name
    if function:
        e.set(abi.CALLEE, function)
        code = e.load(PTR, _row(e, function), TABLES)
    packed = e.call(code, SHARED_RESULT, e.state, e.budget(), e.plus(e.height(), deeper), *passed)
    cells = [e.get(abi.ARGUMENTS + n) if n else e.extract(I64, packed, 1) for n in range(len(results))]
    _after_call(e, packed, 0, list(map(e.convert, cells, results)))
    e.load_variables(e.values.variables)


def _call_private(e: Emitter, callee: Routine, base: Node, cells: list[Node]) -> None:
    use, results = callee.stack, private_results(e.unit, callee)
    if use.in_memory:
        e.spill()
    deeper = _before_call(e)
    positions = [e.plus(position, deeper) for position in [e.height()] + [base] * (callee.frame is None)]
    passed = [e.convert(cell, e.unit.cell_type) for cell in cells]
    packed = e.call(e.unit.symbol(callee), struct(I64, *results), e.state, e.budget(), *positions, *passed)
    returned = [e.extract(type, packed, n) for n, type in enumerate(results, 1)]
    if use.in_memory:
        e.values.sp = e.plus(returned.pop(), -deeper)
    _after_call(e, packed, use.drops - use.takes, returned, use.returns)
    variables = e.values.variables.keys()
    e.load_variables(variables if callee.variables.clobbers else callee.variables.writes & variables)


def _after_call(e: Emitter, packed: Node, drops: int, results: list[Node], returns: bool = True) -> None:
    """One test of the sign serves both a callee that is unwinding and a budget that is spent."""
    budget = e.take_budget(e.extract(I64, packed, 0))
    waiting = Snapshot(e.values.saved(e.pc + 1), {}, budget, 0, False, drops, tuple(results))
    if not returns:
        e.guard(FALSE, Reason.BUDGET, snapshot=waiting)
    e.pop(drops)
    e.push(*results)
    e.test_budget(e.pc + 1, refused=waiting)


def return_(e: Emitter, kept: int | None) -> Arrival | None:
    """`ret kept`, or `ret.all`. From an inlined frame, gives the state to carry back to the caller."""
    values = e.values
    frame, use = values.frame, values.frame.routine.stack
    if not use.returns and frame.routine.function is not None:
        e.leave(Reason.COLD)
    if kept is not None:
        values.cells, values.sp = e.pop(kept), frame.base
    if frame.routine.function is None:
        _return_from_record(e)
    elif use.in_memory:
        e.spill()
        _return(e, [values.sp])
    else:
        if distance(e.height(), frame.floor) != use.takes - use.drops + use.gives:
            e.leave(Reason.COLD)
        values.cells, values.sp, values.locals = e.pop(use.gives), frame.floor, {}
        if frame.caller:
            return e.depart()
        if frame.routine.shared:
            for n, cell in enumerate(values.cells[1:], 1):
                e.set(abi.ARGUMENTS + n, cell)
        type = I64 if frame.routine.shared else e.unit.cell_type
        _return(e, [e.convert(cell, type) for cell in values.cells[: 1 if frame.routine.shared else None]])
    return None


def _return(e: Emitter, results: list[Node]) -> None:
    e.save_variables()
    packed: Node = Named("zeroinitializer", e.graph.returns)
    for n, result in enumerate([e.budget(), *results]):
        packed = inserted = e.emit(Insert(e.graph.returns, packed, result))
        inserted.index = n
    e.end(Return(VOID, packed))


def _return_from_record(e: Emitter) -> None:
    """The frame was taken over from an interpreter, so its return is done as that would do it."""
    e.spill()
    e.set(layout.SP, e.binary(Op.AND, e.values.sp, abi.ONE_FRAME - 1))
    e.set(layout.FP, e.sub(e.get(layout.FP), e.load(I64, e.element(e.home.record(), layout.SIZE), FRAMES)))
    e.set(layout.DEPTH, e.plus(e.depth(), -1))
    _return(e, [])
