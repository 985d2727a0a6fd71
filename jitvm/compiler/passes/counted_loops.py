"""Counted loops: running, without their guards, the turns that are sure to pass them.

    header: test the budget                 header: test the budget
            guard i < size                          turns = min(n - i, size - i, budget / cost)
            sum += load i             ->            repeat `turns` times:  sum += load i;  i += 1
            i += 1                                  one turn of the body as it was
            if i < n: header                        if i < n: header

The translator has made the second copy; this pass takes tests out of it. A test is hoisted if it compares
something that changes by a fixed step with something that does not change. That covers bounds checks,
divisors and the loop's own condition alike. What is left is often a plain counted loop, which LLVM
vectorises. The count stays exact, and the checked turn meets the end, the trap or the spent budget just
where the interpreter would.
"""

from __future__ import annotations

from jitvm.compiler.passes.lines import Lines
from jitvm.compiler.passes.scan import Scan
from jitvm.compiler.passes.vectors import divide_through_floats, stores_keep_order, turns_to_alignment
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    DIVISIONS,
    Binary,
    Branch,
    Const,
    Guard,
    Jump,
    Named,
    Node,
    Predicate,
    Select,
)
from jitvm.compiler.ssa.types import I64

WORTH_ALIGNING = 1024  # turns
# A branch that goes one way this many times more often is treated like a guard.
BIAS = 8


class CountedLoop:
    """The unchecked copy of a loop, as `walk` leaves it: with all its guards, and `turns` still open."""

    head: Block
    latch: Block
    counter: Node

    def __init__(self, pc: int, before: Block, choice: Block, budget: Node) -> None:
        self.pc = pc
        self.before = before  # where `turns` is to be computed
        self.choice = choice  # branches to the copy, or past it
        self.budget = budget
        self.turns = Named("0")
        self.cost: int | None = None  # of the dearest turn; None if the copy cannot do without budget tests
        self.is_plain = False  # nothing but its counter ends it, so LLVM may vectorise it


def run(graph: Graph, loop: CountedLoop) -> bool:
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
    lines = Lines(Cursor(graph, loop.before, loop.pc), loop.head, loop.counter, body)
    hoisted_guards = 0
    for block in body:
        if not _leads_to(loop.head, block, body):
            continue  # a pinned branch has cut it off
        for node in list(block.nodes):
            if isinstance(node, Guard) and lines.pin(node.args[0], True):
                block.nodes.remove(node)
                hoisted_guards += 1
            elif isinstance(node, Select) and node.seldom and lines.pin(node.args[0], False):
                node.same = node.args[2]
        # A branch that only some turns reach may well go the other way for the rest.
        others = [other for other in body if other is not block]
        if (
            isinstance(block.ending, Branch)
            and block is not loop.latch
            and not _leads_to(loop.head, loop.latch, others)
        ):
            _pin_branch(lines, block, block.ending, body)
    graph.prune()
    body = _body(graph, loop)
    ways_out = sum(to not in body for block in body for to in block.targets)
    guarded = any(isinstance(node, Guard) for block in body for node in block.nodes)
    scan = None
    counted = ways_out == len(loop.latch.targets) and not guarded
    if counted or (scan := Scan.of(lines, body, loop.latch)):
        _prepare_divisions(lines, body)
        loop.is_plain = True
    elif not hoisted_guards:
        return False
    if (counted or scan) and stores_keep_order(lines, body):
        loop.head.predecessors[-1].ending = Jump(scalar=False)
    lead = turns_to_alignment(lines, body) if counted else None
    loop.choice.forget(loop.before)
    turns = lines.turns(loop.budget.final(), cost)
    if scan:
        turns = scan.shorten(turns)
    elif lead:
        long = lines.compare(Predicate.UGE, turns, WORTH_ALIGNING)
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


def _pin_branch(lines: Lines, block: Block, branch: Branch, body: list[Block]) -> None:
    for side, (target, other) in enumerate([block.targets, block.targets[::-1]]):
        usual = other not in body or branch.weights[side] >= BIAS * branch.weights[1 - side]
        if target in body and usual and lines.pin(branch.args[0], side == 0):
            block.keep_only(target)
            return


def _prepare_divisions(lines: Lines, body: list[Block]) -> None:
    """In a loop that can be vectorised, divide as vectors can. Elsewhere that would be slower."""
    for block in body:
        for node in list(block.nodes):
            if not isinstance(node, Binary) or node.op not in DIVISIONS or isinstance(node.args[1], Const):
                continue
            operands = [arg.final() for arg in node.args]
            if (
                lines.pin_small(operands)
                if node.type is I64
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
