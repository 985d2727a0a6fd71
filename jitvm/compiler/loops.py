"""Counted loops: running, without their guards, the turns that are sure to pass them.

An inner loop is translated twice:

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

from typing import NamedTuple

from interp.instructions import CALLS, OPS
from interp.numeric import I32, I64
from jitvm.compiler.abi import TICK
from jitvm.compiler.region import Plan, Routine
from jitvm.compiler.ssa import CASTS, SELDOM, TRUE, Block, Cursor, Graph, Node, const

MAX_COPIED_SIZE = 300
# Working out `turns` costs about as much as the guards of this many turns.
MIN_TURNS = 8
# A branch that goes one way this many times more often is treated like a guard.
BIAS = 64
USUALLY, LONG = (16, 1), (256, 1)

WIDTHS = {"i32": I32, "i64": I64}
DIVISIONS = ("sdiv", "srem", "udiv", "urem")
SAFE_ANYWHERE = {"add", "sub", "mul", "and", "or", "xor", "shl", "ashr", "lshr", "select", "pure"}
SAFE_ANYWHERE |= {"icmp", "fcmp", "fadd", "fsub", "fmul"} | CASTS - {"fptosi", "fptoui"}
NEGATED = {"eq": "ne", "ne": "eq", "lt": "ge", "ge": "lt", "gt": "le", "le": "gt"}
MIRRORED = {"eq": "eq", "ne": "ne", "lt": "gt", "gt": "lt", "le": "ge", "ge": "le"}


def worth_copying(plan: Plan, routine: Routine, header: int) -> bool:
    """Whether a loop is innermost, small, entered only at its header, and usually long."""
    body, program = routine.loops[header], plan.program
    inside = set(body)
    if any(start in routine.loops for start in body[1:]):
        return False
    if any(inside.intersection(routine.successors[s]) - {header} for s in routine.order if s not in inside):
        return False
    size = tested = left = 0
    for start in body:
        last = program.flow.ends[start] - 1
        size += last + 1 - start
        for op, _, _, _ in program.code[start : last + 1]:
            if OPS[op].group in ("Input", "Output"):
                return False
        if program.code[last].op in CALLS:
            size += sum(callee.size for callee in routine.callees[last])
            if any(callee.loops for callee in routine.callees[last]):
                return False
        elif leaving := sum(n for target, n in plan.edges(last).items() if target not in inside):
            left += leaving
            tested = max(tested, plan.edges(last).total())
    return size <= MAX_COPIED_SIZE and tested >= MIN_TURNS * left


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


def optimise(graph: Graph, loop: CountedLoop) -> bool:
    """Hoist what can be. Returns False, and drops the copy, if that gains nothing."""
    if loop.choice not in graph.blocks:
        return False
    if loop.cost and loop.latch in graph.blocks and _Hoisting(graph, loop, loop.cost).run():
        return True
    loop.choice.keep_only(loop.choice.targets[1])
    return False


class _Hoisting(Cursor):
    def __init__(self, graph: Graph, loop: CountedLoop, cost: int) -> None:
        super().__init__(graph, loop.before, loop.choice.nodes[0].pc)
        self.loop, self.cost = loop, cost
        self.body = self._blocks_on_the_way_round()
        self.inside = {node for block in self.body for node in block.everything()}
        self.lines: dict[Node, Line | None] = {}
        self.bounds: list[Bound] = []

    def _blocks_on_the_way_round(self) -> list[Block]:
        found, unseen = {self.loop.head}, [self.loop.latch]
        while unseen:
            if (block := unseen.pop()) not in found:
                found.add(block)
                unseen += block.predecessors
        return [block for block in self.graph.blocks if block in found]

    def run(self) -> bool:
        guards_hoisted = 0
        for block in self.body:
            for node in list(block.nodes):
                if node.op == "guard" and self._pin(node.args[0], True):
                    block.nodes.remove(node)
                    guards_hoisted += 1
                elif node.op == "select" and node.data == SELDOM and self._pin(node.args[0], False):
                    node.same = node.args[2]
            if block.ending and block.ending.op == "branch" and block is not self.loop.latch:
                self._pin_branch(block, block.ending)
        self.graph.prune()
        self.body = [block for block in self._blocks_on_the_way_round() if block is not self.loop.latch] + [
            self.loop.latch
        ]
        ways_out = [to for block in self.body for to in block.following() if to not in self.body]
        if len(ways_out) == len(self.loop.latch.targets):
            self._divide_through_floats()
        elif not guards_hoisted:
            return False
        self.loop.turns.same = self._count_turns()
        return True

    def _pin_branch(self, block: Block, branch: Node) -> None:
        for side, (target, other) in enumerate([block.targets, block.targets[::-1]]):
            usual = other not in self.body or branch.data[side] >= BIAS * branch.data[1 - side]
            if target in self.body and usual and self._pin(branch.args[0], side == 0):
                block.keep_only(target)
                return

    def _pin(self, condition: Node, wanted: bool) -> bool:
        """Try to limit the turns to those in which the condition is as wanted."""
        bounds = self._bounds(condition, wanted)
        self.bounds += bounds or []
        return bounds is not None

    def _bounds(self, condition: Node, wanted: bool) -> list[Bound] | None:
        if line := self._line(condition):
            return [Bound(line.start if wanted else self.negate(line.start))]
        if condition.op == "xor" and condition.args[1] is TRUE:
            return self._bounds(condition.args[0], not wanted)
        if condition.op in ("and", "or"):
            first, second = (self._bounds(arg, wanted) for arg in condition.args)
            if (condition.op == "or") == wanted:
                return first or second
            return first + second if first and second else None
        if not condition.op.startswith("icmp"):
            return None
        sign, relation = condition.op[5:-2], condition.op[-2:]
        moving, fixed = (self._line(arg) for arg in condition.args)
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

    def _line(self, node: Node) -> Line | None:
        node = node.final()
        if node not in self.inside:
            return Line(node)
        if node not in self.lines:
            self.lines[node] = None  # while it is being worked out, and for good if it is no line
            self.lines[node] = self._induction(node) if node.op == "phi" else self._derived(node)
        return self.lines[node]

    def _induction(self, phi: Node) -> Line | None:
        if phi not in self.loop.head.phis or phi.type not in WIDTHS:
            return None
        start, following = phi.args
        step = const(0, phi.type)
        while following is not phi:
            if following.op not in ("add", "sub") or following not in self.inside:
                return None
            rest, change = following.args
            if following.op == "add" and change is phi:
                rest, change = change, rest
            amount = self._line(change)
            if amount is None or amount.step:
                return None
            step, following = self._arithmetic(following.op, step, amount.start), rest
        return Line(start, step)

    def _arithmetic(self, op: str, a: Node, b: Node) -> Node:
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
        lines = [line for arg in node.args if (line := self._line(arg))]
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
        travelled = Node("mul", "i64", [self.loop.counter, wide.step or const(0)], pc=node.pc)
        self.loop.head.nodes.insert(0, travelled)
        self.inside.add(travelled)
        node.op, node.args = "add", [wide.start, travelled]
        return wide

    def _count_turns(self) -> Node:
        holds, more_turns = TRUE, const(TICK)
        for holds_at_first, line, low, high in self.bounds:
            holds = self.binary("and", holds, holds_at_first)
            if line and line.step:
                type = low.type or ""
                rising = self.compare("sge", line.step, 0)
                way = self.select(
                    rising, self.binary("sub", high, line.start), self.binary("sub", line.start, low)
                )
                stride = self.intrinsic(
                    "umax", self.intrinsic("abs", line.step, const(0, "i1")), const(1, type)
                )
                steps = self.binary("udiv", way, stride)
                more_turns = self.intrinsic(
                    "umin", more_turns, steps if type == "i64" else self.emit("zext", "i64", steps)
                )
        affordable = self.binary("udiv", self.loop.budget.final(), const(self.cost))
        return self.select(holds, self.intrinsic("umin", self.plus(more_turns, 1), affordable), const(0))

    def _divide_through_floats(self) -> None:
        """Processors divide vectors of floats, not of integers. Below 2**32 the quotient is exact."""
        for block in self.body:
            for node in [node for node in block.nodes if node.op in DIVISIONS and node.args[1].op != "const"]:
                operands = [arg.final() for arg in node.args]
                lines = [line for arg in operands if (line := self._line(arg))]
                if node.type == "i64" and len(lines) == 2:
                    self.bounds += [self._bound(line, "u", "le", const(I32.largest)) for line in lines]
                elif node.type == "i64" or any(map(self._is_carried, operands)):
                    continue
                after = block.nodes[block.nodes.index(node) :]
                del block.nodes[-len(after) :]
                node.same = _float_division(Cursor(self.graph, block, node.pc), node.op, operands)
                block.nodes += after[1:]
                self.inside.update(block.nodes)

    def _is_carried(self, node: Node) -> bool:
        """Whether a turn needs the turn before it to compute this, which rules out vectors."""
        seen, unseen = set(), [node]
        while unseen:
            node = unseen.pop().final()
            if node in self.inside and node not in seen and not self._line(node):
                if node in self.loop.head.phis:
                    return True
                seen.add(node)
                unseen += node.args
        return False


def _float_division(cursor: Cursor, op: str, operands: list[Node]) -> Node:
    a, b = (cursor.convert(operand, "i32") for operand in operands)
    signed = op[0] == "s" or operands[0].type == "i64"
    floats = (cursor.emit("sitofp" if signed else "uitofp", "double", operand) for operand in (a, b))
    result = cursor.emit("fptosi" if signed else "fptoui", "i32", cursor.binary("fdiv", *floats))
    if op.endswith("rem"):
        result = cursor.binary("sub", a, cursor.binary("mul", result, b))
    return cursor.convert(result, operands[0].type or "")
