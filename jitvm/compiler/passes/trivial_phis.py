"""Replacing each phi that only ever has one value by that value.

loop: n2 = phi [n, entry], [n2, loop]            loop:
      i2 = phi [0, entry], [i3, loop]      ->          i2 = phi [0, entry], [i3, loop]
      i3 = add i2, n2                                  i3 = add i2, n
"""

from __future__ import annotations

from jitvm.compiler.ssa.graph import Graph


def run(graph: Graph) -> None:
    graph.prune()
    blocks = [block for block in graph.blocks if block.phis]
    changed = True
    while changed:
        changed = False
        for block in blocks:
            for phi in block.phis:
                inputs = {arg.final() if arg.same else arg for arg in phi.args}
                inputs.discard(phi)
                if len(inputs) == 1:
                    phi.same = inputs.pop()
                    changed = True
            block.phis = [phi for phi in block.phis if phi.same is None]
    graph.follow_replacements()
