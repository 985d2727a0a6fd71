"""Induction variables: values that change by a fixed step each turn, and for how long a test on one holds."""

from __future__ import annotations

from functools import partial, reduce
from typing import NamedTuple

from interp import numeric
from jitvm.compiler.abi import TICK
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import (
    DIVISIONS,
    FALSE,
    TRUE,
    TRUNCATIONS,
    Binary,
    Cast,
    CastOp,
    Compare,
    Const,
    Element,
    Extract,
    Freeze,
    Intrinsic,
    Node,
    Op,
    Phi,
    Predicate,
    Select,
)
from jitvm.compiler.ssa.types import I32, I64, WIDTHS

P = Predicate
_OPPOSITES = [(P.EQ, P.NE), (P.SLT, P.SGE), (P.SGT, P.SLE), (P.ULT, P.UGE), (P.UGT, P.ULE)]
_MIRRORS = [(P.EQ, P.EQ), (P.NE, P.NE), (P.SLT, P.SGT), (P.SLE, P.SGE), (P.ULT, P.UGT), (P.ULE, P.UGE)]
NEGATED, MIRRORED = ({**dict(pairs), **{b: a for a, b in pairs}} for pairs in (_OPPOSITES, _MIRRORS))
SIGNED = {P.SLT, P.SLE, P.SGT, P.SGE}


class Line(NamedTuple):
    """A value that is start + n * step in turn n, with wrap-around. No step: it never changes."""

    start: Node
    step: Node | None = None


class Bound(NamedTuple):
    """Holds while a line stays between `low` and `high`, going upward from one to the other."""

    holds_at_first: Node
    line: Line | None = None
    low: Node = TRUE
    high: Node = TRUE


def is_safe_anywhere(node: Node) -> bool:
    """Whether it may be computed before its guards have been passed."""
    if isinstance(node, Binary):
        return node.op not in DIVISIONS or (isinstance(divisor := node.args[1], Const) and divisor.value > 0)
    if isinstance(node, Cast):
        return node.op not in TRUNCATIONS
    return isinstance(node, Compare | Select | Intrinsic | Extract | Element)


class Lines(Cursor):
    """Analyses the loop at `head`, whose `counter` counts turns from 0. Its own code goes before the loop."""

    def __init__(self, before: Cursor, head: Block, counter: Node, body: list[Block]) -> None:
        super().__init__(before.graph, before.block, before.pc)
        self.head, self.counter = head, counter
        self.inside = {node for block in body for node in block.everything()}
        self.lines: dict[Node, Line | None] = {}
        self.bounds: list[Bound] = []

    def pin(self, condition: Node, wanted: bool) -> bool:
        """Try to limit the turns to those in which the condition is as wanted."""
        bounds = self._bounds_for(condition.final(), wanted)
        self.bounds += bounds or []
        return bounds is not None

    def pin_small(self, values: list[Node]) -> bool:
        """Try to limit the turns to those in which these 64-bit values are below 2**31, and not negative."""
        lines = [line for value in values if (line := self.line(value))]
        if len(lines) == len(values):
            self.bounds += [self._bound(line, P.ULE, Const(numeric.I32.largest)) for line in lines]
        return len(lines) == len(values)

    def _bounds_for(self, condition: Node, wanted: bool) -> list[Bound] | None:
        if line := self.line(condition):
            return [Bound(line.start if wanted else self.negate(line.start))]
        match condition:
            case Binary(op=Op.XOR, args=[inner, other]) if other is TRUE:
                return self._bounds_for(inner, not wanted)
            case Binary(op=Op.AND | Op.OR):
                first, second = (self._bounds_for(arg, wanted) for arg in condition.args)
                if (condition.op is Op.OR) == wanted:
                    return first or second
                return first + second if first and second else None
            case Compare(predicate=predicate) if predicate in NEGATED:
                moving, fixed = map(self.line, condition.args)
                if moving and fixed and fixed.step:
                    moving, fixed, predicate = fixed, moving, MIRRORED[predicate]
                if moving and fixed and not fixed.step:
                    return [self._bound(moving, predicate if wanted else NEGATED[predicate], fixed.start)]
        return None

    def _bound(self, line: Line, predicate: Predicate, limit: Node) -> Bound:
        type = limit.type
        least, most = (Const(n, type) for n in (WIDTHS[type].range(True) if predicate in SIGNED else (0, -1)))
        below, above = (self.binary(Op.ADD, limit, change) for change in (-1, 1))
        low, high = {
            P.EQ: (limit, limit),
            P.NE: (above, below),
            **dict.fromkeys((P.SLT, P.ULT), (least, below)),
            **dict.fromkeys((P.SLE, P.ULE), (least, limit)),
            **dict.fromkeys((P.SGT, P.UGT), (above, most)),
            **dict.fromkeys((P.SGE, P.UGE), (limit, most)),
        }[predicate]
        return Bound(self.compare(predicate, line.start, limit), line, low, high)

    def line(self, node: Node) -> Line | None:
        node = node.final()
        if node not in self.inside:
            return Line(node)
        if node not in self.lines:
            self.lines[node] = None  # while it is being worked out, and for good if it is no line
            self.lines[node] = self._induction(node) if isinstance(node, Phi) else self._derived(node)
        return self.lines[node]

    def _induction(self, phi: Phi) -> Line | None:
        if phi not in self.head.phis or phi.type not in WIDTHS:
            return None
        start, following = phi.args
        step: Node = Const(0, phi.type)
        while following is not phi:
            if (
                not isinstance(following, Binary)
                or following.op not in (Op.ADD, Op.SUB)
                or following not in self.inside
            ):
                return None
            rest, change = following.args
            if following.op is Op.ADD and change is phi:
                rest, change = change, rest
            amount = self.line(change)
            if amount is None or amount.step:
                return None
            step, following = self._arithmetic(following.op, step, amount.start), rest
        return Line(start, step)

    def _arithmetic(self, op: Op, a: Node, b: Node) -> Node:
        if op in (Op.ADD, Op.SUB) and isinstance(b, Const) and b.value == 0:
            return a
        if op is Op.ADD and isinstance(a, Const) and a.value == 0:
            return b
        if not (isinstance(a, Const) and isinstance(b, Const)):
            return self.binary(op, a, b)
        x, y = a.value, b.value
        exact = x << y if op is Op.SHL else {Op.ADD: x + y, Op.SUB: x - y, Op.MUL: x * y}[op]
        return Const(WIDTHS[a.type].wrap(exact), a.type)

    def _derived(self, node: Node) -> Line | None:
        if not is_safe_anywhere(node):
            return None
        lines = [line for arg in node.args if (line := self.line(arg))]
        if len(lines) < len(node.args):
            return None
        type, moving = node.type, [line.step for line in lines if line.step]
        start = self.emit(node.again(type, [line.start for line in lines]))
        if not moving:
            return Line(start)
        match node:
            case _ if type not in WIDTHS:
                return None
            case Binary(op=Op.ADD | Op.SUB):
                return Line(
                    start, self._arithmetic(node.op, *(line.step or Const(0, type) for line in lines))
                )
            case Binary(op=Op.MUL | Op.SHL) if len(moving) == 1 and (node.op is Op.MUL or lines[0].step):
                return Line(
                    start, self._arithmetic(node.op, moving[0], lines[1 if lines[0].step else 0].start)
                )
            case Cast(op=CastOp.TRUNC):
                return Line(start, self.convert(moving[0], type))
            case Cast(op=CastOp.SEXT | CastOp.ZEXT):
                return self._widened(node, lines[0], Line(start, self.convert(moving[0], type)))
        return None

    def _widened(self, node: Cast, narrow: Line, wide: Line) -> Line:
        """A widened line is one only until it wraps. Then tell LLVM too, by computing it from the counter."""
        low, high = numeric.I32.range(signed=node.op is CastOp.SEXT)
        self.bounds.append(Bound(TRUE, narrow, Const(low, I32), Const(numeric.I32.wrap(high), I32)))
        within, rest = Cursor(self.graph, self.head, node.pc), self.head.nodes
        self.head.nodes = []
        node.same = within.add(wide.start, within.binary(Op.MUL, self.counter, wide.step or 0))
        self.inside.update(self.head.nodes)
        self.head.nodes += rest
        self.lines[node.same] = wide
        return wide

    def turns(self, budget: Node, cost: int) -> Node:
        """How many turns keep every pinned condition, and fit the budget at `cost` each."""
        holds: Node = TRUE
        ways: dict[Node, list[Node]] = {}  # by step, so that the lines of one counter share a division
        for bound in self.bounds:
            holds = self.binary(Op.AND, holds, bound.holds_at_first)
        done = self.new_block("turns")
        self.block, none = self.fork(holds, "some none", (1, 1))
        for _, line, low, high in self.bounds:
            if line and line.step:
                up, down = self.sub(high, line.start), self.sub(line.start, low)
                ways.setdefault(line.step, []).append(
                    self.select(self.compare(P.SGE, line.step, 0), up, down)
                )
        more_turns: Node = Const(TICK)
        for step, distances in ways.items():
            stride = self.intrinsic("umax", self.intrinsic("abs", step, FALSE), Const(1, step.type))
            steps = self.binary(Op.UDIV, reduce(partial(self.intrinsic, "umin"), distances), stride)
            more_turns = self.intrinsic(
                "umin", more_turns, steps if step.type is I64 else self.unsigned(steps)
            )
        turns = self.intrinsic("umin", self.plus(more_turns, 1), self.binary(Op.UDIV, budget, cost))
        self.jump(done)
        self.block = none
        self.jump(done)
        self.block = done
        # Frozen, or LLVM would work it out again, divisions and all, for each unrolled form of the loop.
        return self.emit(Freeze(I64, done.phi(I64, [turns, Const(0)])))
