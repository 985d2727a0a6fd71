"""Choosing the register that each phi of cells lives in, then making the conversions that waited for that.

    sum = phi <cell> [0, entry], [next, loop]             sum = phi double [0.0, entry], [next, loop]
    x = convert sum to double                      ->     next = fadd sum, 1.5
    next = fadd x, 1.5

So a float stays in its register round a loop, and its NaN is made canonical only where the bits are seen.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from interp import numeric
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import FALSE, TRUE, Const, Convert, Node, Phi
from jitvm.compiler.ssa.types import CELL, F32, F64, I32, I64, Type

# A phi takes the last of these that any input has. Each can hold whatever those before it can.
RANKED = (I32, F32, I64, F64)
RAW, EXACT = 1, 2


def run(graph: Graph) -> None:
    untyped = {phi: block for block in graph.blocks for phi in block.phis if phi.type is CELL}
    for phi, ranks in _spread(untyped, _rank).items():
        phi.type = RANKED[max(0, ranks.bit_length() - 1)]
    for type in (F32, F64):
        _track_rawness({phi: block for phi, block in untyped.items() if phi.type is type}, type)
    for block in graph.blocks:
        cursor = Cursor(graph, block)
        nodes, block.nodes = block.nodes, []
        for node in nodes:
            if isinstance(node, Convert):
                cursor.pc = node.pc
                node.same = cursor.convert(node.args[0].final(), node.type, node.exact)
            else:
                block.nodes.append(node)
    for phi, block in untyped.items():
        for index, predecessor in enumerate(block.predecessors):
            phi.args[index] = Cursor(graph, predecessor).convert(phi.args[index].final(), phi.type)
    graph.follow_replacements()


def _spread(phis: Collection[Phi], fact: Callable[[Node], int]) -> dict[Phi, int]:
    """For each phi, the bits of a fact about anything that flows into it."""
    facts = dict.fromkeys(phis, 0)
    users: dict[Node, list[Phi]] = {phi: [] for phi in phis}
    for phi in phis:
        for arg in phi.args:
            if arg in users:
                users[arg].append(phi)
            else:
                facts[phi] |= fact(arg)
    changed = list(phis)
    while changed:
        for user in users[phi := changed.pop()]:
            if facts[phi] & ~facts[user]:
                facts[user] |= facts[phi]
                changed.append(user)
    return facts


def _rank(node: Node) -> int:
    if isinstance(node, Const) and node.type is I64 and numeric.I32.wrap(node.value) == node.value:
        return 1
    return 1 << RANKED.index(node.type) if node.type in RANKED else 1


def _track_rawness(phis: dict[Phi, Block], type: Type) -> None:
    def rawness(node: Node) -> int:
        """RAW if its NaNs must be made canonical, EXACT if they must be kept, 0 if it makes no difference."""
        if isinstance(node, Const):
            value = numeric.bits_float(node.value) if type is F64 else numeric.cell_single(node.value)
            canonical = numeric.CANONICAL_NAN if type is F64 else numeric.CANONICAL_NAN_32
            return 0 if value == value or node.value == canonical else EXACT
        return RAW if node.raw and node.type is type else EXACT

    # `sum` may be a parameter's own NaN before the first turn and a computed one after it. A flag
    # beside the phi says which, so that no turn has to pay for making it canonical.
    mixed = []
    for phi, found in _spread(phis, rawness).items():
        phi.raw = found == RAW
        if found == RAW | EXACT:
            phi.raw = phis[phi].phi(TRUE.type, [])
            mixed.append((phi, phi.raw))
    for phi, flag in mixed:
        raws = (arg.type is type and arg.raw for arg in phi.args)
        flag.args = [raw if isinstance(raw, Node) else TRUE if raw else FALSE for raw in raws]
