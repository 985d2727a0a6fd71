"""From a plan to LLVM IR: a native function for the root, and one for each callee that is not inlined."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from interp import state as layout
from interp.flow import members
from interp.program import Function
from jitvm.compiler import abi, bounds, calls, loops, phis
from jitvm.compiler.abi import Exit, Reason
from jitvm.compiler.backend.printer import ROOT, print_module
from jitvm.compiler.emitter import MAX_GRAPH_SIZE, Emitter, Unit
from jitvm.compiler.region import Plan, Routine
from jitvm.compiler.ssa import Graph, Node, TooLarge, const
from jitvm.compiler.state import Frame, Values
from jitvm.compiler.walk import walk

MAX_MODULE_SIZE = 600_000
NODES_AN_INSTRUCTION = 12  # in ordinary code


class Translation(NamedTuple):
    ir: str
    exits: list[Exit]
    size: int  # instructions, counting each inlined copy; more, if their exits are unusually large
    counted_loops: list[int]  # the headers of the loops whose guards were hoisted


def translate(
    plan: Plan,
    cell_type: str,
    direct_imports: Mapping[int, bool],
    declared: Function | None,
    debug: bool = False,
) -> Translation:
    """`declared` is the function of the hot frame, if the types of its locals may be relied on."""
    unit = Unit(plan, cell_type, direct_imports)
    margin = Node("named", "i64", [])
    counted: list[int] = []
    graphs = [_finish(_open_root(unit, margin, declared), counted)]
    nodes = graphs[0].size
    for routine in unit.wanted:  # grows as calls are met
        graphs.append(_finish(_open_callee(unit, routine), counted))
        nodes += graphs[-1].size
        if nodes > MAX_MODULE_SIZE:
            raise TooLarge
    size = max(plan.size + unit.inlined, nodes // NODES_AN_INSTRUCTION)
    margin.data = unit.margin
    return Translation(print_module(graphs, unit.texts, debug), list(unit.exits), size, counted)


def _finish(e: Emitter, counted: list[int]) -> Graph:
    graph = e.graph
    walk(e)
    graph.size += sum(len(block.phis) * len(block.predecessors) for block in graph.blocks)
    if graph.size > MAX_GRAPH_SIZE:
        raise TooLarge
    graph.prune()
    phis.drop_trivial(graph)
    phis.assign_types(graph)
    bounds.merge(graph)
    if e.loops:
        counted += [loop.choice.nodes[0].pc for loop in e.loops if loops.optimise(graph, loop)]
        graph.prune()
        phis.drop_trivial(graph)
    return graph


def _parameter(name: str, type: str = "i64") -> Node:
    return Node("named", type, [], f"%{name}")


def _start_body(e: Emitter) -> None:
    body = e.new_block("start")
    e.jump(body)
    e.block = body


def _open_callee(unit: Unit, routine: Routine) -> Emitter:
    state, budget, room, sp = (
        _parameter("state", "ptr"),
        _parameter("budget"),
        _parameter("room"),
        _parameter("sp"),
    )
    given_base = [_parameter("base")] * (routine.frame is None)
    arity = unit.program.functions[routine.function or 0].arity
    arguments = [_parameter(f"argument{n}", unit.cell_type) for n in range(arity)]
    taken = [_parameter(f"cell{n}", unit.cell_type) for n in range(routine.takes)]
    parameters = [state, budget, room, sp, *given_base, *arguments, *taken]
    e = Emitter(unit, Graph(unit.symbol(routine), parameters, calls.return_type(unit, routine)), routine)
    _start_body(e)
    e.room = room
    base = given_base[0] if routine.frame is None else e.plus(sp, routine.takes - routine.frame)
    e.values = calls.open_frame(e, Frame(routine, base, sp), budget, arguments, taken)
    e.load_variables(routine.touches)
    if any(routine.callees.values()):
        # Near the end of the C stack there is no room either.
        c_stack = e.emit("ptrtoint", "i64", e.emit("read", "ptr", data="call ptr @llvm.stacksave()"))
        room = e.binary("or", room, e.binary("sub", c_stack, e.get(abi.C_STACK_LIMIT)))
    e.test_budget(routine.entry, also=room)
    return e


def _open_root(unit: Unit, margin: Node, declared: Function | None) -> Emitter:
    """Load the hot frame from the state, and check what the analysis assumed about it."""
    routine = unit.plan.root
    e = Emitter(unit, Graph(ROOT, [_parameter("state", "ptr")], "void"), routine)
    tallest = max(1, *(other.height for other in unit.plan.routines))
    budget = e.call("jitvm_begin", "i64", e.state, margin, const(tallest))
    _start_body(e)
    e.room, sp, record = e.get(abi.ROOM), e.get(layout.SP), e.root_record()
    base = e.load("i64", e.element(record, layout.BASE), "frames")
    e.values = values = Values(Frame(routine, base, e.plus(sp, -routine.takes)), sp, budget)
    for n in members(unit.program.flow.live(routine.entry) & routine.used_locals):
        values.locals[n] = e.load(unit.cell_type, e.element(record, layout.LOCAL - n), "frames")
    e.root_locals = values.locals.copy()
    e.load_variables(routine.touches)
    e.checkpoint(routine.entry)
    if routine.frame is not None:
        e.guard(e.compare("eq", e.plus(sp, -routine.frame), base), Reason.SHAPE, routine.entry)
        values.frame = values.frame._replace(base=e.plus(sp, -routine.frame))
    e.need(routine.takes, Reason.SHAPE, routine.entry)
    if declared:
        _narrow(e, declared)
    e.test_budget(routine.entry, also=e.room)
    return e


def _narrow(e: Emitter, declared: Function) -> None:
    """Variables declared i32 all but surely hold one. Knowing so keeps their phis 32 bits wide."""

    def narrowed(cell: Node) -> Node:
        low = e.convert(cell, "i32")
        if low is not cell:
            e.guard(e.compare("eq", e.convert(low, "i64"), cell), Reason.SHAPE, e.routine.entry)
        return low

    values, first_global = e.values, layout.global_cell(e.program, 0)
    for n in values.locals:
        if declared.locals[n].type == "i32":
            values.locals[n] = narrowed(values.locals[n])
    for cell in values.variables:
        if cell >= first_global and e.program.globals[cell - first_global].type == "i32":
            values.variables[cell] = narrowed(values.variables[cell])
