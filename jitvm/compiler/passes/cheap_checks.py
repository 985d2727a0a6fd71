"""Choosing the cheapest form for the checks that are left, now that no pass needs to understand them.

    end = add p, 12;  guard end <= size         ->     guard p <= load start[-13]
    y = select isnan(x), nan, x                 ->     y = isnan(x) ? (rarely) nan : x, as a branch

The first takes one instruction and no register. In code that may be vectorised, a `select` stays one.
"""

from __future__ import annotations

from interp.state import HEAD_CELLS
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Graph
from jitvm.compiler.ssa.nodes import (
    CONSTANTS,
    LIKELY,
    TABLES,
    Access,
    CastOp,
    Guard,
    Load,
    Node,
    Predicate,
    Select,
)
from jitvm.compiler.ssa.types import I64, PTR


def run(graph: Graph, vectorised: bool) -> None:
    blocks, graph.blocks = graph.blocks, []
    for block in blocks:
        graph.blocks.append(block)
        c, ending, targets = Cursor(graph, block), block.ending, block.targets
        nodes, block.nodes = block.nodes, []
        for node in nodes:
            if isinstance(node, Guard) and node.access and node.access.head:
                c.pc = node.pc
                node.args[0] = _against_head(c, node.access, node.access.head) or node.args[0]
            elif isinstance(node, Select) and not vectorised and (nan := _canonical_nan(node)):
                c.pc = node.pc
                _branch(c, node, nan)
                continue
            c.block.nodes.append(node)
        block.hand_over(c.block, ending, targets)
    graph.follow_replacements()


def _against_head(c: Cursor, access: Access, start: Node) -> Node | None:
    address, offset, width, _, least_size, narrow, *_ = access
    if not narrow and not (width <= least_size and width < HEAD_CELLS):
        return None
    # A narrow address is never negative, so it fails a limit that is.
    less = offset + width if narrow and offset + width < HEAD_CELLS else 0 if narrow else width
    head = c.load(PTR, c.element(start, -1 - less), TABLES)
    head.pinned = True
    # Behind a cast it stays on the right, the only side on which LLVM folds a load into a comparison.
    limit = c.cast(CastOp.PTRTOINT, I64, head)
    return c.compare(
        Predicate.SLE if narrow else Predicate.ULE, c.plus(address.final(), offset + width - less), limit
    )


def _canonical_nan(select: Select) -> Load | None:
    nan = select.args[1]
    return nan if isinstance(nan, Load) and nan.area is CONSTANTS and select.same is None else None


def _branch(c: Cursor, select: Select, nan: Load) -> None:
    c.block, joined = c.fork(select.args[0], "nan number", LIKELY[::-1])
    loaded = c.emit(nan.again(nan.type, nan.args))
    loaded.pinned = True  # or LLVM would make a `select` of it again
    c.jump(joined)
    c.block, select.same = joined, joined.phi(select.type, [select.args[2], loaded])
