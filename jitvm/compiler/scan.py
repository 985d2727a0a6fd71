"""Loops that search, which LLVM does not vectorise: looking ahead for the first turn that leaves."""

from __future__ import annotations

import re

from jitvm.compiler.abi import Reason
from jitvm.compiler.lines import DIVISIONS, WIDTHS, Lines
from jitvm.compiler.ssa import CASTS, Block, Node, const
from jitvm.compiler.vectors import BYTES, CACHE_LINE, divide, first_of_consecutive

MAX_LANES = 32
LANE_BY_LANE = {"add", "sub", "mul", "and", "or", "xor", "shl", "ashr", "lshr", "select", "icmp", "fcmp"}
LANE_BY_LANE |= {"fadd", "fsub", "fmul", "fdiv"} | CASTS
# Below this dividend the quotient of single floats is exact too, and takes a third of the time.
EXACT_IN_SINGLES = 1 << 24


class Scan:
    """Needs a body with one way round, and tests that no turn's doings can change.

    The turns before the one that leaves then need no test at all, and often no code.
    """

    def __init__(self, lines: Lines, body: list[Block], tests: list[tuple[Block, Node, bool]]) -> None:
        self.lines = lines
        self.tests = tests  # each a guard or a branch, and what its condition is while the loop goes on
        self.stores = any(node.op == "do" for block in body for node in block.nodes)
        self.widest = 0  # in bytes, of what it loads or divides; a scan that does neither would not pay
        self.divisions: list[Node] = []

    @classmethod
    def of(cls, lines: Lines, body: list[Block], latch: Block) -> Scan | None:
        tests = []
        for block in body:
            staying = (
                [target for target in block.targets if target in body] if block is not latch else [block]
            )
            if len(staying) != 1 or block.ending is None or block.ending.op == "switch":
                return None
            tests += [(block, node, True) for node in block.nodes if node.op == "guard"]
            if block.ending.op == "branch" and block is not latch:
                tests.append((block, block.ending, staying[0] is block.targets[0]))
        scan, known = cls(lines, body, tests), set[Node]()
        possible = all(scan._can_foresee(test.args[0], known) for _, test, _ in tests)
        return scan if possible and scan.widest else None

    def _can_foresee(self, node: Node, known: set[Node]) -> bool:
        node = node.final()
        if node in known or self.lines.line(node):
            return True
        known.add(node)
        if node.op == "read":
            width = BYTES.get(node.type or "", 0)
            self.widest = max(self.widest, width)
            # A guard that is still in the loop might be this load's bounds check.
            guarded = any(test.op == "guard" and test.data[2] is Reason.TRAP for _, test, _ in self.tests)
            if self.stores or guarded or not width or not node.args:
                return False
            return first_of_consecutive(self.lines, node.args[0], width) is not None
        if node.op in DIVISIONS and node.args[1].op != "const":
            # Only a division that will go through floats, which cannot fault in the turns ahead.
            self.widest = max(self.widest, BYTES["i32"])
            self.divisions.append(node)
            operands = [self.lines.line(arg) for arg in node.args]
            return all(operands) and (node.type == "i32" or self.lines.pin_small(node.args))
        by_constant = node.op in DIVISIONS and node.args[1].data > 0
        if not by_constant and (node.op.split()[0] not in LANE_BY_LANE or node.op in ("fptosi", "fptoui")):
            return False
        return all(self._can_foresee(arg, known) for arg in node.args)

    def shorten(self, turns: Node) -> Node:
        """How many of the first `turns` stay in the loop: a vector at a time, and the last few singly."""
        c, done = self.lines, self.lines.new_block("scan.done")
        first, found = self._search(const(0), turns, min(MAX_LANES, CACHE_LINE // self.widest), done)
        last, found_singly = self._search(first, turns, 1, done)
        c.jump(done)
        c.block = done
        for block, node, wanted in self.tests:
            if node.op == "guard":
                block.nodes.remove(node)
            else:
                block.keep_only(block.targets[not wanted])
        return done.phi("i64", [found, found_singly, last])

    def _search(self, start: Node, turns: Node, lanes: int, done: Block) -> tuple[Node, Node]:
        """Returns the first turn not looked at; and, for the way to `done`, the turn that leaves."""
        c, mask = self.lines, f"i{lanes}"
        head, test, hit, onward, few = (
            c.new_block(f"scan.{name}") for name in ("head", "test", "hit", "next", "few")
        )
        c.jump(head)
        c.block, first = head, head.phi("i64", [start])
        after = c.plus(first, lanes)
        c.end("branch", [c.compare("ule", after, turns)], [test, few], (256, 1))
        c.block, batch, leaving = test, _Batch(c, first, lanes), const(0, mask)
        for division in self.divisions:
            batch.divide(division)
        for _, node, wanted in self.tests:
            # A lane past the first that leaves may divide by zero. `freeze` makes its junk harmless.
            holds = c.emit("bitcast", mask, c.emit("freeze", batch.wide("i1"), batch.vector(node.args[0])))
            leaving = c.binary("or", leaving, c.binary("xor", holds, const(-wanted, mask)))
        c.end("branch", [c.compare("eq", leaving, 0)], [onward, hit], (8, 1))
        c.block = onward
        c.jump(head)
        first.args.append(after)
        c.block = hit
        found = c.binary("add", first, c.emit("zext", "i64", c.intrinsic("cttz", leaving, const(0, "i1"))))
        c.jump(done)
        c.block = few
        return first, found


class _Batch:
    """The values of a loop in several turns, from turn `first` on."""

    def __init__(self, lines: Lines, first: Node, lanes: int) -> None:
        self.lines, self.first, self.lanes = lines, first, lanes
        self.vectors: dict[Node, Node] = {}

    def wide(self, type: str | None) -> str:
        return f"<{self.lanes} x {type}>"

    def vector(self, node: Node) -> Node:
        node = node.final()
        if node not in self.vectors:
            self.vectors[node] = self._widen(node)
        return self.vectors[node]

    def divide(self, division: Node) -> None:
        c, narrow = self.lines, self.wide("i32")
        a, b = map(self.vector, division.args)
        if division.type == "i64":
            a, b = (c.emit("trunc", narrow, operand) for operand in (a, b))
        large = c.emit("icmp uge", self.wide("i1"), a, self._splat(const(EXACT_IN_SINGLES, "i32")))
        small = c.compare("eq", c.emit("bitcast", f"i{self.lanes}", large), 0)
        done, results = c.new_block("scan.divided"), []
        ways = c.fork(small, "scan.singles scan.doubles", (1, 1))
        for c.block, through in zip(ways, ("float", "double"), strict=True):
            results.append(divide(c, division, a, b, self.wide(through)))
            c.jump(done)
        c.block, result = done, done.phi(narrow, results)
        if division.type == "i64":
            result = c.emit("sext", self.wide("i64"), result)
        self.vectors[division.final()] = result

    def _widen(self, node: Node) -> Node:
        c, wide = self.lines, self.wide(node.type)
        if node.op == "read" and node in c.inside:
            base, address = node.args[0].final().args
            text = re.sub(r"^load \w+", f"load {wide}", node.data)
            return c.emit("read", wide, c.element(self._now(base), self._now(address), "i8"), data=text)
        if node not in c.inside or c.lines.get(node):
            line = c.line(node)
            spread = self._splat(self._now(node))
            if not (line and line.step):
                return spread
            ramp = Node("named", wide, [], f"<{', '.join(f'{node.type} {n}' for n in range(self.lanes))}>")
            return c.binary("add", spread, c.binary("mul", ramp, self._splat(line.step)))
        return c.emit(node.op, self.wide("i1") if "cmp" in node.op else wide, *map(self.vector, node.args))

    def _now(self, node: Node) -> Node:
        """A line's value in the first turn."""
        c, line = self.lines, self.lines.line(node)
        assert line is not None
        if line.step is None:
            return line.start
        assert line.step.type in WIDTHS
        return c.binary("add", line.start, c.binary("mul", c.convert(self.first, line.step.type), line.step))

    def _splat(self, value: Node) -> Node:
        wide = self.wide(value.type)
        text = f"insertelement {wide} poison, {value.type} {{0}}, i64 0"
        one = self.lines.emit("pure", wide, value, data=text)
        text = f"shufflevector {wide} {{0}}, {wide} poison, {self.wide('i32')} zeroinitializer"
        return self.lines.emit("pure", wide, one, data=text)
