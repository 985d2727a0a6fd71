"""Vectorising a counted loop: when that is safe, division through floats, and aligned stores."""

from __future__ import annotations

from collections import Counter

from jitvm.compiler.passes.lines import Line, Lines
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import Binary, CastOp, Const, Element, Node, Op, Store
from jitvm.compiler.ssa.types import F64, I8, I32, I64, Type

CACHE_LINE = 64


def divide_through_floats(cursor: Cursor, division: Binary) -> Node:
    """Processors divide vectors of floats, not of integers. Below 2**32 the quotient of doubles is exact."""
    a, b = (cursor.convert(operand.final(), I32) for operand in division.args)
    return cursor.convert(divide(cursor, division, a, b, F64), division.type)


def divide(cursor: Cursor, division: Binary, a: Node, b: Node, through: Type) -> Node:
    """The same, for operands of 32 bits or vectors of them. Those of a 64-bit division are not negative."""
    signed = division.op in (Op.SDIV, Op.SREM) or division.type is I64
    there, back = (CastOp.SITOFP, CastOp.FPTOSI) if signed else (CastOp.UITOFP, CastOp.FPTOUI)
    quotient = cursor.binary(Op.FDIV, cursor.cast(there, through, a), cursor.cast(there, through, b))
    result = cursor.cast(back, a.type, quotient)
    return cursor.sub(a, cursor.binary(Op.MUL, result, b)) if division.op in (Op.SREM, Op.UREM) else result


def _in_memory(pointer: Node) -> list[Node]:
    """The start of a memory and an address in it; or nothing, for a pointer to the state or the stack."""
    pointer = pointer.final()
    return pointer.args if isinstance(pointer, Element) and pointer.stride is I8 else []


def _stores(body: list[Block]) -> list[tuple[Node, int]]:
    """The pointer and the width of each store to a memory."""
    stores = (node.args for block in body for node in block.nodes if isinstance(node, Store))
    return [(pointer, value.final().type.bytes) for value, pointer in stores if _in_memory(pointer)]


def first_of_consecutive(lines: Lines, pointer: Node, width: int) -> tuple[Node, Node] | None:
    """The memory and address of the first turn's element, if each turn takes the next."""
    match [lines.line(part) for part in _in_memory(pointer)]:
        case [Line() as base, Line(start, Const(value=step))] if step == width:
            return base.start, start
    return None


def stores_keep_order(lines: Lines, body: list[Block]) -> bool:
    """Whether LLVM can be trusted to vectorise a loop.

    LLVM 22 takes two stores through one pointer for one, and so reorders them even if turns overlap.
    """
    stores = [(_in_memory(pointer), width) for pointer, width in _stores(body)]
    stores_to = Counter(memory for (memory, _), _ in stores)
    return all(
        stores_to[memory] == 1 or _never_overlaps(lines.line(address), width)
        for (memory, address), width in stores
    )


def _never_overlaps(address: Line | None, width: int) -> bool:
    step = address and address.step
    return bool(address and (step is None or (isinstance(step, Const) and abs(step.value) >= width)))


def turns_to_alignment(lines: Lines, body: list[Block]) -> Node | None:
    """How many unchecked turns, and then the checked one, bring a loop's stores to a cache line's start.

    A vector that straddles two lines costs as much as two. The count is huge if they are there already.
    """
    for pointer, width in _stores(body):
        if first := first_of_consecutive(lines, pointer, width):
            address = lines.cast(CastOp.PTRTOINT, I64, lines.at(*first))
            short_by = lines.binary(Op.AND, lines.sub(Const(0), address), CACHE_LINE - 1)
            return lines.plus(lines.binary(Op.UDIV, short_by, width), -1)
    return None
