"""Values that change by a fixed step each turn of a loop, and for how many turns a test on one holds."""

from __future__ import annotations

from functools import partial, reduce
from typing import NamedTuple

from interp.numeric import I32, I64
from jitvm.compiler.abi import TICK
from jitvm.compiler.ssa import CASTS, FALSE, TRUE, Block, Cursor, Node, const

WIDTHS = {"i32": I32, "i64": I64}
DIVISIONS = ("sdiv", "srem", "udiv", "urem")
SAFE_ANYWHERE = {"add", "sub", "mul", "and", "or", "xor", "shl", "ashr", "lshr", "select", "pure"}
SAFE_ANYWHERE |= {"icmp", "fcmp", "fadd", "fsub", "fmul"} | CASTS - {"fptosi", "fptoui"}
NEGATED = {"eq": "ne", "ne": "eq", "lt": "ge", "ge": "lt", "gt": "le", "le": "gt"}
MIRRORED = {"eq": "eq", "ne": "ne", "lt": "gt", "gt": "lt", "le": "ge", "ge": "le"}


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
        bounds = self._bounds_for(condition, wanted)
        self.bounds += bounds or []
        return bounds is not None

    def pin_small(self, values: list[Node]) -> bool:
        """Try to limit the turns to those in which these 64-bit values are below 2**31, and not negative."""
        lines = [line for value in values if (line := self.line(value))]
        if len(lines) == len(values):
            self.bounds += [self._bound(line, "u", "le", const(I32.largest)) for line in lines]
        return len(lines) == len(values)

    def _bounds_for(self, condition: Node, wanted: bool) -> list[Bound] | None:
        if line := self.line(condition):
            return [Bound(line.start if wanted else self.negate(line.start))]
        if condition.op == "xor" and condition.args[1] is TRUE:
            return self._bounds_for(condition.args[0], not wanted)
        if condition.op in ("and", "or"):
            first, second = (self._bounds_for(arg, wanted) for arg in condition.args)
            if (condition.op == "or") == wanted:
                return first or second
            return first + second if first and second else None
        if not condition.op.startswith("icmp"):
            return None
        sign, relation = condition.op[5:-2], condition.op[-2:]
        moving, fixed = (self.line(arg) for arg in condition.args)
        if moving and fixed and fixed.step:
            moving, fixed, relation = fixed, moving, MIRRORED[relation]
        if not moving or not fixed or fixed.step:
            return None
        return [self._bound(moving, sign, relation if wanted else NEGATED[relation], fixed.start)]

    def _bound(self, line: Line, sign: str, relation: str, limit: Node) -> Bound:
        type = limit.type or ""
        least, most = (WIDTHS[type].smallest, WIDTHS[type].largest) if sign == "s" else (0, -1)
        below, above = (self.binary("add", limit, const(change, type)) for change in (-1, 1))
        low = {"lt": const(least, type), "le": const(least, type), "gt": above, "ne": above}.get(
            relation, limit
        )
        high = {"gt": const(most, type), "ge": const(most, type), "lt": below, "ne": below}.get(
            relation, limit
        )
        return Bound(self.compare(sign + relation, line.start, limit), line, low, high)

    def line(self, node: Node) -> Line | None:
        node = node.final()
        if node not in self.inside:
            return Line(node)
        if node not in self.lines:
            self.lines[node] = None  # while it is being worked out, and for good if it is no line
            self.lines[node] = self._induction(node) if node.op == "phi" else self._derived(node)
        return self.lines[node]

    def _induction(self, phi: Node) -> Line | None:
        if phi not in self.head.phis or phi.type not in WIDTHS:
            return None
        start, following = phi.args
        step = const(0, phi.type)
        while following is not phi:
            if following.op not in ("add", "sub") or following not in self.inside:
                return None
            rest, change = following.args
            if following.op == "add" and change is phi:
                rest, change = change, rest
            amount = self.line(change)
            if amount is None or amount.step:
                return None
            step, following = self._arithmetic(following.op, step, amount.start), rest
        return Line(start, step)

    def _arithmetic(self, op: str, a: Node, b: Node) -> Node:
        if op in ("add", "sub") and b.op == "const" and b.data == 0:
            return a
        if op == "add" and a.op == "const" and a.data == 0:
            return b
        if a.op != "const" or b.op != "const":
            return self.binary(op, a, b)
        x, y, width = a.data, b.data, WIDTHS[a.type or ""]
        exact = x << y if op == "shl" else {"add": x + y, "sub": x - y, "mul": x * y}[op]
        return const(width.wrap(exact), a.type or "")

    def _derived(self, node: Node) -> Line | None:
        op, type = node.op, node.type or ""
        by_constant = op in DIVISIONS and node.args[1].op == "const" and node.args[1].data > 0
        if op.split()[0] not in SAFE_ANYWHERE and not by_constant:
            return None
        lines = [line for arg in node.args if (line := self.line(arg))]
        if len(lines) < len(node.args):
            return None
        start = self.emit(op, type, *(line.start for line in lines), data=node.data)
        moving = [line.step for line in lines if line.step]
        if not moving:
            return Line(start)
        if type not in WIDTHS:
            return None
        if op in ("add", "sub"):
            return Line(start, self._arithmetic(op, *(line.step or const(0, type) for line in lines)))
        if len(moving) == 1 and (op == "mul" or (op == "shl" and lines[0].step)):
            factor = lines[1 if lines[0].step else 0].start
            return Line(start, self._arithmetic(op, moving[0], factor))
        if op == "trunc":
            return Line(start, self.convert(moving[0], type))
        if op in ("sext", "zext"):
            return self._widened(node, lines[0], Line(start, self.convert(moving[0], type)))
        return None

    def _widened(self, node: Node, narrow: Line, wide: Line) -> Line:
        """A widened line is one only until it wraps. Then tell LLVM too, by computing it from the counter."""
        low, high = I32.range(signed=node.op == "sext")
        self.bounds.append(Bound(TRUE, narrow, const(low, "i32"), const(I32.wrap(high), "i32")))
        travelled = Node("mul", "i64", [self.counter, wide.step or const(0)], pc=node.pc)
        self.head.nodes.insert(0, travelled)
        self.inside.add(travelled)
        node.op, node.args = "add", [wide.start, travelled]
        return wide

    def turns(self, budget: Node, cost: int) -> Node:
        """How many turns keep every pinned condition, and fit the budget at `cost` each."""
        holds = TRUE
        ways: dict[Node, list[Node]] = {}  # by step, so that the lines of one counter share a division
        for bound in self.bounds:
            holds = self.binary("and", holds, bound.holds_at_first)
        done = self.new_block("turns")
        self.block, none = self.fork(holds, "some none", (1, 1))
        for _, line, low, high in self.bounds:
            if line and line.step:
                up, down = self.binary("sub", high, line.start), self.binary("sub", line.start, low)
                ways.setdefault(line.step, []).append(
                    self.select(self.compare("sge", line.step, 0), up, down)
                )
        more_turns = const(TICK)
        for step, distances in ways.items():
            stride = self.intrinsic("umax", self.intrinsic("abs", step, FALSE), const(1, step.type or ""))
            steps = self.binary("udiv", reduce(partial(self.intrinsic, "umin"), distances), stride)
            more_turns = self.intrinsic(
                "umin", more_turns, steps if step.type == "i64" else self.emit("zext", "i64", steps)
            )
        turns = self.intrinsic("umin", self.plus(more_turns, 1), self.binary("udiv", budget, const(cost)))
        self.jump(done)
        self.block = none
        self.jump(done)
        self.block = done
        # Frozen, or LLVM would work it out again, divisions and all, for each unrolled form of the loop.
        return self.emit("freeze", "i64", done.phi("i64", [turns, const(0)]))
