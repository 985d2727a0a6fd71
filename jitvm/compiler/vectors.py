"""What a counted loop needs in order to vectorise well: division through floats, and aligned stores."""

from __future__ import annotations

from jitvm.compiler.lines import Lines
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


def first_of_consecutive(lines: Lines, pointer: Node, width: int) -> tuple[Node, Node] | None:
    """The memory and address of the first turn's element, if each turn takes the next."""
    pointer = pointer.final()
    if pointer.op != "pure" or not pointer.data.startswith("getelementptr i8"):
        return None
    base, address = (lines.line(arg) for arg in pointer.args)
    if base and address and address.step and address.step.op == "const" and address.step.data == width:
        return base.start, address.start
    return None


def turns_to_alignment(lines: Lines, body: list[Block]) -> Node | None:
    """How many unchecked turns, and then the checked one, bring a loop's stores to a cache line's start.

    A vector that straddles two lines costs as much as two. The count is huge if they are there already.
    """
    for node in [node for block in body for node in block.nodes if node.op == "do"]:
        width = node.data.startswith("store") and BYTES.get(node.args[0].final().type or "")
        if width and (first := first_of_consecutive(lines, node.args[1], width)):
            address = lines.emit("ptrtoint", "i64", lines.element(*first, "i8"))
            short_by = lines.binary("and", lines.binary("sub", const(0), address), const(CACHE_LINE - 1))
            return lines.plus(lines.binary("udiv", short_by, const(width)), -1)
    return None
