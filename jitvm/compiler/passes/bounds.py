"""Bounds checks, and merging those of neighbouring addresses, such as the fields of one record.

    guard p + 8 <= size;   x = load p              guard p + 24 <= size;  x = load p
    guard p + 16 <= size;  y = load p + 8     ->                          y = load p + 8
    guard p + 24 <= size;  z = load p + 16                                z = load p + 16

A guard may always be stricter than the trap it stands for, since the interpreter has the last word.
So the first check in a block is widened to cover the later ones, which then go.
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
from jitvm.compiler.ssa.types import I1

MAX_SPAN = 4096
LOOK_DEPTH = 8


def in_bounds(cursor: Cursor, access: Access, exactly: bool = True) -> tuple[Node, bool]:
    """The condition that an access lies within its memory, and whether it fails only where that traps."""
    address, offset, width, size, least_size, narrow, _ = access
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
    """The first guard of a group, and the offsets that it is to cover."""

    def __init__(self, guard: Guard, access: Access, offset: int) -> None:
        self.guard, self.access, self.offset = guard, access, offset
        self.low, self.high = offset, offset + access.width
        self.covered: list[Guard] = []
        self.can_widen = True

    @property
    def is_wider(self) -> bool:
        return self.high - self.low > self.access.width

    def pays(self) -> bool:
        """A stricter guard needs a side exit that can be resumed, which stores locals."""
        return not (self.is_wider and self.guard.snapshot.doomed) or len(self.covered) > 1


def run(graph: Graph, may_widen: bool) -> None:
    for block in graph.blocks:
        checks: list[_Check] = []
        latest: dict[Hashable, _Check] = {}
        for guard in [node for node in block.nodes if isinstance(node, Guard)]:
            if not (access := guard.access):
                # What follows may often not run. A wider check would then leave for no good reason.
                for check in latest.values() if guard.reason is not Reason.TRAP else ():
                    check.can_widen = False
                continue
            base, offset = _split(access.address.final(), LOOK_DEPTH)
            group, offset = (base, access.narrow, _identity(access.size.final(), 1)), offset + access.offset
            if first := latest.get(group):
                low, high = min(first.low, offset), max(first.high, offset + access.width)
                if access.narrow:
                    low = first.low  # no address lies before the memory's start
                if (low, high) == (first.low, first.high) or (
                    may_widen and first.can_widen and high - low <= MAX_SPAN
                ):
                    first.low, first.high = low, high
                    first.covered.append(guard)
                    continue
            latest[group] = _Check(guard, access, offset)
            checks.append(latest[group])
        if merged := {check.guard: check for check in checks if check.covered and check.pays()}:
            _rewrite(graph, block, merged)


def _rewrite(graph: Graph, block: Block, checks: dict[Guard, _Check]) -> None:
    covered = {guard for check in checks.values() for guard in check.covered}
    nodes, block.nodes = block.nodes, []
    for node in nodes:
        if isinstance(node, Guard) and (check := checks.get(node)) and check.is_wider:
            address, offset, _, size, *_ = check.access
            offset, width = offset + check.low - check.offset, check.high - check.low
            node.access = check.access._replace(
                address=address.final(), offset=offset, width=width, size=size.final()
            )
            node.args[0], _ = in_bounds(Cursor(graph, block, node.pc), node.access)
            node.reason, node.snapshot = Reason.STRICT, node.earlier
        if node not in covered:
            block.nodes.append(node)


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
