"""Bounds checks, and merging those of neighbouring addresses, such as the fields of one record.

    guard p + 8 <= size;   x = load p              guard p + 24 <= size;  x = load p
    guard p + 16 <= size;  y = load p + 8     ->                          y = load p + 8
    guard p + 24 <= size;  z = load p + 16                                z = load p + 16

A guard may always be stricter than the trap it stands for, since the interpreter has the last word.
So a check is widened to cover those that it dominates, which then go.
"""

from __future__ import annotations

from collections.abc import Hashable

from interp import numeric
from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    DIVISIONS,
    Access,
    Binary,
    Cast,
    CastOp,
    Const,
    Guard,
    Node,
    Op,
    Predicate,
)
from jitvm.compiler.ssa.types import I1, I32

MAX_SPAN = 4096
# A stricter guard needs a side exit that can be resumed, which stores locals. It must replace this many.
WORTH_AN_EXIT = 2
LOOK_DEPTH = 8


def in_bounds(cursor: Cursor, access: Access, exactly: bool = True) -> tuple[Node, bool]:
    """The condition that an access lies within its memory, and whether it fails only where that traps."""
    address, offset, width, size, least_size, narrow, *_ = access
    if narrow:
        return cursor.compare(Predicate.ULE, cursor.plus(address, offset + width), size), True
    # A negative address is a huge one.
    if least_size >= width or width == 1:
        limit = cursor.plus(size, 1 - width)
    else:
        limit = cursor.intrinsic("usub.sat", size, Const(width - 1))
    if (
        isinstance(limit, Const)
        and not exactly
        and (scaled := _scaled(address))
        and 0 < scaled[1] <= MAX_SPAN
    ):
        # Testing the index saves scaling it, and tells LLVM its range. It fails an address that wraps.
        return cursor.compare(Predicate.ULT, scaled[0], -(-limit.value // scaled[1])), False
    return cursor.compare(Predicate.ULT, cursor.plus(address, offset), limit), True


def greatest(node: Node, depth: int = LOOK_DEPTH) -> int:
    """A bound on an integer, taken as unsigned. A table indexed by a byte or a mask needs no check."""
    most = 1 if node.type is I1 else (1 << 8 * node.type.bytes) - 1
    if isinstance(node, Const):
        return node.value & most
    if depth and isinstance(node, Cast) and node.op in (CastOp.ZEXT, CastOp.SEXT):
        inner = greatest(node.args[0], depth - 1)
        return inner if node.op is CastOp.ZEXT or (inner < 1 << 31 and node.args[0].type.bytes == 4) else most
    if depth and isinstance(node, Binary) and node.op in (Op.AND, Op.ADD, Op.MUL, Op.SHL, Op.LSHR):
        a, b = node.args
        if node.op is Op.AND:
            return min(greatest(a, depth - 1), greatest(b, depth - 1))
        if isinstance(b, Const) and b.value >= 0:
            bound = greatest(a, depth - 1)
            if node.op is Op.ADD or node.op is Op.MUL:
                return min(most, bound + b.value if node.op is Op.ADD else bound * b.value)
            return min(most, bound << b.value if node.op is Op.SHL else bound >> b.value)
    return most


def _scaled(node: Node) -> tuple[Node, int] | None:
    """A value as another times a constant."""
    if isinstance(node, Binary) and node.op in (Op.MUL, Op.SHL) and isinstance(amount := node.args[1], Const):
        return node.args[0], amount.value if node.op is Op.MUL else 1 << amount.value
    return None


class _Check:
    """The first guard of a group, and the offsets from the group's base that it is to cover."""

    def __init__(self, guard: Guard, access: Access, offset: int, block: Block) -> None:
        self.guard, self.access, self.offset, self.block = guard, access, offset, block
        # No 32-bit sum wraps if the lowest does not, so for those `low` leaves the static offset out.
        self.low, self.high = self.first = self.span(access, offset)
        self.covered: list[Guard] = []
        self.sums = {access.address: offset}  # the addresses that only this check vouches for
        self.is_sure = True  # whether the code that follows is all but sure to run

    @staticmethod
    def span(access: Access, offset: int) -> tuple[int, int]:
        return offset + (0 if access.narrow else access.offset), offset + access.offset + access.width

    @property
    def is_wider(self) -> bool:
        return (self.low, self.high) != self.first

    def cover(self, access: Access, offset: int, may_widen: bool) -> bool:
        low, high = self.span(access, offset)
        low, high = min(self.low, low), max(self.high, high)
        if (low, high) != (self.low, self.high) and not (may_widen and high - low <= MAX_SPAN):
            return False
        self.low, self.high = low, high
        return True

    def pays(self) -> bool:
        return len(self.covered) >= (WORTH_AN_EXIT if self.is_wider and self.guard.snapshot.doomed else 1)


def run(graph: Graph, may_widen: bool) -> None:
    checks = {check.guard: check for check in _group(graph, may_widen) if check.pays()}
    covered = {guard for check in checks.values() for guard in check.covered}
    for block in graph.blocks if checks else ():
        nodes, block.nodes = block.nodes, []
        for node in nodes:
            if node in checks:
                _rewrite(Cursor(graph, block, node.pc), checks[node])
            if node not in covered:
                block.nodes.append(node)
    graph.follow_replacements()


def _group(graph: Graph, may_widen: bool) -> list[_Check]:
    checks: list[_Check] = []
    seen: set[Node] = set()
    passed: dict[Block | None, dict[Hashable, _Check]] = {None: {}}  # by the end of each block
    for block, dominator in graph.dominators().items():
        guards = [node for node in block.nodes if isinstance(node, Guard)]
        latest = passed[block] = passed[dominator].copy() if guards else passed[dominator]
        own = len(checks)
        for guard in guards:
            if not (access := guard.access):
                for check in checks[own:] if guard.reason is not Reason.TRAP else ():
                    check.is_sure = False
                continue
            base, offset = _base(access)
            first = latest.get(group := (access.memory, access.narrow, base))
            # An array often ends where its memory does, so there a check for what may not run would fail
            # for no good reason. An object in a heap seldom does.
            wide = first and (access.head or (first.is_sure and first.block is block))
            if first and first.cover(access, offset, may_widen and bool(wide)):
                first.covered.append(guard)
                if access.address not in seen:
                    first.sums[access.address] = offset
            else:
                latest[group] = first = _Check(guard, access, offset, block)
                checks.append(first)
                if access.address in seen:
                    first.sums.clear()
            seen.add(access.address)
    return checks


def _rewrite(c: Cursor, check: _Check) -> None:
    guard, access, down = check.guard, check.access, check.low - check.offset
    address = access.address if access.narrow else access.address.final()
    if access.narrow and isinstance(address, Cast):
        if down:
            address = c.unsigned(c.add(address.args[0], Const(down, I32)))
        # These sums are now part of the instructions that load and store.
        for other, offset in check.sums.items():
            if other is not address and isinstance(other, Cast):
                other.same = c.plus(address, offset - check.low)
        down = 0
    if check.is_wider:
        width, size = check.high - check.low, access.size.final()
        guard.access = access._replace(address=address, offset=down, width=width, size=size)
        guard.args[0], _ = in_bounds(c, guard.access)
        guard.reason, guard.snapshot = Reason.STRICT, guard.earlier


def _base(access: Access) -> tuple[Hashable, int]:
    address = access.address.final()
    if not (access.narrow and isinstance(address, Cast)):
        return _split(address, LOOK_DEPTH)
    # In a memory of over 4 GiB, a sum that wraps could pass for one that does not.
    base, offset = _split(address.args[0], LOOK_DEPTH)
    return ((I32, base), offset) if access.greatest_size <= 1 << 32 else (_identity(address, LOOK_DEPTH), 0)


def _split(address: Node, depth: int) -> tuple[Hashable, int]:
    """An address as something that varies, plus a constant."""
    if isinstance(address, Const):
        return None, address.value
    if depth and isinstance(address, Binary):
        if address.op is Op.ADD:
            (a, a_offset), (b, b_offset) = (_split(arg, depth - 1) for arg in address.args)
            return a if b is None else b if a is None else (a, b), numeric.I64.wrap(a_offset + b_offset)
        if address.op is Op.SUB and isinstance(amount := address.args[1], Const):
            base, offset = _split(address.args[0], depth - 1)
            return base, numeric.I64.wrap(offset - amount.value)
        if scaled := _scaled(address):
            base, offset = _split(scaled[0], depth - 1)
            return (Op.MUL, base, scaled[1]), numeric.I64.wrap(offset * scaled[1])
    return _identity(address, depth), 0


def _identity(node: Node, depth: int) -> Hashable:
    """Equal for nodes that plainly have one value."""
    if isinstance(node, Const):
        return node.type, node.value
    if depth and isinstance(node, Binary | Cast) and node.op not in DIVISIONS:
        return node.op, node.type, *(_identity(arg, depth - 1) for arg in node.args)
    return node
