"""The means that every instruction is translated with: the stack, variables, guards and the budget."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NoReturn

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi
from jitvm.compiler.abi import Exit, Reason
from jitvm.compiler.loops import CountedLoop
from jitvm.compiler.region import Plan, Routine
from jitvm.compiler.ssa import FALSE, TRUE, Block, Cursor, Graph, Node, TooLarge, const, distance
from jitvm.compiler.state import Arrival, Snapshot, Values

MAX_GRAPH_SIZE = 100_000
# Tells LLVM that a runtime function leaves the program's memories alone.
TOUCHES_ONLY_STATE = ", !tbaa !<state>"


class DeadEnd(Exception):
    """The path being translated always leaves native code."""


class Unit:
    """What the functions of one region share."""

    def __init__(self, plan: Plan, cell_type: str, direct_imports: Mapping[int, bool]) -> None:
        self.plan = plan
        self.program = plan.program
        self.cell_type = cell_type
        self.direct_imports = direct_imports  # the imports that are C functions: are they pure?
        self.exits: dict[Exit, int] = {}  # numbered from 1
        self.texts: dict[bytes, str] = {}
        self.symbols: dict[Routine, str] = {}  # the routines that are called and not inlined
        self.wanted: list[Routine] = []
        self.margin = 0
        self.inlined = 0

    def symbol(self, routine: Routine) -> str:
        if routine not in self.symbols:
            name = self.program.functions[routine.function or 0].name
            plain = "".join(c for c in name[:32] if c.isascii() and (c.isalnum() or c == "_"))
            self.symbols[routine] = f"fn.{plain}.{len(self.symbols)}"
            self.wanted.append(routine)
        return self.symbols[routine]


class Emitter(Cursor):
    """Builds one native function. `values` is the machine's state at the end of `block`."""

    values: Values
    room: Node  # frames that may still be pushed

    def __init__(self, unit: Unit, graph: Graph, routine: Routine) -> None:
        graph.blocks.append(Block("entry"))
        super().__init__(graph, graph.blocks[0], routine.entry)
        self.unit = unit
        self.program = unit.program
        self.routine = routine
        graph.seldom = routine.seldom
        self.state = graph.parameters[0]
        self.prologue = Cursor(graph, self.block, self.pc)  # its values are available everywhere
        self.root_locals: dict[int, Node] = {}  # as they were loaded
        self.loops: list[CountedLoop] = []
        self.rebudgeted = 0  # how often the budget has changed by other than the cost of an instruction
        self.inlined = 0  # instructions
        self._fixed: dict[tuple[int, str], Node] = {}

    # The state's cells.

    def get(self, cell: int, type: str = "i64") -> Node:
        return self.load(type, self.element(self.state, cell), "state")

    def set(self, cell: int, value: Node) -> None:
        self.store(self.convert(value, "i64"), self.element(self.state, cell), "state")

    def fixed(self, cell: int, type: str = "i64", invariant: bool = True) -> Node:
        """A cell that keeps its value while this function runs; if `invariant`, while any does."""
        if (cell, type) not in self._fixed:
            node = self.prologue.load(type, self.prologue.element(self.state, cell), "state")
            node.data += ", !invariant.load !{{}}" if invariant else ""
            self._fixed[cell, type] = node
        return self._fixed[cell, type]

    def variable(self, cell: int, type: str) -> Node:
        return self.values.variables.get(cell) or self.get(cell, type)

    def assign(self, cell: int, value: Node) -> None:
        if cell in self.values.variables:
            self.values.variables[cell] = value
            self.values.dirty |= {cell}
        else:
            self.set(cell, value)
            self.side_effect()

    def save_variables(self, keep: frozenset[int] = frozenset()) -> None:
        for cell in sorted(self.values.dirty - keep):
            self.set(cell, self.values.variables[cell])
            self.side_effect()
        self.values.dirty &= keep

    def load_variables(self, cells: Iterable[int]) -> None:
        first_global = layout.global_cell(self.program, 0)
        for cell in sorted(cells):
            self.values.variables[cell] = self.get(
                cell, self.unit.cell_type if cell >= first_global else "i64"
            )

    # The operand stack.

    def height(self) -> Node:
        return self.plus(self.values.sp, len(self.values.cells))

    def slot(self, position: Node) -> Node:
        return self.element(self.get(abi.STACK, "ptr"), position)

    def push(self, *cells: Node) -> None:
        self.values.cells += cells

    def pop(self, count: int) -> list[Node]:
        self.need(count)
        cells = self.values.cells
        kept = len(cells) - count
        cells[kept:], popped = [], cells[kept:]
        return popped

    def need(self, count: int, reason: Reason = Reason.TRAP, callee: int | None = None) -> None:
        """Have the top `count` cells in values."""
        if count > len(self.values.cells):
            self.require_cells(count, reason, callee)
            self.fill(count - len(self.values.cells))

    def require_cells(self, count: int, reason: Reason = Reason.TRAP, callee: int | None = None) -> None:
        lowest, base = self.plus(self.height(), -count), self.values.frame.base
        known = distance(lowest, base)
        self.guard(
            self.compare("sge", lowest, base) if known is None else TRUE if known >= 0 else FALSE,
            reason,
            callee,
        )

    def fill(self, count: int) -> None:
        values = self.values
        values.sp = self.plus(values.sp, -count)
        first = self.slot(values.sp)
        values.cells[:0] = [
            self.load(self.unit.cell_type, self.element(first, n), "stack") for n in range(count)
        ]

    def store_cells(self, values: Values) -> None:
        first = self.slot(values.sp)
        for n, cell in enumerate(values.cells):
            self.store(self.convert(cell, "i64"), self.element(first, n), "stack")

    def spill(self) -> None:
        """Put the whole stack of this frame in memory."""
        if self.values.cells:
            self.store_cells(self.values)
            self.values.sp, self.values.cells = self.height(), []
            self.side_effect()

    # Guards and exits.

    def checkpoint(self, pc: int) -> None:
        """The state is that before the instruction at `pc`."""
        self.pc = pc
        if self.values.snapshot is None:
            self.values.snapshot = Snapshot(self.values, pc)

    def side_effect(self) -> None:
        """Earlier states are out of reach now, so no guard may follow until the next checkpoint."""
        self.values.snapshot = None

    def exit_number(self, reason: Reason, callee: int | None = None) -> int:
        number = self.unit.exits.setdefault(Exit(self.pc, reason, callee), len(self.unit.exits) + 1)
        return -number if reason.chains else number

    def guard(self, condition: Node, reason: Reason, callee: int | None = None) -> None:
        """Go on only if the condition holds; else the interpreter does, from the snapshot."""
        if condition.op == "const" and condition.data:
            return
        snapshot = self.values.snapshot
        assert snapshot is not None
        if snapshot.exit is None:
            here = self.block, self.values, self.pc
            self.block = snapshot.exit = self.new_block(f"exit.line{self.line()}")
            self.values = snapshot.values
            self.write_innermost(self.block.phi("i64", []))
            self.write_frames(snapshot.pc)
            self.block, self.values, self.pc = here
        self.emit("guard", "void", condition, data=(snapshot.exit, self.exit_number(reason, callee), reason))
        if condition.op == "const":
            self.end("unreachable", [], [])
            raise DeadEnd

    def leave(self, reason: Reason) -> NoReturn:
        self.guard(FALSE, reason)
        raise AssertionError("a false guard ends its path")

    def write_innermost(self, number: Node, frames_above: int = 0) -> None:
        """What only the frame that takes an exit writes: its cells, the variables and the registers."""
        values = self.values
        self.store_cells(values)
        for cell in sorted(values.dirty):
            self.set(cell, values.variables[cell])
        room = self.plus(self.room, -values.frame.level - frames_above)
        self.call(
            "jitvm_leave",
            "void",
            self.state,
            number,
            self.budget(),
            room,
            self.height(),
            convention="preserve_mostcc ",
        )

    def write_frames(self, pc: int) -> None:
        """Write the records of this function's frames, innermost first, and return to the caller."""
        values = self.values
        function, caller = values.frame.routine.function, values.frame.caller
        if function is None:
            self._update_root(pc)
        else:
            self._write_record(function, pc)
        if caller is None:
            self.return_(const(abi.UNWINDING))
        elif caller.exit:
            self.jump(caller.exit)
        else:
            caller.exit = self.new_block("exit.caller")
            self.jump(caller.exit)
            self.block, self.values = caller.exit, caller.values
            self.store_cells(caller.values)
            self.write_frames(caller.pc)
            self.values = values
        if self.graph.size > MAX_GRAPH_SIZE:
            raise TooLarge

    def root_record(self) -> Node:
        if (layout.FP, "record") not in self._fixed:
            frames, fp = self.fixed(abi.FRAMES, "ptr"), self.fixed(layout.FP, invariant=False)
            self._fixed[layout.FP, "record"] = self.prologue.element(frames, fp)
        return self._fixed[layout.FP, "record"]

    def _update_root(self, pc: int) -> None:
        values, record = self.values, self.root_record()
        for n in members(self.program.flow.live(pc) & values.frame.routine.written_locals):
            value, slot = self.convert(values.locals[n], "i64"), self.element(record, layout.LOCAL - n)
            self.emit("restore", "void", value, slot, self.root_locals.get(n, slot))
        self.store(const(pc), self.element(record, layout.PC), "frames")

    def _write_record(self, function: int, pc: int) -> None:
        values, size = self.values, layout.HEADER + len(self.program.functions[function].locals)
        header = const(pc), values.frame.base, const(function), const(size)
        record = self.call("jitvm_record", "ptr", self.state, *header, convention="preserve_mostcc ")
        for n in members(self.program.flow.live(pc)):
            value = self.convert(values.locals[n], "i64")
            self.store(value, self.element(record, layout.LOCAL - n), "frames")

    def return_(self, *results: Node) -> None:
        kind = self.graph.returns
        if kind == "void":
            self.end("return", [], [])
            return
        packed = Node("named", kind, [], "undef")  # a caller reads only the fields that are set
        for n, result in enumerate(results):
            text = f"insertvalue {{{kind}}} {{0}}, {result.type} {{1}}, {n}"
            packed = self.emit("pure", kind, packed, result, data=text)
        self.end("return", [packed], [])

    # The budget.

    def charge(self, cost: int) -> None:
        self.values.owed += cost
        self.values.untested += cost
        self.unit.margin = max(self.unit.margin, self.values.untested)

    def budget(self) -> Node:
        return self.plus(self.values.budget, -self.values.owed)

    def settle(self) -> Node:
        self.values.budget, self.values.owed = self.budget(), 0
        return self.values.budget

    def renew(self, budget: Node) -> Node:
        return self.call(
            "jitvm_renew", "i64", self.state, budget, convention="preserve_mostcc ", suffix=TOUCHES_ONLY_STATE
        )

    def granted(self, renewed: Node, spent: Node) -> Node:
        # Not a test of the sign. Knowing that, LLVM would compare before each subtraction, not use its flags.
        return self.compare("ne", renewed, spent)

    def test_budget(self, pc: int, also: Node | None = None) -> None:
        """Renew the budget if it is spent, or leave. If `also` is negative, leave too.

        The budget runs out a margin early, so a test need not know what follows it.
        """
        budget = self.settle()
        self.pc, tested = pc, budget if also is None else self.binary("or", budget, also)
        enough, self.block = self.fork(self.compare("sge", tested, 0), "funded renew")
        self.values.budget = renewed = self.renew(budget)
        self.side_effect()
        self.checkpoint(pc)
        if also is not None:
            self.guard(self.compare("sge", also, 0), Reason.LIMIT)
        self.guard(self.granted(renewed, budget), Reason.BUDGET)
        self.resume(enough, budget, renewed)

    def resume(self, funded: Block, budget: Node, renewed: Node) -> None:
        """Join this block, which renewed the budget, with the one that had enough."""
        joined = self.new_block("tested")
        self.jump(joined)
        self.block = funded
        self.jump(joined)
        self.block = joined
        self.values.budget, self.values.untested = joined.phi("i64", [renewed, budget]), 0
        self.rebudgeted += 1
        self.side_effect()

    # Joins.

    def line(self) -> int:
        return self.program.code[self.pc].place.line

    def depart(self) -> Arrival:
        return Arrival(self.block, self.values)

    def join(self, arrivals: list[Arrival], name: str) -> None:
        """Continue from all the arrivals, whose states must have one shape."""
        self.block, self.values = arrivals[0]
        if len(arrivals) == 1:
            return
        block = self.new_block(name)
        for self.block, self.values in arrivals:
            self.settle()
            self.jump(block)
        others = [arrival.values for arrival in arrivals]
        first = others[0]

        def joined(nodes: list[Node], type: str | None) -> Node:
            return nodes[0] if nodes.count(nodes[0]) == len(nodes) else block.phi(type, nodes)

        self.block, self.values = block, first.combine(others, joined)
        self.values.dirty = first.dirty.union(*(other.dirty for other in others))
        self.values.untested = max(other.untested for other in others)
        if any(other.snapshot is not first.snapshot for other in others):
            self.side_effect()
