"""Counted loops: running, without their guards, the turns that are sure to pass them.

A loop is translated twice:

    header:   test the budget
              turns = how many turns are sure to pass the hoisted tests and to fit the budget
              repeat `turns` times: the body, without those tests
              one turn of the body as it is; back to the header

A test is hoisted if it compares something that changes by a fixed step with something that does not
change. That covers bounds checks, divisors and the loop's own condition alike. What is left is
often a plain counted loop, which LLVM vectorises; the count stays exact, and the checked turn
meets the end, the trap or the spent budget just where the interpreter would.
"""

from __future__ import annotations

import re

from interp.instructions import OPS
from jitvm.compiler.lines import DIVISIONS, Lines
from jitvm.compiler.region import Plan, Routine
from jitvm.compiler.scan import Scan
from jitvm.compiler.ssa import SELDOM, Block, Cursor, Graph, Node
from jitvm.compiler.vectors import divide_through_floats, stores_keep_order, turns_to_alignment

MAX_COPIED_SIZE = 300
# Working out `turns` costs about as much as the guards of this many turns.
MIN_TURNS = 4
MIN_TURNS_WITH_DIVISION = 2
WORTH_ALIGNING = 1024  # turns
# A branch that goes one way this many times more often is treated like a guard.
BIAS = 8
DIVIDES = re.compile(r"(i32\.)?(div|rem)")
USUALLY, LONG = (16, 1), (256, 1)


def blocks_to_copy(plan: Plan, routine: Routine, header: int) -> list[int]:
    """The ways round a loop that meet no inner loop and no input or output, if they are usually kept to."""
    code, ends = plan.program.code, plan.program.flow.ends
    if plan.hasty or not routine.is_entered_only_at(header):
        return []
    plain = [start for start in routine.loops[header] if start == header or start not in routine.loops]
    plain = [start for start in plain if _is_plain(plan, routine, start)]
    onward, back = {header}, set()
    for start in plain:
        onward.update(routine.successors[start] if start in onward else ())
    for start in reversed(plain):
        if start in onward and any(to == header or to in back for to in routine.successors[start]):
            back.add(start)
    body = [start for start in plain if start in back]
    size = tested = left = 0
    for start in body:
        last, edges = ends[start] - 1, plan.edges(ends[start] - 1)
        size += last + 1 - start + sum(callee.size for callee in routine.callees.get(last, ()))
        if leaving := sum(count for target, count in edges.items() if target not in back):
            left, tested = left + leaving, max(tested, edges.total())
    divides = any(DIVIDES.match(code[pc].op) for start in body for pc in range(start, ends[start]))
    long = tested >= left * (MIN_TURNS_WITH_DIVISION if divides else MIN_TURNS)
    return body if header in back and long and size <= MAX_COPIED_SIZE else []


def _is_plain(plan: Plan, routine: Routine, start: int) -> bool:
    end = plan.program.flow.ends[start]
    if any(callee.loops for callee in routine.callees.get(end - 1, ())):
        return False
    return all(OPS[op].group not in ("Input", "Output") for op, _, _, _ in plan.program.code[start:end])


class CountedLoop:
    """The unchecked copy of a loop, as `walk` leaves it: with all its guards, and `turns` still open."""

    head: Block
    latch: Block
    counter: Node

    def __init__(self, before: Block, choice: Block, budget: Node) -> None:
        self.before = before  # where `turns` is to be computed
        self.choice = choice  # branches to the copy, or past it
        self.budget = budget
        self.turns = Node("named", "i64", [], "0")
        self.cost: int | None = None  # of the dearest turn; None if the copy cannot do without budget tests


def optimise(graph: Graph, loop: CountedLoop) -> bool:
    """Hoist what can be. Returns False, and drops the copy, if that gains nothing."""
    if loop.choice not in graph.blocks:
        return False
    if loop.cost and loop.latch in graph.blocks and _hoist(graph, loop, loop.cost):
        return True
    loop.choice.keep_only(loop.choice.targets[1])
    return False


def _body(graph: Graph, loop: CountedLoop) -> list[Block]:
    """The blocks of the copy that lie on the way round."""
    found, unseen = {loop.head}, [loop.latch]
    while unseen:
        if (block := unseen.pop()) not in found:
            found.add(block)
            unseen += block.predecessors
    return [block for block in graph.blocks if block in found]


def _hoist(graph: Graph, loop: CountedLoop, cost: int) -> bool:
    body = _body(graph, loop)
    lines = Lines(Cursor(graph, loop.before, loop.choice.nodes[0].pc), loop.head, loop.counter, body)
    hoisted_guards = 0
    for block in body:
        if not _leads_to(loop.head, block, body):
            continue  # a pinned branch has cut it off
        for node in list(block.nodes):
            if node.op == "guard" and lines.pin(node.args[0], True):
                block.nodes.remove(node)
                hoisted_guards += 1
            elif node.op == "select" and node.data == SELDOM and lines.pin(node.args[0], False):
                node.same = node.args[2]
        # A branch that only some turns reach may well go the other way for the rest.
        is_branch = block.ending and block.ending.op == "branch" and block is not loop.latch
        if (
            block.ending
            and is_branch
            and not _leads_to(loop.head, loop.latch, [b for b in body if b is not block])
        ):
            _pin_branch(lines, block, block.ending, body)
    graph.prune()
    body = _body(graph, loop)
    ways_out = [to for block in body for to in block.following() if to not in body]
    scan = None
    counted = len(ways_out) == len(loop.latch.targets)
    if counted or (scan := Scan.of(lines, body, loop.latch)):
        _prepare_divisions(lines, body)
    elif not hoisted_guards:
        return False
    if stores_keep_order(lines, body):
        backward = loop.head.predecessors[-1].ending
        assert backward is not None
        backward.data = None  # lifts SCALAR
    lead = turns_to_alignment(lines, body) if counted else None
    loop.choice.forget(loop.before)
    turns = lines.turns(loop.budget.final(), cost)
    if scan:
        turns = scan.shorten(turns)
    elif lead:
        long = lines.compare("uge", turns, WORTH_ALIGNING)
        turns = lines.select(long, lines.intrinsic("umin", lead, turns), turns)
    loop.turns.same = turns
    lines.jump(loop.choice)
    return True


def _leads_to(start: Block, goal: Block, through: list[Block]) -> bool:
    unvisited, unseen = set(through), [start]
    while unseen:
        if (block := unseen.pop()) in unvisited:
            if block is goal:
                return True
            unvisited.remove(block)
            unseen += block.targets
    return False


def _pin_branch(lines: Lines, block: Block, branch: Node, body: list[Block]) -> None:
    for side, (target, other) in enumerate([block.targets, block.targets[::-1]]):
        usual = other not in body or branch.data[side] >= BIAS * branch.data[1 - side]
        if target in body and usual and lines.pin(branch.args[0], side == 0):
            block.keep_only(target)
            return


def _prepare_divisions(lines: Lines, body: list[Block]) -> None:
    """In a loop that can be vectorised, divide as vectors can. Elsewhere that would be slower."""
    for block in body:
        for node in [node for node in block.nodes if node.op in DIVISIONS and node.args[1].op != "const"]:
            operands = [arg.final() for arg in node.args]
            if (
                lines.pin_small(operands)
                if node.type == "i64"
                else not any(_is_carried(lines, x) for x in operands)
            ):
                after = block.nodes[block.nodes.index(node) :]
                del block.nodes[-len(after) :]
                node.same = divide_through_floats(Cursor(lines.graph, block, node.pc), node)
                block.nodes += after[1:]
                lines.inside.update(block.nodes)


def _is_carried(lines: Lines, node: Node) -> bool:
    """Whether a turn needs the turn before it to compute this."""
    seen, unseen = set(), [node]
    while unseen:
        node = unseen.pop().final()
        if node in lines.inside and node not in seen and not lines.line(node):
            if node in lines.head.phis:
                return True
            seen.add(node)
            unseen += node.args
    return False
