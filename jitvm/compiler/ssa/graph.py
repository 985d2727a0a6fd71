"""Basic blocks, and the graph of one native function."""

from __future__ import annotations

from interp.flow import reverse_postorder
from jitvm.compiler.ssa.nodes import Convention, Jump, Node, Phi, Terminator
from jitvm.compiler.ssa.types import Type


class Block:
    __slots__ = ("ending", "name", "nodes", "phis", "predecessors", "targets")

    def __init__(self, name: str) -> None:
        self.name = name
        self.phis: list[Phi] = []
        self.nodes: list[Node] = []
        self.predecessors: list[Block] = []
        self.ending: Terminator | None = None
        self.targets: list[Block] = []

    def phi(self, type: Type, args: list[Node]) -> Phi:
        self.phis.append(Phi(type, *args))
        return self.phis[-1]

    def everything(self) -> list[Node]:
        return [*self.phis, *self.nodes, self.ending] if self.ending else [*self.phis, *self.nodes]

    def keep_only(self, target: Block) -> None:
        """Turn a branch into a jump."""
        for other in self.targets:
            if other is not target:
                other.forget(self)
        self.ending, self.targets = Jump(), [target]

    def hand_over(self, last: Block, ending: Terminator | None, targets: list[Block]) -> None:
        """This block has been split, and `last` is to end as it did."""
        last.ending, last.targets = ending, targets
        for target in targets if last is not self else ():
            target.predecessors = [last if before is self else before for before in target.predecessors]

    def forget(self, predecessor: Block) -> None:
        index = self.predecessors.index(predecessor)
        del self.predecessors[index]
        for phi in self.phis:
            del phi.args[index]


class Graph:
    """One native function. Its first parameter is the state."""

    def __init__(
        self, name: str, parameters: list[Node], returns: Type, convention: Convention = Convention.C
    ) -> None:
        self.name = name
        self.parameters = parameters
        self.returns = returns
        self.convention = convention
        self.exported = False
        self.blocks = [Block("entry")]

    def size(self) -> int:
        return sum(len(block.nodes) + len(block.phis) * len(block.predecessors) for block in self.blocks)

    def prune(self) -> None:
        """Drop the blocks that nothing leads to."""
        reached = {self.blocks[0]}
        unseen = [self.blocks[0]]
        while unseen:
            for block in unseen.pop().targets:
                if block not in reached:
                    reached.add(block)
                    unseen.append(block)
        for block in self.blocks:
            if block not in reached:
                for target in block.targets:
                    target.forget(block)
        self.blocks = [block for block in self.blocks if block in reached]

    def dominators(self) -> dict[Block, Block | None]:
        """Each block's immediate dominator, in reverse postorder, by Cooper, Harvey and Kennedy's method."""
        order = reverse_postorder(self.blocks[0], lambda block: block.targets)
        rank = {block: number for number, block in enumerate(order)}
        found, changed = {0: 0}, True
        while changed:
            changed = False
            for number, block in enumerate(order[1:], 1):
                ours, *others = (rank[before] for before in block.predecessors if rank[before] in found)
                for theirs in others:
                    while ours != theirs:
                        ours, theirs = (found[ours], theirs) if ours > theirs else (ours, found[theirs])
                if found.get(number) != ours:
                    found[number], changed = ours, True
        return {block: order[found[number]] if number else None for number, block in enumerate(order)}

    def follow_replacements(self) -> None:
        for block in self.blocks:
            for node in block.everything():
                for arg in node.args:
                    if arg.same is not None:
                        node.args = [arg.final() for arg in node.args]
                        break
