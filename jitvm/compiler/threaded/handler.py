"""One handler: its registers, how it goes on to the next, and its side of `Lowerer`."""

from __future__ import annotations

from typing import NamedTuple

from interp import state as machine
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import DeadEnd, Lowerer, Memory, Operand
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    FRAMES,
    LIKELY,
    STACK,
    Area,
    Branch,
    CastOp,
    Const,
    Convention,
    Named,
    Node,
    Op,
    Predicate,
    Return,
)
from jitvm.compiler.ssa.types import I8, I16, I32, I64, PTR, VOID, Type
from jitvm.compiler.threaded.layout import GROW, NEED, OPERAND, REST, SLOT, UPPER

SLOTS = Area("slots")
# Handlers that others jump to by name.
DECLINED, STALLED = "declined", "stalled"


class Registers(NamedTuple):
    """The arguments of every handler. The stack's top cell is in `top`, and memory is behind for it."""

    state: Node
    ip: Node  # the slot
    sp: Node  # the height of the stack
    top: Node
    record: Node  # the frame's
    budget: Node  # once the rest of the run has been paid for
    stack: Node
    anchor: Node  # what a slot's handler is an offset from


class _Memory(NamedTuple):
    h: Handler
    cell: Node
    operand: Node

    @property
    def area(self) -> Area:
        return Area("memory")

    def start(self) -> Node:
        return self.h.get(self.h.plus(self.cell, machine.ADDRESS), PTR)

    def size(self, access: int) -> Node:
        return self.h.get(self.h.plus(self.cell, access))

    def maximum(self) -> Node:
        return self.h.binary(Op.LSHR, self.h.field(self.operand, OPERAND, I64), 16)

    def resize(self, size: Node) -> None:
        h, written = self.h, self.h.plus(self.cell, machine.WRITABLE)
        h.set(
            written, h.add(h.get(written), h.sub(size, self.size(machine.READABLE)))
        )  # a read-only one stays so
        h.set(h.plus(self.cell, machine.READABLE), size)


class Handler(Lowerer):
    """An operand is the address of its slot. `cells` are values on the stack in memory, up to `sp`."""

    def __init__(self, name: str, entry: bool = False) -> None:
        types = PTR, PTR, I64, I64, PTR, I64, PTR, PTR
        given = Registers(
            *(Named(f"%{field}", type) for field, type in zip(Registers._fields, types, strict=True))
        )
        graph = Graph(name, [given.state, given.budget] if entry else [*given], I64)
        graph.convention, graph.exported = Convention.C if entry else Convention.HANDLER, entry
        super().__init__(graph, graph.blocks[0])
        self.given = given
        self.slot, self.record, self.left = given.ip, given.record, given.budget
        self.sp, self.cells = given.sp if entry else self.plus(given.sp, -1), [given.top]
        self._changed = False
        self._declined: Block | None = None

    def field(self, slot: Node, offset: int, type: Type, signed: bool = False) -> Node:
        value = self.load(type, self.at(slot, offset), SLOTS, align=type.bytes)
        return value if type is I64 else self.cast(CastOp.SEXT if signed else CastOp.ZEXT, I64, value)

    def header(self, field: int) -> Node:
        return self.load(I64, self.element(self.record, field), FRAMES)

    # The operand stack.

    def cell(self, height: Node) -> Node:
        return self.element(self.given.stack, height)

    def pop(self, count: int) -> list[Node]:
        while len(self.cells) < count:
            self.sp = self.plus(self.sp, -1)
            self.cells.insert(0, self.load(I64, self.cell(self.sp), STACK))
        kept = len(self.cells) - count
        self.cells, popped = self.cells[:kept], self.cells[kept:]
        return popped

    def spill(self) -> Node:
        """Put all the cells in memory. Returns the height."""
        for cell in self.cells:
            self.store(self.convert(cell, I64), self.cell(self.sp), STACK)
            self.sp = self.plus(self.sp, 1)
        self.cells = []
        return self.sp

    def registers(self, ip: Node) -> Registers:
        """With an empty stack, `top` is the spare cell below it."""
        top = self.convert(self.pop(1)[0], I64)
        sp = self.plus(self.spill(), 1)
        self.cells = [top]
        return self.given._replace(ip=ip, sp=sp, top=top, record=self.record, budget=self.left)

    # Going on.

    def tail_call(self, handler: Node | str, registers: Registers) -> None:
        call = self.call(handler, I64, *registers, convention=Convention.HANDLER)
        call.tail = self.graph.convention is Convention.HANDLER
        self.end(Return(VOID, call))

    def dispatch(self, registers: Registers) -> None:
        self.tail_call(self.at(registers.anchor, self.field(registers.ip, 0, I32, signed=True)), registers)

    def stack_room(self, registers: Registers) -> tuple[Node, Node]:
        """Negative if the slot is not decoded; and if its run would underflow or overflow."""
        mark = self.load(I8, self.at(registers.ip, GROW), SLOTS, align=1)
        mark.acquire = True
        grow = self.plus(self.unsigned(mark), -1)
        base = self.load(I64, self.element(registers.record, machine.BASE), FRAMES)
        below = self.sub(self.sub(registers.sp, base), self.field(registers.ip, NEED, I8))
        above = self.sub(self.sub(self.get(abi.STACK_LIMIT), registers.sp), grow)
        return grow, self.binary(Op.OR, below, above)

    def arrive(self, registers: Registers) -> None:
        """Start on a run, paying for all of it."""
        decoded, room = self.stack_room(registers)
        budget = self.sub(registers.budget, self.field(registers.ip, REST, I16))
        with self.unless(
            self.compare(Predicate.SGE, self.binary(Op.OR, self.binary(Op.OR, decoded, budget), room), 0)
        ):
            self.tail_call(STALLED, registers)
        self.dispatch(registers._replace(budget=budget))

    # As a Lowerer.

    def constant(self, operand: Operand, type: Type) -> Node:
        return self.field(operand, OPERAND, I64)

    def local(self, operand: Operand) -> Node:
        return self.load(I64, self.element(self.record, self.field(operand, OPERAND, I64)), FRAMES)

    def set_local(self, operand: Operand, cell: Node) -> None:
        self.store(
            self.convert(cell, I64), self.element(self.record, self.field(operand, OPERAND, I64)), FRAMES
        )
        self.side_effect()

    def global_(self, operand: Operand) -> Node:
        return self.get(self.field(operand, OPERAND, I64))

    def set_global(self, operand: Operand, cell: Node) -> None:
        self.set(self.field(operand, OPERAND, I64), cell)
        self.side_effect()

    def frame_cell(self, operand: Operand) -> Node:
        return self.load(I64, self._frame_cell(operand), STACK)

    def set_frame_cell(self, operand: Operand, cell: Node) -> None:
        self.store(cell, self._frame_cell(operand), STACK)

    def _frame_cell(self, operand: Operand) -> Node:
        position = self.add(self.frame_base(), self.field(operand, OPERAND, I64))
        self.trap_unless(self.compare(Predicate.SLT, position, self.spill()))
        return self.cell(position)

    def memory(self, operand: Operand, second: bool = False) -> Memory:
        return _Memory(self, self.field(operand, UPPER if second else OPERAND, I16), operand)

    def offset(self, operand: Operand) -> Node:
        return self.field(operand, UPPER, I32)

    def text(self, operand: Operand) -> tuple[Node, Node]:
        return self.table(operand), self.field(operand, UPPER, I32)

    def table(self, slot: Node) -> Node:
        """The slot's side table; or, for a jump, its target."""
        return self.at(slot, self.field(slot, OPERAND, I32, signed=True))

    def stack_height(self) -> Node:
        return self.plus(self.sp, len(self.cells))

    def frame_base(self) -> Node:
        return self.header(machine.BASE)

    def frame_size(self) -> Node:
        return self.sub(self.stack_height(), self.frame_base())

    def depth(self) -> Node:
        return self.get(machine.DEPTH)

    def budget(self) -> Node:
        return self.add(self.left, self.field(self.slot, SLOT + REST, I16))

    def lower_budget(self, ticks: Node) -> None:
        self.left = self.sub(self.left, ticks)

    def guard(self, condition: Node, reason: Reason) -> None:
        assert not self._changed, f"{self.graph.name} has a guard after a side effect"
        if isinstance(condition, Const):
            if condition.value:
                return
            self.tail_call(DECLINED, self.given)
            raise DeadEnd
        if self._declined is None:
            here, self.block = self.block, self.new_block("declined")
            self._declined = self.block
            self.tail_call(DECLINED, self.given)
            self.block = here
        self.end(Branch(condition, LIKELY), onward := self.new_block("ok"), self._declined)
        self.block = onward

    def side_effect(self) -> None:
        self._changed = True
