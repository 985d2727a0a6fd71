"""Vectorising a counted loop: when that is safe, division through floats, and aligned stores."""

from __future__ import annotations

from collections import Counter

from jitvm.compiler.lines import Line, Lines
from jitvm.compiler.ssa import Block, Cursor, Node, const

CACHE_LINE = 64
BYTES = {"i8": 1, "i16": 2, "i32": 4, "i64": 8, "double": 8}


def divide_through_floats(cursor: Cursor, division: Node) -> Node:
    """Processors divide vectors of floats, not of integers. Below 2**32 the quotient of doubles is exact."""
    a, b = (cursor.convert(operand.final(), "i32") for operand in division.args)
    return cursor.convert(divide(cursor, division, a, b, "double"), division.type or "")


def divide(cursor: Cursor, division: Node, a: Node, b: Node, through: str) -> Node:
    """The same, for operands of 32 bits or vectors of them. Those of a 64-bit division are not negative."""
    signed = division.op[0] == "s" or division.type == "i64"
    floats = (cursor.emit("sitofp" if signed else "uitofp", through, operand) for operand in (a, b))
    result = cursor.emit("fptosi" if signed else "fptoui", a.type, cursor.binary("fdiv", *floats))
    if division.op.endswith("rem"):
        result = cursor.binary("sub", a, cursor.binary("mul", result, b))
    return result


def _in_memory(pointer: Node) -> list[Node]:
    """The start of a memory and an address in it; or nothing, for a pointer to the state or the stack."""
    pointer = pointer.final()
    return pointer.args if pointer.op == "pure" and pointer.data.startswith("getelementptr i8") else []


def _stores(body: list[Block]) -> list[tuple[Node, int]]:
    """Those to a memory, each with its width."""
    nodes = (node for block in body for node in block.nodes if node.op == "do")
    stores = (node for node in nodes if node.data.startswith("store") and _in_memory(node.args[1]))
    return [(store, BYTES[store.args[0].final().type or ""]) for store in stores]


def first_of_consecutive(lines: Lines, pointer: Node, width: int) -> tuple[Node, Node] | None:
    """The memory and address of the first turn's element, if each turn takes the next."""
    match [lines.line(part) for part in _in_memory(pointer)]:
        case [Line() as base, Line(start, Node(op="const", data=step))] if step == width:
            return base.start, start
    return None


def stores_keep_order(lines: Lines, body: list[Block]) -> bool:
    """Whether LLVM can be trusted to vectorise a loop.

    LLVM 22 takes two stores through one pointer for one, and so reorders them even if turns overlap.
    """
    stores = [(_in_memory(store.args[1]), width) for store, width in _stores(body)]
    stores_to = Counter(memory for (memory, _), _ in stores)
    return all(
        stores_to[memory] == 1 or _never_overlaps(lines.line(address), width)
        for (memory, address), width in stores
    )


def _never_overlaps(address: Line | None, width: int) -> bool:
    step = address and address.step
    return bool(address and (step is None or (step.op == "const" and abs(step.data) >= width)))


def turns_to_alignment(lines: Lines, body: list[Block]) -> Node | None:
    """How many unchecked turns, and then the checked one, bring a loop's stores to a cache line's start.

    A vector that straddles two lines costs as much as two. The count is huge if they are there already.
    """
    for store, width in _stores(body):
        if first := first_of_consecutive(lines, store.args[1], width):
            address = lines.emit("ptrtoint", "i64", lines.element(*first, "i8"))
            short_by = lines.binary("and", lines.binary("sub", const(0), address), const(CACHE_LINE - 1))
            return lines.plus(lines.binary("udiv", short_by, const(width)), -1)
    return None
