"""Appending nodes to a block, and converting a cell between the types that it can be held in."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from interp import numeric
from jitvm.compiler import abi
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    CONSTANTS,
    FALSE,
    LIKELY,
    STATE,
    TRUE,
    Area,
    Binary,
    Branch,
    Call,
    Cast,
    CastOp,
    Compare,
    Const,
    Convention,
    Convert,
    Element,
    Extract,
    Intrinsic,
    Jump,
    Load,
    Named,
    Node,
    Op,
    Predicate,
    Select,
    Store,
    Terminator,
    split,
)
from jitvm.compiler.ssa.types import CELL, F32, F64, I1, I8, I32, I64, PTR, Type

Emitted = TypeVar("Emitted", bound=Node)


def _like(other: Node, value: Node | int) -> Node:
    return Const(value, other.type) if isinstance(value, int) else value


def _overload(type: Type) -> str:
    return "f64" if type is F64 else "f32" if type is F32 else type.text


class Cursor:
    """`pc` is the instruction that new nodes are put down to."""

    def __init__(self, graph: Graph, block: Block, pc: int = 0) -> None:
        self.graph = graph
        self.state = graph.parameters[0]
        self.block = block
        self.pc = pc

    def new_block(self, name: str) -> Block:
        self.graph.blocks.append(block := Block(name))
        return block

    def emit(self, node: Emitted) -> Emitted:
        node.pc = self.pc
        self.block.nodes.append(node)
        return node

    # Arithmetic.

    def binary(self, op: Op, a: Node, b: Node | int) -> Node:
        return self.emit(Binary(op, a, _like(a, b)))

    def add(self, a: Node, b: Node) -> Node:
        return self.emit(Binary(Op.ADD, a, b))

    def sub(self, a: Node, b: Node) -> Node:
        return self.emit(Binary(Op.SUB, a, b))

    def plus(self, node: Node, amount: int) -> Node:
        """An i64 plus a constant. Chains of these fold, so that `distance` can see through them."""
        if not amount:
            return node
        if isinstance(node, Const):
            return Const(numeric.I64.wrap(node.value + amount))
        node, offset = split(node)
        return self.add(node, Const(numeric.I64.wrap(offset + amount))) if offset + amount else node

    def compare(self, predicate: Predicate, a: Node, b: Node | int) -> Node:
        b = _like(a, b)
        if isinstance(a, Const) and isinstance(b, Const) and predicate in (Predicate.EQ, Predicate.NE):
            return TRUE if (a.value == b.value) == (predicate is Predicate.EQ) else FALSE
        return self.emit(Compare(predicate, a, b))

    def either(self, a: Node, b: Node) -> Node:
        if TRUE in (a, b):
            return TRUE
        return b if a is FALSE else a if b is FALSE else self.binary(Op.OR, a, b)

    def negate(self, condition: Node) -> Node:
        if isinstance(condition, Const):
            return FALSE if condition.value else TRUE
        return self.binary(Op.XOR, condition, TRUE)

    def select(self, condition: Node, a: Node, b: Node, seldom: bool = False) -> Node:
        node = self.emit(Select(a.type, condition, a, b))
        node.seldom = seldom
        return node

    def cast(self, op: CastOp, type: Type, value: Node) -> Node:
        return self.emit(Cast(op, type, value))

    def unsigned(self, value: Node) -> Node:
        """A narrow integer as an i64."""
        if isinstance(value, Const):
            return Const(value.value % (1 << 8 * value.type.bytes))
        return self.cast(CastOp.ZEXT, I64, value)

    def intrinsic(self, name: str, *args: Node, type: Type | None = None, also: Type | None = None) -> Node:
        """LLVM's pure function of that name, for the type of the first argument and `also` before it."""
        node = self.emit(Intrinsic(type or args[0].type, *args))
        node.name = ".".join(["llvm", name, *(_overload(t) for t in (also, args[0].type) if t)])
        return node

    def extract(self, type: Type, packed: Node, index: int) -> Node:
        node = self.emit(Extract(type, packed))
        node.index = index
        return node

    # Memory and calls.

    def element(self, pointer: Node, index: Node | int, stride: Type = I64) -> Node:
        return self.emit(Element(pointer, Const(index) if isinstance(index, int) else index, stride))

    def at(self, pointer: Node, offset: Node | int) -> Node:
        return self.element(pointer, offset, I8)

    def load(self, type: Type, pointer: Node, area: Area, align: int = 8) -> Load:
        return self.emit(Load(type, pointer, area, align))

    def store(self, value: Node, pointer: Node, area: Area, align: int = 8) -> None:
        self.emit(Store(value, pointer, area, align))

    def get(self, cell: Node | int, type: Type = I64) -> Load:
        """One of the state's cells."""
        return self.load(type, self.element(self.state, cell), STATE)

    def set(self, cell: Node | int, value: Node) -> None:
        self.store(self.convert(value, I64), self.element(self.state, cell), STATE)

    def call(
        self,
        function: Node | str,
        type: Type,
        *args: Node,
        convention: Convention = Convention.C,
        area: Area | None = None,
    ) -> Call:
        node = self.emit(
            Call(type, Named(f"@{function}", PTR) if isinstance(function, str) else function, *args)
        )
        node.convention, node.area, node.tail = convention, area, False
        return node

    # Cells.

    def convert(self, cell: Node, type: Type, exact: bool = False) -> Node:
        """A cell in the given type. I1 means "is not zero". For a float any NaN will do, unless `exact`."""
        held = cell.type
        if held is type and not (exact and cell.raw):
            return cell
        if isinstance(cell, Const):
            if type is I1:
                return TRUE if cell.value else FALSE
            return Const(numeric.I32.wrap(cell.value) if type.bytes == 4 else cell.value, type)
        if held is CELL:
            pending = self.emit(Convert(type, cell))
            pending.exact = exact
            return pending
        if held is F64 or held is F32:
            cell = self._canonical(cell) if cell.raw else cell
            if held is type:
                return cell
            return self.convert(self.cast(CastOp.BITCAST, I64 if held is F64 else I32, cell), type)
        if type is I1:
            return self.compare(Predicate.NE, cell, 0)
        if type is F64 or type is F32:
            return self.cast(CastOp.BITCAST, type, self.convert(cell, I64 if type is F64 else I32))
        if held is I64 and isinstance(cell, Cast) and cell.args[0].type is type and cell.op is CastOp.SEXT:
            return cell.args[0]
        return self.cast(
            CastOp.ZEXT if held is I1 else CastOp.SEXT if held is I32 else CastOp.TRUNC, type, cell
        )

    def _canonical(self, value: Node) -> Node:
        wrong = self.compare(Predicate.UNORDERED, value, value)
        if isinstance(value.raw, Node):
            wrong = self.binary(Op.AND, wrong, value.raw.final())
        # Loaded, not a constant: LLVM takes one NaN to be as good as another, and would drop the select.
        register = self.element(self.state, abi.NAN if value.type is F64 else abi.NAN32)
        return self.select(wrong, self.load(value.type, register, CONSTANTS), value, seldom=True)

    # Control.

    def end(self, terminator: Terminator, *targets: Block) -> None:
        terminator.pc = self.pc
        self.block.ending, self.block.targets = terminator, [*targets]
        for target in targets:
            target.predecessors.append(self.block)

    def jump(self, target: Block, scalar: bool = False) -> None:
        self.end(Jump(scalar), target)

    def fork(self, condition: Node, names: str, weights: tuple[int, int] = LIKELY) -> tuple[Block, Block]:
        """Branch to two new blocks: the first if the condition holds."""
        yes, no = map(self.new_block, names.split())
        self.end(Branch(condition, weights), yes, no)
        return yes, no

    @contextmanager
    def unless(self, condition: Node, weights: tuple[int, int] = LIKELY) -> Iterator[None]:
        """The body is the way taken if the condition fails. It must end its block."""
        onward, self.block = self.fork(condition, "ok otherwise", weights)
        yield
        self.block = onward

    @contextmanager
    def repeat(self, start: Node, stop: Node) -> Iterator[Node]:
        """A short loop, whose counter is yielded."""
        head = self.new_block("repeat")
        self.jump(head)
        self.block, counter = head, head.phi(I64, [start])
        self.block, done = self.fork(self.compare(Predicate.SLT, counter, stop), "turn done", (2, 1))
        yield counter
        counter.args.append(self.plus(counter, 1))
        self.jump(head, scalar=True)
        self.block = done
