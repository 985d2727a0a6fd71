"""Turning each guard into a branch to a side exit, which deoptimises the function.

    guard c, snapshot {i, sum}              br c, ok, exit
    ...                               ->    exit:  home[5] = i;  home[4] = sum;  home[EXIT] = 17;  br leave
                                            deoptimise:  return jitvm_exit(state, home, exits)

An exit only stores values in `home`, the function's scratch cells. What they mean is data: a description
in the region's table, from which the runtime rebuilds the interpreter's frames. That keeps the code small.
"""

from __future__ import annotations

from array import array

from interp import state as layout
from interp.flow import members
from interp.program import Program
from jitvm.compiler import abi
from jitvm.compiler.abi import Exit, Reason
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    FRAMES,
    HOME,
    LIKELY,
    Allocate,
    Branch,
    Const,
    Guard,
    Insert,
    Named,
    Node,
    Return,
    SavedFrame,
    Snapshot,
    split,
)
from jitvm.compiler.ssa.types import I64, PTR, VOID, struct

# In `home`, a frame is its stack and base if they vary, its locals as in a record, and its cells.
FRAME_HEADER = 2


def locals_of(program: Program, function: int | None) -> int:
    return 0 if function is None else len(program.functions[function].locals)


class Home:
    """A native function's scratch cells, and the record of a frame that it took over."""

    def __init__(self, prologue: Cursor) -> None:
        self.prologue = prologue
        self.size = Const(abi.HOME_FRAMES)
        self.cells = prologue.emit(Allocate(PTR, self.size))
        self._pointers: dict[int, Node] = {}
        self._record: Node | None = None

    def record(self) -> Node:
        c = self.prologue
        self._record = self._record or c.element(c.get(abi.FRAMES, PTR), c.get(layout.FP))
        return self._record

    def store(self, cursor: Cursor, index: int, cell: Node) -> None:
        if index not in self._pointers:
            self._pointers[index] = self.prologue.element(self.cells, index)
            self.reserve(index + 1)
        cursor.store(cursor.convert(cell.final(), I64), self._pointers[index], HOME)

    def reserve(self, size: int) -> None:
        self.size.value = max(self.size.value, size)

    def store_local(
        self, cursor: Cursor, program: Program, function: int | None, home: int, n: int, cell: Node
    ) -> None:
        if function is None:
            cursor.store(
                cursor.convert(cell.final(), I64), cursor.element(self.record(), layout.LOCAL - n), FRAMES
            )
        else:
            self.store(cursor, home + FRAME_HEADER + locals_of(program, function) - 1 - n, cell)


class ExitTable:
    """The descriptions of a region's side exits, laid out as `abi` says."""

    def __init__(self, symbol: str, margin: int) -> None:
        self.symbol = symbol
        self.margin = margin
        self.words = array("i")
        self.exits: list[Exit] = []


def run(graph: Graph, home: Home, table: ExitTable, program: Program, resumes: bool) -> None:
    """If it `resumes`, the interpreter finishes the function's frame, and its caller notices nothing."""
    exits = _Exits(graph, home, table, program, resumes)
    blocks, graph.blocks = graph.blocks, []
    guards = [node for block in blocks for node in block.nodes if isinstance(node, Guard)]
    targets = exits.build(guards)
    exit_blocks, graph.blocks = graph.blocks, []
    for block in blocks:
        graph.blocks.append(block)
        if any(node in targets for node in block.nodes):
            _split_at_guards(Cursor(graph, block), targets)
    graph.blocks += exit_blocks


def _split_at_guards(c: Cursor, exits: dict[Node, Block]) -> None:
    block = c.block
    nodes, ending, targets, block.nodes = block.nodes, block.ending, block.targets, []
    for node in nodes:
        if node in exits:
            c.pc, onward = node.pc, c.new_block("ok")
            c.end(Branch(node.args[0], LIKELY), onward, exits[node])
            c.block = onward
        else:
            c.block.nodes.append(node)
    block.hand_over(c.block, ending, targets)


class _Exits(Cursor):
    def __init__(self, graph: Graph, home: Home, table: ExitTable, program: Program, resumes: bool) -> None:
        super().__init__(graph, graph.blocks[0])
        self.home, self.table, self.program, self.resumes = home, table, program, resumes
        self.position = graph.parameters[2]
        self.tail = Block("deoptimise")
        self._callers: dict[tuple[SavedFrame, bool], tuple[Block, int]] = {}

    def build(self, guards: list[Guard]) -> dict[Node, Block]:
        """The block that each guard leaves by."""
        users: dict[SavedFrame, dict[tuple[int, Reason, int | None], list[Guard]]] = {}
        snapshots = {guard.snapshot.frame: guard.snapshot for guard in guards}
        for guard in guards:
            kind = guard.pc if guard.reason is Reason.COLD else 0, guard.reason, guard.culprit
            users.setdefault(guard.snapshot.frame, {}).setdefault(kind, []).append(guard)
        targets: dict[Node, Block] = {}
        for frame, kinds in users.items():
            snapshot, self.pc = snapshots[frame], frame.pc
            shared, description = self._write(snapshot)
            for first, *others in kinds.values():
                self.block, self.pc = shared if len(kinds) == 1 else self.new_block("exit"), first.pc
                self.home.store(self, abi.HOME_EXIT, Const(self._describe(first, description)))
                targets.update(dict.fromkeys([first, *others], self.block))
                if self.block is not shared:
                    self.jump(shared)
        if guards:
            self._end()
        return targets

    def _describe(self, guard: Guard, frame: list[int]) -> int:
        snapshot, words = guard.snapshot, self.table.words
        self.table.exits.append(Exit(offset := len(words), guard.pc, guard.reason, guard.culprit))
        owed = snapshot.owed - self.table.margin
        words.extend([0, guard.reason, owed, snapshot.drops, len(snapshot.results), self.resumes, *frame])
        return offset

    def _write(self, snapshot: Snapshot) -> tuple[Block, list[int]]:
        block, description = self._write_frame(snapshot.frame, snapshot.doomed, snapshot.results)
        self.block = block
        for cell, value in snapshot.variables.items():
            self.set(cell, value.final())
        self.home.store(self, abi.HOME_BUDGET, snapshot.budget)
        return block, description

    def _write_frame(
        self, frame: SavedFrame, doomed: bool, results: tuple[Node, ...] = ()
    ) -> tuple[Block, list[int]]:
        onward, caller = self._caller(frame.caller, doomed) if frame.caller else (self.tail, -1)
        self.block = block = self.new_block("exit")
        locals = locals_of(self.program, frame.function)
        self.home.reserve(frame.home + FRAME_HEADER + locals)
        for n in () if doomed else members(frame.unsaved & self.program.flow.live(frame.pc)):
            self.home.store_local(self, self.program, frame.function, frame.home, n, frame.locals[n])
        for index, cell in enumerate([*frame.cells, *results], frame.home + FRAME_HEADER + locals):
            self.home.store(self, index, cell)
        function = -1 if frame.function is None else frame.function
        description = [function, frame.pc, locals, len(frame.cells), frame.home + FRAME_HEADER, frame.level]
        description += [
            *self._position(frame.sp, frame.home),
            *self._position(frame.base, frame.home + 1),
            caller,
        ]
        self.jump(onward)
        return block, description

    def _caller(self, frame: SavedFrame, doomed: bool) -> tuple[Block, int]:
        """All the exits within an inlined call share the code that writes its caller."""
        if (frame, doomed) not in self._callers:
            block, description = self._write_frame(frame, doomed)
            self._callers[frame, doomed] = block, len(self.table.words)
            self.table.words.extend(description)
        return self._callers[frame, doomed]

    def _position(self, position: Node, spare: int) -> tuple[int, int]:
        node, offset = split(position.final())
        if node is self.position and abs(offset) < 1 << 30:
            return abi.HOME_POSITION, offset
        self.home.store(self, spare, position)
        return spare, 0

    def _end(self) -> None:
        self.graph.blocks.append(self.tail)
        self.block, returns = self.tail, self.graph.returns
        self.home.store(self, abi.HOME_POSITION, self.position)
        table = Named(f"@{self.table.symbol}", PTR)
        packed: Node = self.call("jitvm_exit", struct(I64, I64), self.state, self.home.cells, table)
        if not self.resumes:
            packed = first = self.emit(
                Insert(returns, Named("zeroinitializer", returns), self.extract(I64, packed, 0))
            )
            first.index = 0
        self.end(Return(VOID, packed))
