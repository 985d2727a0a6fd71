"""The means that every instruction is translated with: the stack, variables, guards and the budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import chain
from typing import NoReturn

from interp import state as layout
from interp.flow import members
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings.lowerer import DeadEnd, Lowerer
from jitvm.compiler.passes.counted_loops import CountedLoop
from jitvm.compiler.passes.side_exits import FRAME_HEADER, Home, locals_of
from jitvm.compiler.plan.region import Plan
from jitvm.compiler.plan.routine import Routine
from jitvm.compiler.plan.variables import Variables
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import (
    FALSE,
    LIKELY,
    STACK,
    STATE,
    TRUE,
    Branch,
    Const,
    Convention,
    Convert,
    Guard,
    Load,
    Named,
    Node,
    Op,
    Predicate,
    SavedFrame,
    Snapshot,
    Unreachable,
    distance,
)
from jitvm.compiler.ssa.types import CELL, DECLARED, I32, I64, PTR, VOID, Type
from jitvm.compiler.translate.values import Arrival, Values

# With more locals than this to store at each side exit, they are stored once on the way instead.
MAX_UNSAVED = 8
# A side exit that stores no more locals than this is shared by the guards against traps too.
CHEAP_EXIT = 2
# The nodes that LLVM would compute on both sides of a branch to be rid of it.
MAX_SELECTED = 4


class Unit:
    """What the native functions of one region share."""

    def __init__(self, plan: Plan, name: str) -> None:
        self.plan = plan
        self.program = plan.program
        self.name = name
        self.cell_type = plan.survey.cell_type
        self.variables = Variables(plan)
        self.texts: dict[bytes, str] = {}
        self.symbols: dict[Routine, str] = {plan.root: name}
        self.wanted: list[Routine] = [plan.root]  # the routines that get a native function
        self.inlined = 0  # instructions
        # The most that is spent between two tests of the budget. Compiled code holds the budget less this
        # margin, so that a test of its sign need not know what follows.
        self.margin = 1
        self.margin_node = Named("margin")

    def symbol(self, routine: Routine) -> str:
        if routine not in self.symbols:
            name = self.program.functions[routine.function or 0].name
            plain = "".join(c for c in name[:32] if c.isascii() and (c.isalnum() or c == "_"))
            self.symbols[routine] = f"fn.{plain}.{len(self.symbols)}"
            self.wanted.append(routine)
        return self.symbols[routine]

    def type_of(self, declared: str) -> Type:
        """What a variable's cell is sure to fit."""
        return I32 if self.program.exact_types and declared in ("i32", "f32") else self.cell_type

    def register_of(self, declared: str) -> Type:
        """Where a value that arrives as bits is best kept."""
        return DECLARED[declared] if self.program.exact_types else self.cell_type


class Emitter(Lowerer):
    """Builds one native function. `values` is the machine's state at the end of `block`."""

    values: Values

    def __init__(self, unit: Unit, graph: Graph, routine: Routine) -> None:
        super().__init__(graph, graph.blocks[0], routine.entry)
        self.unit = unit
        self.program = unit.program
        self.routine = routine
        self.position = graph.parameters[2]
        self.prologue = Cursor(graph, self.block, self.pc)  # its values are available everywhere
        self.home = Home(self.prologue)
        self.loops: list[CountedLoop] = []
        self.rebudgeted = 0  # how often the budget has changed by other than the cost of an instruction
        self.inlined = 0  # instructions
        # How far past a tested position the stack and the calls may go, which is known only at the end.
        self.reach, self.excess = Named("reach"), Named("excess")  # the second is what SPARE_CELLS leaves
        self.tallest = self.deepest = 0
        self.operands: list[Node] = []  # the cells that the instruction in hand popped
        self.cost = 0  # and what it cost
        self._fixed: dict[int, Node] = {}
        self._guarded: SavedFrame | None = None  # of the last snapshot that a guard used

    # The state's cells.

    def fixed(self, cell: int, type: Type = I64) -> Node:
        """A cell that keeps its value while native code runs."""
        if cell not in self._fixed:
            self._fixed[cell] = node = self.prologue.get(cell, type)
            node.invariant = True
        return self._fixed[cell]

    def variable(self, cell: int) -> Node:
        return self.values.variables.get(cell) or self.get(cell, self.variable_type(cell))

    def variable_type(self, cell: int) -> Type:
        index = cell - layout.global_cell(self.program, 0)
        return self.unit.type_of(self.program.globals[index].type) if index >= 0 else I64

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
        for cell in sorted(cells):
            self.values.variables[cell] = self.get(cell, self.variable_type(cell))

    def save_locals(self, mask: int) -> None:
        """Put these locals where a side exit would, if there are many: later exits then need not."""
        values = self.values
        if (mask := mask & values.unsaved).bit_count() > MAX_UNSAVED:
            for n in members(mask):
                self.home.store_local(
                    self, self.program, values.frame.routine.function, values.frame.home, n, values.locals[n]
                )
            values.unsaved &= ~mask
            self.side_effect()

    def next_home(self) -> int:
        """Where a frame that is inlined here would go."""
        frame = self.values.frame
        return (
            frame.home
            + FRAME_HEADER
            + locals_of(self.program, frame.routine.function)
            + len(self.values.cells)
        )

    # The operand stack.

    def height(self) -> Node:
        """As a position."""
        return self.plus(self.values.sp, len(self.values.cells))

    def slot(self, position: Node) -> Node:
        return self.element(self.get(abi.STACK, PTR), self.binary(Op.AND, position, abi.ONE_FRAME - 1))

    def push(self, *cells: Node) -> None:
        self.values.cells += cells

    def pop(self, count: int) -> list[Node]:
        if count > len(cells := self.values.cells):
            self.need(count)
        kept = len(cells) - count
        cells[kept:], popped = (), cells[kept:]
        return popped

    def need(self, count: int, reason: Reason = Reason.TRAP, culprit: int | None = None) -> None:
        """Have the top `count` cells in values."""
        if count > len(self.values.cells):
            self.require_cells(count, reason, culprit)
            self.fill(count - len(self.values.cells))

    def require_cells(self, count: int, reason: Reason = Reason.TRAP, culprit: int | None = None) -> None:
        lowest, base = self.plus(self.height(), -count), self.values.frame.base
        known = distance(lowest, base)
        enough = self.compare(Predicate.SGE, lowest, base) if known is None else TRUE if known >= 0 else FALSE
        self.guard(enough, reason, culprit)

    def fill(self, count: int) -> None:
        values = self.values
        values.sp = self.plus(values.sp, -count)
        first = self.slot(values.sp)
        values.cells[:0] = [
            self.load(self.unit.cell_type, self.element(first, n), STACK) for n in range(count)
        ]

    def store_cells(self, position: Node, cells: Iterable[Node]) -> None:
        first = self.slot(position)
        for n, cell in enumerate(cells):
            self.store(self.convert(cell, I64), self.element(first, n), STACK)

    def spill(self) -> None:
        """Put the whole stack of this frame in memory."""
        if self.values.cells:
            self.store_cells(self.values.sp, self.values.cells)
            self.values.sp, self.values.cells = self.height(), []
            self.side_effect()

    def has_room(self, position: Node) -> Node:
        """Whether this function, going on from `position`, stays within the limits of both stacks."""
        biased = self.add(self.add(position, self.reach), self.get(abi.LIMIT_BIAS))
        return self.compare(Predicate.SGE, self.binary(Op.OR, biased, self.binary(Op.SHL, biased, 32)), 0)

    # Guards.

    def checkpoint(self, pc: int) -> None:
        """The state is that before the instruction at `pc`."""
        self.pc = pc
        if self.values.snapshot is None:
            self.values.snapshot = self.values.capture(pc)

    def side_effect(self) -> None:
        self.values.snapshot = None

    def guard(
        self, condition: Node, reason: Reason, culprit: int | None = None, snapshot: Snapshot | None = None
    ) -> None:
        if isinstance(condition, Const) and condition.value:
            return
        if snapshot is None:
            assert self.values.snapshot is not None
            snapshot = self.values.snapshot
            self._guarded = snapshot.frame
        guard = self.emit(Guard(condition, reason, snapshot))
        guard.culprit, guard.earlier = culprit, self.values.snapshot or snapshot
        if isinstance(condition, Const):
            self.end(Unreachable(VOID))
            raise DeadEnd

    def trap_unless(self, condition: Node) -> None:
        """An exit that is sure to trap need store no local, so it is often cheaper than the shared one."""
        values, shared = self.values, self.values.snapshot
        assert shared is not None
        unsaved = min(len(shared.frame.locals), shared.frame.unsaved.bit_count())
        if condition is TRUE or shared.frame is self._guarded or unsaved <= CHEAP_EXIT + len(values.dirty):
            return self.guard(condition, Reason.TRAP)
        saved, variables, budget, owed, *_ = values.capture(self.pc)
        saved.cells += self.operands
        return self.guard(
            condition, Reason.TRAP, snapshot=Snapshot(saved, variables, budget, owed - self.cost, True)
        )

    def leave_for(self, target: int, reason: Reason) -> NoReturn:
        self.side_effect()
        self.checkpoint(target)
        self.leave(reason)

    # The budget.

    def charge(self, cost: int) -> None:
        values, self.cost = self.values, cost
        values.owed += cost
        values.untested += cost
        if values.untested > self.unit.margin:
            self.unit.margin = values.untested

    def budget(self) -> Node:
        return self.add(self.plus(self.values.budget, -self.values.owed), self.unit.margin_node)

    def take_budget(self, budget: Node) -> Node:
        """Go on with a budget that other code has handed over."""
        self.values.budget, self.values.owed = self.sub(budget, self.unit.margin_node), 0
        return self.values.budget

    def lower_budget(self, ticks: Node) -> None:
        self.values.budget = self.sub(self.values.budget, ticks)
        self.rebudgeted += 1

    def settle(self, owed: int = 0) -> Node:
        values = self.values
        values.budget, values.owed = self.plus(values.budget, owed - values.owed), owed
        return values.budget

    def test_budget(
        self,
        pc: int,
        usually: Iterable[Node] = (),
        limits: Callable[[], Iterable[Node]] = tuple,
        refused: Snapshot | None = None,
    ) -> None:
        """Renew the budget if it is spent, or take a side exit.

        Take one too unless all the `limits` hold. They need testing only if one of `usually` fails.
        """
        budget, self.pc = self.settle(), pc
        renew = self.new_block("renew")
        for condition in chain([self.compare(Predicate.SGE, budget, 0)], usually):
            self.end(Branch(condition, LIKELY), funded := self.new_block("funded"), renew)
            self.block = funded
        self.block = renew
        margin = self.unit.margin_node
        renewed = self.call(
            "jitvm_renew", I64, self.state, budget, margin, convention=Convention.COLD, area=STATE
        )
        self.values.budget = renewed
        self.side_effect()
        self.checkpoint(pc)
        for condition in limits():
            self.guard(condition, Reason.LIMIT)
        # Not a test of the sign. Knowing that, LLVM would compare before each subtraction, not use its flags.
        granted = self.compare(Predicate.EQ, self.get(abi.REFUSED), 0)
        self.guard(granted, Reason.BUDGET, snapshot=refused and refused._replace(budget=renewed))
        self.jump(funded)
        self.block = funded
        self.values.budget, self.values.untested = funded.phi(I64, [budget, renewed]), 0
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
        block, others = self.new_block(name), [arrival.values for arrival in arrivals]
        # The busiest path goes on owing what it does, so it counts once for many blocks.
        owed = max(others, key=lambda values: values.weight).owed
        extras: list[Node] = [Const(values.owed - owed) for values in others]
        selects = _may_become_select(arrivals)
        for self.block, self.values in arrivals:
            self.values.owed = owed if selects else self.values.owed
            self.settle(owed)
            self.jump(block)
        self.block, self.values = block, (joined := others[0].copy())
        locals = list(joined.locals)
        slots = zip(*[other.slots(locals) for other in others], strict=True)
        joined.fill_slots(locals, [s[0] if s.count(s[0]) == len(s) else _phi(block, s) for s in slots])
        if selects:
            joined.budget = self.sub(joined.budget, block.phi(I64, extras))
        for other in others[1:]:
            joined.dirty |= other.dirty
            joined.unsaved |= other.unsaved
            joined.weight += other.weight
            joined.untested = max(joined.untested, other.untested)
            if other.snapshot is not joined.snapshot:
                joined.snapshot = None
            joined.checked = {
                key: (address, min(passed, theirs[1]))
                for key, (address, passed) in joined.checked.items()
                if (theirs := other.checked.get(key)) and theirs[0] is address
            }


def _may_become_select(arrivals: list[Arrival]) -> bool:
    """Whether they are the two short sides of one branch. Counting on either would keep it a branch."""
    (first, ours), (second, theirs), *others = arrivals
    if others or first.predecessors != second.predecessors or ours.budget is not theirs.budget:
        return False
    nodes = [node for node in first.nodes + second.nodes if not isinstance(node, Convert)]
    plain = not any(node.has_effect or isinstance(node, Load) for node in nodes)
    return plain and len(nodes) <= MAX_SELECTED and ours.owed != theirs.owed


def _phi(block: Block, nodes: tuple[Node, ...]) -> Node:
    """Its type is left open unless its inputs agree on an integer one."""
    type = nodes[0].type
    plain = (type is I32 or type is I64) and all(node.type is type for node in nodes)
    return block.phi(type if plain and not all(isinstance(node, Const) for node in nodes) else CELL, [*nodes])
