"""Loading a float straight into a float's register. Memory has no types, so only its uses can tell.

bits = load i32 p                       x = load float p
x = bitcast bits to float      ->       y = fmul x, x
y = fmul x, x

LLVM does that only for a load with one use, and each side exit counts as another.
"""

from __future__ import annotations

from jitvm.compiler.ssa.graph import Graph
from jitvm.compiler.ssa.nodes import Cast, CastOp, Convert, Load, Node, Phi, Store
from jitvm.compiler.ssa.types import CELL, F32, F64, I32, I64

_FLOAT_OF = {I32: F32, I64: F64}


def run(graph: Graph) -> None:
    nodes = [node for block in graph.blocks for node in block.everything()]
    casts = [node for node in nodes if _is_float_of_load(node)]
    loads = {cast.args[0] for cast in casts}
    for node in nodes if loads else ():
        if not loads.isdisjoint(node.args) and not _takes_either(node):
            loads.difference_update(node.args)
    for cast in casts:
        if (load := cast.args[0]) in loads:
            load.type, cast.same = cast.type, load
    if loads:
        graph.follow_replacements()


def _is_float_of_load(node: Node) -> bool:
    if not (isinstance(node, Convert) or (isinstance(node, Cast) and node.op is CastOp.BITCAST)):
        return False
    return isinstance(node.args[0], Load) and _FLOAT_OF.get(node.args[0].type) is node.type


def _takes_either(node: Node) -> bool:
    return _is_float_of_load(node) or isinstance(node, Store) or (isinstance(node, Phi) and node.type is CELL)
