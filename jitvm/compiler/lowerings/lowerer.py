"""The machine as a lowering sees it. The optimiser and the threaded interpreter each fill this in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn, Protocol

from interp.state import FLOOR, READABLE
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.nodes import FALSE, Area, Const, Node, Op, Predicate
from jitvm.compiler.ssa.types import I32, I64, Type

Operand = Any  # opaque to a lowering
# Takes a Lowerer, the operand and the cells that the instruction pops. Gives those that it pushes.
Lowering = Callable[..., Node | tuple[Node, ...] | None]


class DeadEnd(Exception):
    """The path being translated always leaves native code."""


class Memory(Protocol):
    """One of the program's memories. `access` is READABLE or WRITABLE."""

    @property
    def area(self) -> Area: ...
    def start(self) -> Node: ...
    def size(self, access: int) -> Node: ...
    def maximum(self) -> Node: ...
    def resize(self, size: Node) -> None: ...


class Lowerer(Cursor, ABC):
    # Operands.

    @abstractmethod
    def constant(self, operand: Operand, type: Type) -> Node: ...
    @abstractmethod
    def local(self, operand: Operand) -> Node: ...
    @abstractmethod
    def set_local(self, operand: Operand, cell: Node) -> None: ...
    @abstractmethod
    def global_(self, operand: Operand) -> Node: ...
    @abstractmethod
    def set_global(self, operand: Operand, cell: Node) -> None: ...
    @abstractmethod
    def frame_cell(self, operand: Operand) -> Node: ...
    @abstractmethod
    def set_frame_cell(self, operand: Operand, cell: Node) -> None: ...
    @abstractmethod
    def memory(self, operand: Operand, second: bool = False) -> Memory: ...
    @abstractmethod
    def offset(self, operand: Operand) -> Node: ...
    @abstractmethod
    def text(self, operand: Operand) -> tuple[Node, Node]:
        """A pointer to the bytes, and their number."""

    # The machine's registers, once the instruction has popped its cells and been counted.

    @abstractmethod
    def stack_height(self) -> Node: ...
    @abstractmethod
    def frame_base(self) -> Node: ...
    @abstractmethod
    def frame_size(self) -> Node: ...
    @abstractmethod
    def depth(self) -> Node: ...
    @abstractmethod
    def budget(self) -> Node:
        """MARK minus the count."""

    @abstractmethod
    def lower_budget(self, ticks: Node) -> None: ...

    # Leaving. No guard may follow a side effect of the same instruction.

    @abstractmethod
    def guard(self, condition: Node, reason: Reason) -> None:
        """Go on only if the condition holds. Otherwise an interpreter does the instruction."""

    @abstractmethod
    def side_effect(self) -> None:
        """What has been done so far must not be done again."""

    def trap_unless(self, condition: Node) -> None:
        """The instruction is sure to trap if the condition fails."""
        self.guard(condition, Reason.TRAP)

    def leave(self, reason: Reason) -> NoReturn:
        self.guard(FALSE, reason)
        raise DeadEnd

    # What the optimiser can do better.

    def choose(self, condition: Node, a: Node, b: Node) -> Node:
        return self.select(condition, self.convert(a, I64), self.convert(b, I64))

    def is_nested(self) -> Node:
        return self.compare(Predicate.SGT, self.depth(), self.plus(self.get(FLOOR), 1))

    def element_address(self, memory: Memory, cell: Node, shift: int) -> Node:
        """The address of an element of `1 << shift` bytes, which may be read."""
        index, length = self.convert(cell, I64), self.binary(Op.LSHR, memory.size(READABLE), shift)
        self.trap_unless(self.compare(Predicate.ULT, index, length))
        return self.binary(Op.SHL, index, shift)

    def checked_address(
        self, memory: Memory, access: int, cell: Node, offset: Node | None, width: int
    ) -> Node:
        """The address of `width` bytes that may be touched. With an `offset`, the cell's low half counts."""
        size = memory.size(access)
        if offset is None:
            address = self.convert(cell, I64)
            self.trap_unless(
                self.compare(Predicate.ULT, address, self.intrinsic("usub.sat", size, Const(width - 1)))
            )
        else:
            address = self.add(self.unsigned(self.convert(cell, I32)), offset)
            self.trap_unless(self.compare(Predicate.ULE, self.plus(address, width), size))
        return address

    def hurry(self, ticks: Node) -> None:
        """After slow work, bring the next look at the clock nearer. The count stays as it is."""
        self.set(abi.MARK, self.sub(self.get(abi.MARK), ticks))
        self.lower_budget(ticks)
        self.side_effect()
