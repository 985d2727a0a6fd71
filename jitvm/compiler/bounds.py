"""Bounds checks, and merging those of neighbouring addresses, such as the fields of one record.

A guard may always be stricter than the trap it stands for, since the interpreter has the last word.
So the first check in a block is widened to cover the later ones, which then go.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from interp.numeric import I64
from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa import CASTS, Block, Cursor, Graph, Node, const

MAX_SPAN = 4096
SAME_IF_ALIKE = {"add", "sub", "mul", "and", "or", "xor", "shl", "ashr", "lshr"} | CASTS
LOOK_DEPTH = 8


class Access(NamedTuple):
    """`width` bytes at `address`, in a memory whose `size` is never below `least_size`."""

    address: Node
    width: int
    size: Node
    least_size: int
    may_wrap: bool = True  # whether a valid address may have come from an overflow


def in_bounds(cursor: Cursor, access: Access) -> Node:
    """The condition that an access lies within its memory. A negative address is a huge one."""
    address, width, size, least_size, may_wrap = access
    if least_size >= width or width == 1:
        limit = cursor.plus(size, 1 - width)
    else:
        limit = cursor.intrinsic("usub.sat", size, const(width - 1))
    if limit.op == "const" and not may_wrap and (scaled := _as_index(address)):
        # Testing the index saves scaling it, and tells LLVM its range. It fails an address that wraps.
        address, limit = scaled[0], const(-(-limit.data // scaled[1]))
    condition = cursor.compare("ult", address, limit)
    condition.data = access
    return condition


def _as_index(address: Node) -> tuple[Node, int] | None:
    """An address as an index times a constant."""
    if address.op not in ("mul", "shl") or address.args[1].op != "const":
        return None
    index, amount = address.args
    factor = amount.data if address.op == "mul" else 1 << amount.data
    return (index, factor) if 0 < factor <= MAX_SPAN else None


class _Check:
    """The first guard of a group, and the offsets that it is to cover."""

    def __init__(self, guard: Node, offset: int, width: int) -> None:
        self.guard, self.offset = guard, offset
        self.low, self.high = offset, offset + width
        self.can_widen = True


def merge(graph: Graph) -> None:
    for block in graph.blocks:
        checks: list[_Check] = []
        latest: dict[Hashable, _Check] = {}
        covered = set()
        for guard in [node for node in block.nodes if node.op == "guard"]:
            condition = guard.args[0]
            if condition.op != "icmp ult" or condition.data is None:
                # What follows may often not run. A wider check would then leave for no good reason.
                for check in latest.values() if guard.data[2] is not Reason.TRAP else ():
                    check.can_widen = False
                continue
            address, width, size, *_ = condition.data
            base, offset = _split(address.final(), LOOK_DEPTH)
            group = base, _identity(size.final(), 1)
            if first := latest.get(group):
                low, high = min(first.low, offset), max(first.high, offset + width)
                if (low, high) == (first.low, first.high) or (first.can_widen and high - low <= MAX_SPAN):
                    first.low, first.high = low, high
                    covered.add(guard)
                    continue
            latest[group] = _Check(guard, offset, width)
            checks.append(latest[group])
        if covered:
            _rewrite(graph, block, {check.guard: check for check in checks}, covered)


def _rewrite(graph: Graph, block: Block, checks: dict[Node, _Check], covered: set[Node]) -> None:
    nodes, block.nodes = block.nodes, []
    for node in nodes:
        if check := checks.get(node):
            cursor, (address, _, size, least_size, _) = Cursor(graph, block, node.pc), node.args[0].data
            lowest = cursor.plus(address.final(), check.low - check.offset)
            node.args[0] = in_bounds(cursor, Access(lowest, check.high - check.low, size.final(), least_size))
        if node not in covered:
            block.nodes.append(node)


def _split(address: Node, depth: int) -> tuple[Hashable, int]:
    """An address as something that varies, plus a constant."""
    if address.op == "const":
        return None, address.data
    if depth and address.op == "add":
        (a, a_offset), (b, b_offset) = (_split(arg, depth - 1) for arg in address.args)
        return a if b is None else b if a is None else (a, b), I64.wrap(a_offset + b_offset)
    if depth and address.op in ("sub", "mul", "shl") and address.args[1].op == "const":
        (base, offset), amount = _split(address.args[0], depth - 1), address.args[1].data
        if address.op == "sub":
            return base, I64.wrap(offset - amount)
        factor = amount if address.op == "mul" else 1 << amount
        return ("times", base, factor), I64.wrap(offset * factor)
    return _identity(address, depth), 0


def _identity(node: Node, depth: int) -> Hashable:
    """Equal for nodes that plainly have one value."""
    if node.op == "const":
        return node.type, node.data
    if depth and node.op in SAME_IF_ALIKE:
        return node.op, node.type, *(_identity(arg, depth - 1) for arg in node.args)
    return node
