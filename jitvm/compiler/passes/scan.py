"""Loops that search, which LLVM does not vectorise: looking ahead for the first turn that leaves.

repeat `turns` times:                     turns = the first k with n % (d + k) == 0, found 16 at a time
    if n % d == 0: leave           ->     repeat `turns` times:
    d += 1                                    d += 1
"""

from __future__ import annotations

from jitvm.compiler.abi import Reason
from jitvm.compiler.passes.lines import Lines, is_safe_anywhere
from jitvm.compiler.passes.vectors import CACHE_LINE, divide, first_of_consecutive
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import (
    DIVISIONS,
    FALSE,
    Binary,
    Branch,
    Call,
    Cast,
    CastOp,
    Compare,
    Const,
    FirstLane,
    Freeze,
    Guard,
    Load,
    Named,
    Node,
    Op,
    Predicate,
    Select,
    Splat,
    Store,
    Switch,
)
from jitvm.compiler.ssa.types import F32, F64, I1, I32, I64, Type, integer, vector

MAX_LANES = 32
# Below this dividend the quotient of single floats is exact too, and takes a third of the time.
EXACT_IN_SINGLES = 1 << 24


class Scan:
    """Needs a body with one way round, and tests that no turn's doings can change.

    The turns before the one that leaves then need no test at all, and often no code.
    """

    def __init__(self, lines: Lines, body: list[Block], tests: list[tuple[Block, Node, bool]]) -> None:
        self.lines = lines
        self.tests = tests  # each a guard or a branch, and what its condition is while the loop goes on
        self.stores = any(isinstance(node, Store | Call) for block in body for node in block.nodes)
        self.widest = 0  # in bytes, of what it loads or divides; a scan that does neither would not pay
        self.divisions: list[Binary] = []

    @classmethod
    def of(cls, lines: Lines, body: list[Block], latch: Block) -> Scan | None:
        tests: list[tuple[Block, Node, bool]] = []
        for block in body:
            staying = (
                [target for target in block.targets if target in body] if block is not latch else [block]
            )
            if len(staying) != 1 or isinstance(block.ending, Switch):
                return None
            tests += [(block, node, True) for node in block.nodes if isinstance(node, Guard)]
            if isinstance(block.ending, Branch) and block is not latch:
                tests.append((block, block.ending, staying[0] is block.targets[0]))
        scan, known = cls(lines, body, tests), set[Node]()
        possible = all(scan._can_foresee(test.args[0], known) for _, test, _ in tests)
        return scan if possible and scan.widest else None

    def _can_foresee(self, node: Node, known: set[Node]) -> bool:
        node = node.final()
        if node in known or self.lines.line(node):
            return True
        known.add(node)
        if isinstance(node, Load):
            self.widest = max(self.widest, node.type.bytes)
            # A guard that is still in the loop might be this load's bounds check.
            guarded = any(
                isinstance(test, Guard) and test.reason is not Reason.COLD for _, test, _ in self.tests
            )
            return not (self.stores or guarded) and bool(
                first_of_consecutive(self.lines, node.args[0], node.type.bytes)
            )
        if isinstance(node, Binary) and node.op in DIVISIONS and not isinstance(node.args[1], Const):
            # Only a division that will go through floats, which cannot fault in the turns ahead.
            self.widest = max(self.widest, I32.bytes)
            self.divisions.append(node)
            return all(map(self.lines.line, node.args)) and (
                node.type is I32 or self.lines.pin_small(node.args)
            )
        lane_by_lane = isinstance(node, Binary | Cast | Compare | Select) and is_safe_anywhere(node)
        return lane_by_lane and all(self._can_foresee(arg, known) for arg in node.args)

    def shorten(self, turns: Node) -> Node:
        """How many of the first `turns` stay in the loop: a vector at a time, and the last few singly."""
        c, done = self.lines, self.lines.new_block("scan.done")
        first, found = self._search(Const(0), turns, min(MAX_LANES, CACHE_LINE // self.widest), done)
        last, found_singly = self._search(first, turns, 1, done)
        c.jump(done)
        c.block = done
        for block, node, wanted in self.tests:
            if isinstance(node, Guard):
                block.nodes.remove(node)
            else:
                block.keep_only(block.targets[not wanted])
        return done.phi(I64, [found, found_singly, last])

    def _search(self, start: Node, turns: Node, lanes: int, done: Block) -> tuple[Node, Node]:
        """Returns the first turn not looked at; and, for the way to `done`, the turn that leaves."""
        c, mask = self.lines, integer(lanes)
        head, test, hit, onward, few = (
            c.new_block(f"scan.{name}") for name in ("head", "test", "hit", "next", "few")
        )
        c.jump(head)
        c.block, first = head, head.phi(I64, [start])
        after = c.plus(first, lanes)
        c.end(Branch(c.compare(Predicate.ULE, after, turns), (256, 1)), test, few)
        c.block, batch = test, _Batch(c, first, lanes)
        leaving: Node = Const(0, mask)
        for division in self.divisions:
            batch.divide(division)
        for _, node, wanted in self.tests:
            # A lane past the first that leaves may divide by zero. `freeze` makes its junk harmless.
            holds = c.cast(CastOp.BITCAST, mask, c.emit(Freeze(batch.wide(I1), batch.vector(node.args[0]))))
            leaving = c.binary(Op.OR, leaving, c.binary(Op.XOR, holds, -wanted))
        c.end(Branch(c.compare(Predicate.EQ, leaving, 0), (8, 1)), onward, hit)
        c.block = onward
        c.jump(head)
        first.args.append(after)
        c.block = hit
        found = c.add(first, c.cast(CastOp.ZEXT, I64, c.intrinsic("cttz", leaving, FALSE)))
        c.jump(done)
        c.block = few
        return first, found


class _Batch:
    """The values of a loop in several turns, from turn `first` on."""

    def __init__(self, lines: Lines, first: Node, lanes: int) -> None:
        self.lines, self.first, self.lanes = lines, first, lanes
        self.vectors: dict[Node, Node] = {}

    def wide(self, type: Type) -> Type:
        return vector(type, self.lanes)

    def vector(self, node: Node) -> Node:
        node = node.final()
        if node not in self.vectors:
            self.vectors[node] = self._widen(node)
        return self.vectors[node]

    def divide(self, division: Binary) -> None:
        c, narrow = self.lines, self.wide(I32)
        a, b = map(self.vector, division.args)
        if division.type is I64:
            a, b = (c.cast(CastOp.TRUNC, narrow, operand) for operand in (a, b))
        large = c.emit(Compare(Predicate.UGE, a, self._splat(Const(EXACT_IN_SINGLES, I32)), self.wide(I1)))
        small = c.compare(Predicate.EQ, c.cast(CastOp.BITCAST, integer(self.lanes), large), 0)
        done, results = c.new_block("scan.divided"), []
        ways = c.fork(small, "scan.singles scan.doubles", (1, 1))
        for c.block, through in zip(ways, (F32, F64), strict=True):
            results.append(divide(c, division, a, b, self.wide(through)))
            c.jump(done)
        c.block = done
        result: Node = done.phi(narrow, results)
        self.vectors[division.final()] = (
            c.cast(CastOp.SEXT, self.wide(I64), result) if division.type is I64 else result
        )

    def _widen(self, node: Node) -> Node:
        c, wide = self.lines, self.wide(node.type)
        if isinstance(node, Load) and node in c.inside:
            return c.emit(node.again(wide, [c.at(*map(self._now, node.args[0].final().args))]))
        if node not in c.inside or c.lines.get(node):
            line, spread = c.line(node), self._splat(self._now(node))
            if not (line and line.step):
                return spread
            ramp = Named(f"<{', '.join(f'{node.type} {n}' for n in range(self.lanes))}>", wide)
            return c.add(spread, c.binary(Op.MUL, ramp, self._splat(line.step)))
        return c.emit(node.again(wide, list(map(self.vector, node.args))))

    def _now(self, node: Node) -> Node:
        """A line's value in the first turn."""
        c, line = self.lines, self.lines.line(node)
        assert line is not None
        if line.step is None:
            return line.start
        return c.add(line.start, c.binary(Op.MUL, c.convert(self.first, line.step.type), line.step))

    def _splat(self, value: Node) -> Node:
        c, wide = self.lines, self.wide(value.type)
        splat = c.emit(Splat(wide, c.emit(FirstLane(wide, value))))
        splat.lanes = self.lanes
        return splat
