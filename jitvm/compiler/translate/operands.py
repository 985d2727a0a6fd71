"""The optimiser's side of `Lowerer`: operands are known, and locals and cells are values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from interp import numeric
from interp.errors import Trap
from interp.instructions import OPS
from interp.state import ADDRESS, READABLE, WRITABLE, global_cell, memory_cell
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings import LOWERINGS
from jitvm.compiler.lowerings.lowerer import Memory, Operand
from jitvm.compiler.passes.bounds import greatest, in_bounds
from jitvm.compiler.ssa.nodes import (
    FALSE,
    STACK,
    TRUE,
    Access,
    Area,
    Const,
    Guard,
    Named,
    Node,
    Op,
    Predicate,
    distance,
)
from jitvm.compiler.ssa.types import CELL, I1, I32, I64, PTR, Type
from jitvm.compiler.translate.emitter import Emitter

ELEMENT = -1  # in place of an access, for an address that an index was checked for
# How many checked addresses are remembered.
MAX_CHECKED = 24
_INTEGERS = (I1, I32, I64)
# Each instruction's pops, its lowering, and what it computes if constants may be folded through that.
_ROWS = {
    name: (op.pops, LOWERINGS[name], op.compute if {op.takes, op.gives} <= {"i32", "i64"} else None)
    for name, op in OPS.items()
    if name in LOWERINGS
}


class _Memory(NamedTuple):
    e: Emitter
    number: int

    @property
    def area(self) -> Area:
        # The host may bind one buffer to several names; a program's own memories overlap nothing.
        return Area("bound") if self.e.program.memories[self.number].external else Area("memory", self.number)

    def start(self) -> Node:
        return self.e.fixed(memory_cell(self.number, ADDRESS), PTR)

    def size(self, access: int) -> Node:
        e, declared = self.e, self.e.program.memories[self.number]
        if declared.external:
            return e.fixed(memory_cell(self.number, access))
        if declared.maximum == declared.size:
            return Const(declared.size)
        return e.convert(e.variable(memory_cell(self.number, READABLE)), I64)

    def maximum(self) -> Node:
        return Const(self.e.program.memories[self.number].maximum)

    def resize(self, size: Node) -> None:
        declared = self.e.program.memories[self.number]
        if declared.maximum > declared.size:
            self.e.set(memory_cell(self.number, WRITABLE), size)
            self.e.assign(memory_cell(self.number, READABLE), size)


class Translator(Emitter):
    def translate(self, name: str, operand: Operand) -> None:
        """One instruction that goes on to the next."""
        pops, lowering, compute = _ROWS[name]
        self.operands = cells = self.pop(pops) if pops else []
        if compute and isinstance(cells[0], Const) and isinstance(cells[-1], Const):
            try:
                self.push(Const(numeric.I64.wrap(int(compute(*(cell.value for cell in cells))))))  # type: ignore[attr-defined]
            except Trap:
                self.trap_unless(FALSE)
        elif isinstance(pushed := lowering(self, operand, *cells), Node):
            self.values.cells.append(pushed)
        elif pushed:
            self.values.cells += pushed

    def constant(self, operand: Operand, type: Type) -> Node:
        return Const(operand, type)

    def local(self, operand: Operand) -> Node:
        return self.values.locals[operand]

    def set_local(self, operand: Operand, cell: Node) -> None:
        self.values.locals[operand] = cell
        self.values.unsaved |= 1 << operand

    def global_(self, operand: Operand) -> Node:
        return self.variable(global_cell(self.program, operand))

    def set_global(self, operand: Operand, cell: Node) -> None:
        self.assign(global_cell(self.program, operand), cell)

    def frame_cell(self, operand: Operand) -> Node:
        cached, pointer = self._find_frame_cell(operand)
        return self.load(self.unit.cell_type, pointer, STACK) if pointer else self.values.cells[cached]

    def set_frame_cell(self, operand: Operand, cell: Node) -> None:
        cached, pointer = self._find_frame_cell(operand)
        if pointer:
            self.store(self.convert(cell, I64), pointer, STACK)
            self.side_effect()
        else:
            self.values.cells[cached] = cell

    def _find_frame_cell(self, index: int) -> tuple[int, Node | None]:
        """Its place among the cells that are values, or else in memory."""
        position = self.plus(self.values.frame.base, index)
        cached = distance(position, self.values.sp)
        if cached is not None and cached >= len(self.values.cells):
            self.leave(Reason.TRAP)
        if cached is not None and cached >= 0:
            return cached, None
        self.guard(self.compare(Predicate.SLT, position, self.height()), Reason.TRAP)
        self.spill()
        return 0, self.slot(position)

    def memory(self, operand: Operand, second: bool = False) -> Memory:
        return _Memory(self, operand if isinstance(operand, int) else operand[second])

    def offset(self, operand: Operand) -> Node:
        return Const(operand[1])

    def text(self, operand: Operand) -> tuple[Node, Node]:
        data, texts = operand.encode(), self.unit.texts
        return Named(texts.setdefault(data, f"@text.{len(texts)}"), PTR), Const(len(data))

    # A stack has at most 2**30 cells, so its height is a position's low half, signed or not.

    def stack_height(self) -> Node:
        return self.convert(self.height(), I32)

    def frame_base(self) -> Node:
        return self.convert(self.values.frame.base, I32)

    def frame_size(self) -> Node:
        height, base = self.height(), self.values.frame.base
        known = distance(height, base)
        return self.convert(self.sub(height, base), I32) if known is None else Const(known)

    def depth(self) -> Node:
        return self.plus(self.binary(Op.LSHR, self.position, 32), self.values.frame.level)

    def is_nested(self) -> Node:
        called = self.values.frame.level or self.routine is not self.unit.plan.root
        return TRUE if called else super().is_nested()

    def choose(self, condition: Node, a: Node, b: Node) -> Node:
        if isinstance(condition, Const):
            return a if condition.value else b
        if a.type in _INTEGERS and b.type in _INTEGERS:
            type = I32 if _fit_32_bits((a, b)) else I64
            return self.select(condition, self.convert(a, type), self.convert(b, type))
        # A phi, since a float's NaN may be raw, or the types not known yet. LLVM makes it a `select`.
        joined = self.new_block("selected")
        for way in self.fork(condition, "first second", (1, 1)):
            self.block = way
            self.jump(joined)
        self.block = joined
        return joined.phi(CELL, [a, b])

    def element_address(self, memory: Memory, cell: Node, shift: int) -> Node:
        assert isinstance(memory, _Memory)
        address = super().element_address(memory, cell, shift)
        self._remember((memory.number, ELEMENT, address), address, 1 << shift)
        return address

    def checked_address(
        self, memory: Memory, access: int, cell: Node, offset: Node | None, width: int
    ) -> Node:
        assert isinstance(memory, _Memory)
        declared, checked = self.program.memories[memory.number], self.values.checked
        if offset is None and checked.get((memory.number, ELEMENT, cell), (cell, 0))[1] >= width:
            if declared.external and access != READABLE:  # a buffer is writable all through, or not at all
                self.trap_unless(self.compare(Predicate.NE, memory.size(access), 0))
            return cell
        key = memory.number, access if declared.external else READABLE, cell
        shift, narrow = (offset.value, True) if isinstance(offset, Const) else (0, False)
        if narrow and key in checked:
            address, passed = checked[key]
        else:
            address, passed = self.unsigned(self.convert(cell, I32)) if narrow else self.convert(cell, I64), 0
        if shift + width > passed and greatest(address) + shift + width > declared.size:
            head = memory.start() if declared.maximum > declared.size else None
            size, most = memory.size(access), 1 << 63 if declared.external else declared.maximum
            wanted = Access(address, shift, width, size, declared.size, narrow, most, key[:2], head)
            condition, exact = in_bounds(self, wanted, self.unit.plan.recipe.exact_checks)
            self.trap_unless(condition) if exact else self.guard(condition, Reason.STRICT)
            guard = self.block.nodes[-1]
            assert isinstance(guard, Guard)
            guard.access = wanted
            if narrow:
                self._remember(key, address, shift + width)
        return self.plus(address, shift)

    def _remember(self, key: tuple[int, int, Node], address: Node, passed: int) -> None:
        checked = self.values.checked
        checked[key] = address, passed
        if len(checked) > MAX_CHECKED:
            del checked[next(iter(checked))]


def _fit_32_bits(cells: Sequence[Node]) -> bool:
    return all(
        numeric.I32.wrap(c.value) == c.value if isinstance(c, Const) else c.type is not I64 for c in cells
    )
