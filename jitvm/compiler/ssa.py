"""A small SSA graph, one step above LLVM IR.

It exists for what text cannot do: a phi's type is chosen after all its inputs are known, and a guard
is one node that a later pass can delete.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from interp.numeric import I32, I64
from jitvm.compiler.abi import NAN

# Nodes that are kept even if nothing uses their value.
EFFECTS = frozenset({"do", "guard", "restore"})
CASTS = frozenset({"sext", "zext", "trunc", "bitcast", "sitofp", "uitofp", "fptosi", "fptoui", "ptrtoint"})
# Weights for a branch that is all but always taken.
LIKELY = (1 << 20, 1)
# The data of a `select` whose condition is all but never true.
SELDOM = "seldom"
# The data of a backward jump whose loop LLVM must not vectorise. See `vectors.stores_keep_order`.
SCALAR = "scalar"


class TooLarge(Exception):
    """The graph would take too long to compile."""


class Node:
    """A value or an action. `op` is an LLVM opcode ("add", "icmp slt", "sext", "select") or one of:

    const     the integer `data`, which for a double is its bits
    named     the text `data`: a parameter, a symbol, or a constant that is known only later
    phi       one argument for each of its block's predecessors
    as        its argument converted, once that has a type (see `Cursor.convert`)
    pure      the template `data`, which is safe to run anywhere
    read      the template `data`, which must stay where it is
    do        the template `data`, which has an effect
    guard     leave unless its argument holds; `data` is the exit's block, number and reason
    restore   store args[0] at args[1], unless it is still args[2], which is there already

    `type` is None for a phi of cells until `phis.assign_types` has run. A double is `raw` if it came
    from arithmetic and its NaN is not yet canonical; where that depends on the path, `raw` is an i1.
    """

    __slots__ = ("args", "data", "op", "pc", "raw", "same", "type")

    def __init__(self, op: str, type: str | None, args: list[Node], data: Any = None, pc: int = 0) -> None:
        self.op = op
        self.type = type
        self.args = args
        self.data = data
        self.pc = pc
        self.raw: bool | Node = False
        self.same: Node | None = None  # set when another node takes its place

    def final(self) -> Node:
        node = self
        while node.same is not None:
            node = node.same
        return node


def const(value: int, type: str = "i64") -> Node:
    return Node("const", type, [], value)


TRUE, FALSE = const(1, "i1"), const(0, "i1")


def split(node: Node) -> tuple[Node, int]:
    """A node as another plus a constant."""
    if node.op == "add" and node.args[1].op == "const":
        return node.args[0], node.args[1].data
    return node, 0


def distance(a: Node, b: Node) -> int | None:
    """a - b, if it is plain to see."""
    (a, a_offset), (b, b_offset) = split(a), split(b)
    return a_offset - b_offset if a is b else None


class Block:
    __slots__ = ("ending", "name", "nodes", "phis", "predecessors", "targets")

    def __init__(self, name: str) -> None:
        self.name = name
        self.phis: list[Node] = []
        self.nodes: list[Node] = []
        self.predecessors: list[Block] = []
        self.ending: Node | None = None  # "jump", "branch", "switch", "return" or "unreachable"
        self.targets: list[Block] = []

    def phi(self, type: str | None, args: list[Node]) -> Node:
        self.phis.append(Node("phi", type, args))
        return self.phis[-1]

    def everything(self) -> list[Node]:
        return [*self.phis, *self.nodes, *([self.ending] if self.ending else [])]

    def following(self) -> Iterator[Block]:
        for node in self.nodes:
            if node.op == "guard":
                yield node.data[0]
        yield from self.targets

    def keep_only(self, target: Block) -> None:
        """Turn a branch into a jump."""
        for other in self.targets:
            if other is not target:
                other.forget(self)
        self.ending, self.targets = Node("jump", "void", []), [target]

    def forget(self, predecessor: Block) -> None:
        index = self.predecessors.index(predecessor)
        del self.predecessors[index]
        for phi in self.phis:
            del phi.args[index]


class Graph:
    """One native function."""

    def __init__(self, name: str, parameters: list[Node], returns: str) -> None:
        self.name = name
        self.parameters = parameters
        self.returns = returns
        self.seldom = False  # it runs so rarely that optimising it would not pay
        self.blocks: list[Block] = []
        self.size = 0

    def prune(self) -> None:
        """Drop the blocks that nothing leads to."""
        reached = {self.blocks[0]}
        unseen = [self.blocks[0]]
        while unseen:
            for block in unseen.pop().following():
                if block not in reached:
                    reached.add(block)
                    unseen.append(block)
        for block in self.blocks:
            if block not in reached:
                for target in block.targets:
                    target.forget(block)
        self.blocks = [block for block in self.blocks if block in reached]

    def follow_replacements(self) -> None:
        for block in self.blocks:
            for node in block.everything():
                args = node.args
                for index, arg in enumerate(args):
                    if arg.same is not None:
                        args[index] = arg.final()


class Cursor:
    """Appends nodes to a block."""

    def __init__(self, graph: Graph, block: Block, pc: int = 0) -> None:
        self.graph = graph
        self.block = block
        self.pc = pc

    def new_block(self, name: str) -> Block:
        self.graph.blocks.append(Block(name))
        return self.graph.blocks[-1]

    def emit(self, op: str, type: str | None, *args: Node, data: Any = None) -> Node:
        node = Node(op, type, list(args), data, self.pc)
        self.block.nodes.append(node)
        self.graph.size += 1
        return node

    def binary(self, op: str, a: Node, b: Node) -> Node:
        return self.emit(op, a.type, a, b)

    def plus(self, node: Node, amount: int) -> Node:
        if node.op == "const":
            return const(I64.wrap(node.data + amount))
        node, offset = split(node)
        return self.binary("add", node, const(I64.wrap(offset + amount))) if offset + amount else node

    def compare(self, predicate: str, a: Node, b: Node | int) -> Node:
        b = const(b, a.type or "") if isinstance(b, int) else b
        if a.op == b.op == "const" and predicate in ("eq", "ne"):
            return TRUE if (a.data == b.data) == (predicate == "eq") else FALSE
        return self.emit(f"icmp {predicate}", "i1", a, b)

    def either(self, a: Node, b: Node) -> Node:
        if TRUE in (a, b):
            return TRUE
        return b if a is FALSE else a if b is FALSE else self.binary("or", a, b)

    def negate(self, condition: Node) -> Node:
        if condition.op == "const":
            return FALSE if condition.data else TRUE
        return self.binary("xor", condition, TRUE)

    def select(self, condition: Node, a: Node, b: Node) -> Node:
        return self.emit("select", a.type, condition, a, b)

    def call(
        self, name: str, type: str, *args: Node, op: str = "do", convention: str = "", suffix: str = ""
    ) -> Node:
        listed = ", ".join(f"{arg.type} {{{index}}}" for index, arg in enumerate(args))
        return self.emit(op, type, *args, data=f"call {convention}{type} @{name}({listed}){suffix}")

    def intrinsic(self, name: str, *args: Node) -> Node:
        """One of LLVM's pure functions whose result has the type of its first argument."""
        type = args[0].type or ""
        return self.call(f"llvm.{name}.{'f64' if type == 'double' else type}", type, *args, op="pure")

    def element(self, pointer: Node, index: Node | int, type: str = "i64") -> Node:
        index = const(index) if isinstance(index, int) else index
        return self.emit("pure", "ptr", pointer, index, data=f"getelementptr {type}, ptr {{0}}, i64 {{1}}")

    def load(self, type: str, pointer: Node, area: str, align: int = 8) -> Node:
        """`area` names the storage: different areas never overlap."""
        return self.emit(
            "read", type, pointer, data=f"load {type}, ptr {{0}}, align {align}, !tbaa !<{area}>"
        )

    def store(self, value: Node, pointer: Node, area: str, align: int = 8) -> None:
        text = f"store {value.type} {{0}}, ptr {{1}}, align {align}, !tbaa !<{area}>"
        self.emit("do", "void", value, pointer, data=text)

    def convert(self, cell: Node, type: str) -> Node:
        """A cell as "i64", "i32", "i1" (is it not zero?), "double" (any NaN will do) or "exact" double."""
        target = "double" if type == "exact" else type
        if cell.op == "const":
            if type == "i1":
                return TRUE if cell.data else FALSE
            return const(I32.wrap(cell.data) if type == "i32" else cell.data, target)
        if cell.type is None:
            return self.emit("as", target, cell, data=type)
        if cell.type == "double":
            if type != "double" and cell.raw:
                cell = self._canonical(cell)
            return cell if target == "double" else self.convert(self.emit("bitcast", "i64", cell), type)
        if cell.type == type:
            return cell
        if type == "i1":
            return self.compare("ne", cell, 0)
        if target == "double":
            return self.emit("bitcast", "double", self.convert(cell, "i64"))
        return self.emit({"i1": "zext", "i32": "sext", "i64": "trunc"}[str(cell.type)], type, cell)

    def _canonical(self, value: Node) -> Node:
        wrong = self.emit("fcmp uno", "i1", value, value)
        if isinstance(value.raw, Node):
            wrong = self.binary("and", wrong, value.raw)
        # Loaded, not a constant: LLVM takes one NaN to be as good as another, and would drop the select.
        nan = self.load("double", self.element(self.graph.parameters[0], NAN), "constants")
        return self.emit("select", "double", wrong, nan, value, data=SELDOM)

    def end(self, op: str, args: list[Node], targets: list[Block], data: Any = None) -> None:
        self.block.ending, self.block.targets = Node(op, "void", args, data, self.pc), targets
        for target in targets:
            target.predecessors.append(self.block)

    def jump(self, target: Block, hint: str | None = None) -> None:
        self.end("jump", [], [target], hint)

    def fork(self, condition: Node, names: str, weights: tuple[int, int] = LIKELY) -> tuple[Block, Block]:
        """Branch to two new blocks: the first if the condition holds."""
        yes, no = (self.new_block(name) for name in names.split())
        self.end("branch", [condition], [yes, no], weights)
        return yes, no
