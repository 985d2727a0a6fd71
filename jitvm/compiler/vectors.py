"""Two things that LLVM's vectoriser lacks: integer division, and loops that search."""

from __future__ import annotations

import re

from jitvm.compiler.abi import Reason
from jitvm.compiler.lines import DIVISIONS, WIDTHS, Lines
from jitvm.compiler.ssa import CASTS, Block, Cursor, Node, const

LANES = 8
LANE_BY_LANE = {"add", "sub", "mul", "and", "or", "xor", "shl", "ashr", "lshr", "select", "icmp", "fcmp"}
LANE_BY_LANE |= {"fadd", "fsub", "fmul", "fdiv"} | CASTS
BYTES = {"i8": 1, "i16": 2, "i32": 4, "i64": 8, "double": 8}


def divide_through_floats(cursor: Cursor, op: str, operands: list[Node]) -> Node:
    """Processors divide vectors of floats, not of integers. Below 2**32 the quotient is exact."""
    a, b = (cursor.convert(operand, "i32") for operand in operands)
    signed = op[0] == "s" or operands[0].type == "i64"
    floats = (cursor.emit("sitofp" if signed else "uitofp", "double", operand) for operand in (a, b))
    result = cursor.emit("fptosi" if signed else "fptoui", "i32", cursor.binary("fdiv", *floats))
    if op.endswith("rem"):
        result = cursor.binary("sub", a, cursor.binary("mul", result, b))
    return cursor.convert(result, operands[0].type or "")


class Scan:
    """Looks ahead, eight turns at a time, for the first turn that leaves a loop.

    That needs a body with one way round, and tests that no turn's doings can change. The turns
    before that one then need no test at all, and often no code.
    """

    def __init__(self, lines: Lines, body: list[Block], tests: list[tuple[Block, Node, bool]]) -> None:
        self.lines = lines
        self.tests = tests  # each a guard or a branch, and what its condition is while the loop goes on
        self.stores = any(node.op == "do" for block in body for node in block.nodes)
        self.pays = False
        self.first = const(0)  # the first of the turns being looked at
        self.vectors: dict[Node, Node] = {}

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
        return scan if possible and scan.pays else None

    def _can_foresee(self, node: Node, known: set[Node]) -> bool:
        node = node.final()
        if node in known or self.lines.line(node):
            return True
        known.add(node)
        if node.op == "read":
            # A guard that is still in the loop might be this load's bounds check.
            self.pays = True
            guarded = any(test.op == "guard" and test.data[2] is Reason.TRAP for _, test, _ in self.tests)
            return not self.stores and not guarded and self._is_consecutive(node)
        if node.op in DIVISIONS and node.args[1].op != "const":
            # Only a division that will go through floats, which cannot fault in the turns ahead.
            self.pays = True
            operands = [self.lines.line(arg) for arg in node.args]
            return all(operands) and (node.type == "i32" or self.lines.pin_small(node.args))
        by_constant = node.op in DIVISIONS and node.args[1].data > 0
        if not by_constant and (node.op.split()[0] not in LANE_BY_LANE or node.op in ("fptosi", "fptoui")):
            return False
        return all(self._can_foresee(arg, known) for arg in node.args)

    def _is_consecutive(self, load: Node) -> bool:
        pointer = load.args[0].final() if load.args else load
        if pointer.op != "pure" or not pointer.data.startswith("getelementptr i8"):
            return False
        base, address = (self.lines.line(arg) for arg in pointer.args)
        step = address and address.step
        return bool(base and step and step.op == "const" and step.data == BYTES.get(load.type or ""))

    def shorten(self, turns: Node) -> Node:
        """How many of the first `turns` stay in the loop."""
        c = self.lines
        head, test, hit, onward, done = (
            c.new_block(f"scan.{name}") for name in ("head", "test", "hit", "next", "done")
        )
        c.jump(head)
        c.block, self.first = head, head.phi("i64", [const(0)])
        after = c.plus(self.first, LANES)
        c.end("branch", [c.compare("ule", after, turns)], [test, done], (256, 1))
        c.block = test
        leaving = const(0, f"i{LANES}")
        for block, node, wanted in self.tests:
            # A lane past the first that leaves may divide by zero. `freeze` makes its junk harmless.
            lanes = c.emit("bitcast", f"i{LANES}", c.emit("freeze", _wide("i1"), self._vector(node.args[0])))
            leaving = c.binary("or", leaving, c.binary("xor", lanes, const(-wanted, f"i{LANES}")))
            if node.op == "guard":
                block.nodes.remove(node)
            else:
                block.keep_only(block.targets[not wanted])
        c.end("branch", [c.compare("eq", leaving, 0)], [onward, hit], (8, 1))
        c.block = onward
        c.jump(head)
        self.first.args.append(after)
        c.block = hit
        found = c.binary(
            "add", self.first, c.emit("zext", "i64", c.intrinsic("cttz", leaving, const(0, "i1")))
        )
        c.jump(done)
        c.block = done
        return done.phi("i64", [self.first, found])

    def _vector(self, node: Node) -> Node:
        node = node.final()
        if node not in self.vectors:
            self.vectors[node] = self._widen(node)
        return self.vectors[node]

    def _widen(self, node: Node) -> Node:
        c, type = self.lines, node.type or ""
        if node.op == "read" and node in c.inside:
            base, address = node.args[0].final().args
            text = re.sub(r"^load \w+", f"load {_wide(type)}", node.data)
            return c.emit(
                "read", _wide(type), c.element(self._now(base), self._now(address), "i8"), data=text
            )
        if node not in c.inside or c.lines.get(node):
            line = c.line(node)
            spread = self._splat(self._now(node))
            if not (line and line.step):
                return spread
            ramp = Node("named", _wide(type), [], "<" + ", ".join(f"{type} {n}" for n in range(LANES)) + ">")
            return c.binary("add", spread, c.binary("mul", ramp, self._splat(line.step)))
        result = _wide("i1") if "cmp" in node.op else _wide(type)
        return c.emit(node.op, result, *map(self._vector, node.args))

    def _now(self, node: Node) -> Node:
        """A line's value in the first turn that is being looked at."""
        c, line = self.lines, self.lines.line(node)
        assert line is not None
        if line.step is None:
            return line.start
        assert line.step.type in WIDTHS
        return c.binary("add", line.start, c.binary("mul", c.convert(self.first, line.step.type), line.step))

    def _splat(self, value: Node) -> Node:
        wide = _wide(value.type or "")
        one = self.lines.emit(
            "pure", wide, value, data=f"insertelement {wide} poison, {value.type} {{0}}, i64 0"
        )
        text = f"shufflevector {wide} {{0}}, {wide} poison, {_wide('i32')} zeroinitializer"
        return self.lines.emit("pure", wide, one, data=text)


def _wide(type: str) -> str:
    return f"<{LANES} x {type}>"
