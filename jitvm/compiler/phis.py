"""Settling phis: which are needed, and which register each should live in."""

from __future__ import annotations

from collections.abc import Callable

from interp.numeric import CANONICAL_NAN, I32, bits_float
from jitvm.compiler.ssa import FALSE, TRUE, Block, Cursor, Graph, Node

# A phi takes the last of these that any input has. Each can hold whatever those before it can.
RANKS = {"i1": 1, "i32": 1, "i64": 2, "double": 3}
TYPES = {0: "i32", 1: "i32", 2: "i64", 3: "double"}
RAW, EXACT = 1, 2


def drop_trivial(graph: Graph) -> None:
    """Replace each phi that only ever has one value by that value."""
    changed = True
    while changed:
        changed = False
        for block in graph.blocks:
            for phi in block.phis:
                inputs = {arg.final() for arg in phi.args} - {phi}
                if len(inputs) == 1:
                    phi.same = inputs.pop()
                    changed = True
            block.phis = [phi for phi in block.phis if phi.same is None]
    graph.follow_replacements()


def assign_types(graph: Graph) -> None:
    """Type the phis of cells, then make the conversions that were waiting for that."""
    untyped = {phi: block for block in graph.blocks for phi in block.phis if phi.type is None}
    for phi, rank in _spread(untyped, _rank, max).items():
        phi.type = TYPES[rank]
    _track_rawness({phi: block for phi, block in untyped.items() if phi.type == "double"})
    for block in graph.blocks:
        cursor = Cursor(graph, block)
        nodes, block.nodes = block.nodes, []
        for node in nodes:
            if node.op == "as":
                cursor.pc = node.pc
                node.same = cursor.convert(node.args[0], node.data)
            else:
                block.nodes.append(node)
    for phi, block in untyped.items():
        for index, predecessor in enumerate(block.predecessors):
            phi.args[index] = Cursor(graph, predecessor).convert(phi.args[index], phi.type or "")
    graph.follow_replacements()


def _spread(
    phis: dict[Node, Block], fact: Callable[[Node], int], join: Callable[[int, int], int]
) -> dict[Node, int]:
    """For each phi, the join of a fact over everything that flows into it."""
    facts = dict.fromkeys(phis, 0)
    changed = True
    while changed:
        changed = False
        for phi, old in facts.items():
            for arg in phi.args:
                facts[phi] = join(facts[phi], facts[arg] if arg in facts else fact(arg))
            changed |= facts[phi] != old
    return facts


def _rank(node: Node) -> int:
    if node.op == "const" and node.type != "double":
        return 1 if I32.smallest <= node.data <= I32.largest else 2
    return RANKS[node.type or ""]


def _rawness(node: Node) -> int:
    """RAW if its NaNs must be made canonical, EXACT if they must be kept, 0 if it makes no difference."""
    if node.op == "const":
        value = bits_float(node.data)
        return 0 if value == value or node.data == CANONICAL_NAN else EXACT
    return RAW if node.raw else EXACT


def _track_rawness(phis: dict[Node, Block]) -> None:
    # `sum` may be a parameter's own NaN before the first turn and a computed one after it. A flag
    # beside the phi says which, so that no turn has to pay for making it canonical.
    mixed = []
    for phi, rawness in _spread(phis, _rawness, int.__or__).items():
        phi.raw = rawness == RAW
        if rawness == RAW | EXACT:
            phi.raw = phis[phi].phi("i1", [])
            mixed.append((phi, phi.raw))
    for phi, flag in mixed:
        flag.args = [arg.raw if isinstance(arg.raw, Node) else TRUE if arg.raw else FALSE for arg in phi.args]
