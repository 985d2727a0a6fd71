"""The native functions of a region: one for its root, and one for each private routine that is called."""

from __future__ import annotations

from collections.abc import Iterator

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import DeadEnd
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.ssa.graph import Graph
from jitvm.compiler.ssa.nodes import FRAMES, CastOp, Const, Named, Node, Op, Predicate
from jitvm.compiler.ssa.types import I32, I64, PTR, Type, struct
from jitvm.compiler.translate import calls
from jitvm.compiler.translate.emitter import Unit
from jitvm.compiler.translate.operands import Translator
from jitvm.compiler.translate.values import Frame, Values
from jitvm.compiler.translate.walk import walk


def translate(unit: Unit) -> list[Translator]:
    functions = []
    for routine in unit.wanted:  # grows as calls are met
        e = _begin(unit, routine)
        try:
            (_take_over if routine.function is None else _open_call)(e)
            _test_limits(e)
            walk(e)
        except DeadEnd:
            pass
        e.reach.same = Const(e.tallest + e.deepest * abi.ONE_FRAME)
        e.excess.same = Const(max(0, e.tallest - abi.SPARE_CELLS))
        functions.append(e)
    unit.margin_node.same = Const(unit.margin)
    return functions


def _begin(unit: Unit, routine: Routine) -> Translator:
    parameters: list[Node] = [Named("%state", PTR), Named("%budget"), Named("%position")]
    returns = struct(I64)
    if routine.shared:
        parameters += [Named(f"%argument{n}") for n in range(abi.ARGUMENT_REGISTERS)]
        returns = calls.SHARED_RESULT
    elif routine.function is not None:
        cells = unit.program.functions[routine.function].arity + routine.stack.takes
        parameters += [Named("%base")] * (routine.frame is None)
        parameters += [Named(f"%cell{n}", unit.cell_type) for n in range(cells)]
        returns = struct(I64, *calls.private_results(unit, routine))
    e = Translator(unit, Graph(unit.symbol(routine), parameters, returns), routine)
    e.graph.exported = routine is unit.plan.root
    e.jump(start := e.new_block("start"))
    e.block = start
    return e


def _open_call(e: Translator) -> None:
    routine, (_, budget, sp, *given) = e.routine, e.graph.parameters
    declared = e.program.functions[routine.function or 0]
    base = given.pop(0) if routine.frame is None else e.plus(sp, routine.stack.takes - routine.frame)
    if routine.shared:
        given = [given[n] if n < len(given) else e.get(abi.ARGUMENTS + n) for n in range(declared.arity)]
        given = [e.convert(cell, e.unit.register_of(declared.locals[n].type)) for n, cell in enumerate(given)]
    frame = Frame(routine, base, sp, abi.HOME_FRAMES)
    e.values = calls.open_frame(e, frame, budget, given[: declared.arity], given[declared.arity :])
    e.take_budget(budget)
    e.load_variables(routine.variables.touches)
    if routine.shared:
        _narrow(e)


def _take_over(e: Translator) -> None:
    """On-stack replacement: load the frame that an interpreter left, and check what was assumed about it."""
    routine, (_, budget, sp), record = e.routine, e.graph.parameters, e.home.record()
    declared = e.program.functions[e.unit.plan.recipe.function].locals
    base = e.add(e.binary(Op.AND, sp, -abi.ONE_FRAME), e.load(I64, e.element(record, layout.BASE), FRAMES))
    frame = Frame(routine, base, e.plus(sp, -routine.stack.takes), abi.HOME_FRAMES)
    e.values = values = Values(frame, sp, budget)
    e.tallest, e.deepest = routine.stack.height, bool(routine.calls)
    e.take_budget(budget)
    for n in members(e.program.flow.live(routine.entry) & routine.variables.used_locals):
        values.locals[n] = e.load(
            e.unit.register_of(declared[n].type), e.element(record, layout.LOCAL - n), FRAMES
        )
    e.load_variables(routine.variables.touches)
    e.checkpoint(routine.entry)
    if routine.frame is not None:
        e.guard(e.compare(Predicate.EQ, e.plus(sp, -routine.frame), base), Reason.SHAPE, routine.entry)
        values.frame = frame._replace(base=e.plus(sp, -routine.frame))
    e.need(routine.stack.takes, Reason.SHAPE, routine.entry)
    _narrow(e)


def _narrow(e: Translator) -> None:
    """Variables declared i32 all but surely hold one. Knowing so keeps their phis 32 bits wide."""
    recipe, values = e.unit.plan.recipe, e.values
    if recipe.pc in recipe.distrusted or e.program.exact_types:
        return

    def narrowed(cell: Node) -> Node:
        low = e.convert(cell, I32)
        if low is not cell and not isinstance(cell, Const):
            e.checkpoint(recipe.pc)
            e.guard(e.compare(Predicate.EQ, e.convert(low, I64), cell), Reason.SHAPE, recipe.pc)
        return low

    declared, first_global = e.program.functions[recipe.function].locals, layout.global_cell(e.program, 0)
    for n in values.locals:
        if declared[n].type in ("i32", "f32"):
            values.locals[n] = narrowed(values.locals[n])
    for cell in values.variables:
        if cell >= first_global and e.program.globals[cell - first_global].type in ("i32", "f32"):
            values.variables[cell] = narrowed(values.variables[cell])


def _test_limits(e: Translator) -> None:
    """Far from every limit, a comparison for each will do. Only near one is it worked out exactly."""
    height, calls = e.height(), bool(e.routine.calls)

    def limit(register: int, type: Type = I64) -> Node:
        loaded = e.get(register, type)
        loaded.pinned = True  # or LLVM would compute all the tests and combine them, to save branches
        return loaded

    def c_stack() -> Node:
        return e.compare(Predicate.UGE, e.cast(CastOp.PTRTOINT, I64, e.home.cells), limit(abi.C_STACK_LIMIT))

    def far() -> Iterator[Node]:
        yield e.compare(Predicate.SLE, e.convert(e.add(height, e.excess), I32), limit(abi.SAFE_HEIGHT, I32))
        if calls:
            yield e.compare(Predicate.SLT, height, limit(abi.SAFE_POSITION))
            yield c_stack()

    e.test_budget(e.routine.entry, far(), lambda: [e.has_room(height), *([c_stack()] if calls else [])])
