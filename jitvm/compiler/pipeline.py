"""From a plan to the text of an LLVM module: the stages, in order."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

from interp.state import memory_cell
from jitvm.compiler.abi import SMALL_PROGRAM, Exit, TooLarge
from jitvm.compiler.backend.llvm import Effort
from jitvm.compiler.backend.printer import print_module
from jitvm.compiler.passes import (
    bounds,
    cheap_checks,
    counted_loops,
    float_loads,
    phi_types,
    side_exits,
    trivial_phis,
)
from jitvm.compiler.passes.counted_loops import CountedLoop
from jitvm.compiler.passes.side_exits import ExitTable
from jitvm.compiler.plan import stack
from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.translate.emitter import Unit
from jitvm.compiler.translate.unit import translate

MAX_NODES = 600_000
# In instructions. A region of the first size gets all of O2 if all its work is in loops that may be
# vectorised; and so on in proportion.
LARGEST_FOR_O2, SMALL_RECURSION = 4000, 150


class Translation(NamedTuple):
    """The module defines the function `name`, and needs `exit_words` at the symbol `name`.exits."""

    name: str
    ir: str
    exit_words: bytes
    exits: list[Exit]
    size: int  # instructions, counting each inlined copy
    counted_loops: list[int]  # the headers of the loops whose guards were hoisted
    effort: Effort  # what is worth spending on it


def _effort(plan: Plan, counted: list[CountedLoop]) -> Effort:
    """All of O2 takes twice as long. It pays on unoptimised code, unrolled recursion and vectorised loops."""
    if len(plan.program.code) <= SMALL_PROGRAM or any(map(_is_small_recursion, plan.routines)):
        return Effort.FULL
    plain = {loop.pc for loop in counted if loop.is_plain}
    loops = [body for r in plan.routines for header, body in r.blocks.loops.items() if header in plain]
    share = plan.traffic(chain(*loops)) / max(1, plan.traffic(plan.code))
    return Effort.FULL if share * LARGEST_FOR_O2 >= plan.size else Effort.QUICK


def _is_small_recursion(routine: Routine) -> bool:
    return routine.size <= SMALL_RECURSION and any(routine in site.callees for site in routine.calls.values())


def to_ir(plan: Plan, name: str, debug: bool = False) -> Translation:
    """Raises TooLarge. With `debug`, the IR has line information."""
    stack.analyse(plan)
    unit = Unit(plan, name)
    functions = translate(unit)
    counted: list[CountedLoop] = []
    for function in functions:
        graph = function.graph
        trivial_phis.run(graph)
        float_loads.run(graph)
        phi_types.run(graph)
        bounds.run(graph, may_widen=not plan.recipe.exact_checks)
        if function.loops:
            counted += [loop for loop in function.loops if counted_loops.run(graph, loop)]
            trivial_phis.run(graph)
    effort, table, nodes = _effort(plan, counted), ExitTable(f"{name}.exits", unit.margin), 0
    for function in functions:
        graph = function.graph
        cheap_checks.run(graph, vectorised=effort is Effort.FULL)
        side_exits.run(graph, function.home, table, plan.program, resumes=function.routine.shared)
        if (nodes := nodes + graph.size()) > MAX_NODES:
            raise TooLarge
    state_cells = memory_cell(len(plan.program.memories), 0)
    ir = print_module([function.graph for function in functions], state_cells, unit.texts, debug)
    size = sum(routine.size for routine in unit.wanted) + unit.inlined
    return Translation(
        name, ir, table.words.tobytes(), table.exits, size, [loop.pc for loop in counted], effort
    )
