"""Walking the blocks of one frame in reverse postorder, so that each is translated after all that lead to it.

Only loop headers are reached again later. They get a phi for all that the loop may change, and
`passes.trivial_phis` drops the needless ones. That serves control flow of any shape, irreducible too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from interp.instructions import ASKS_HOST, CALLS, RETURNS
from jitvm.compiler.abi import Reason
from jitvm.compiler.lowerings import CONTROL
from jitvm.compiler.lowerings.lowerer import DeadEnd
from jitvm.compiler.passes.counted_loops import CountedLoop
from jitvm.compiler.plan import copying, dispatch
from jitvm.compiler.ssa.graph import Block
from jitvm.compiler.ssa.nodes import Branch, Const, Node, Predicate, Switch, distance
from jitvm.compiler.ssa.types import CELL, DECLARED, I1, I32, I64, Type
from jitvm.compiler.translate import calls, host_calls
from jitvm.compiler.translate.operands import Translator
from jitvm.compiler.translate.values import Arrival

USUALLY, LONG = (16, 1), (256, 1)
OTHERS = -1  # among the cases of a switch


class Header(NamedTuple):
    """A block whose phis still take inputs from backward jumps."""

    block: Block
    locals: list[int]  # those that have a phi
    dirty: frozenset[int]


def walk(e: Translator, only: Sequence[int] = (), otherwise: Block | None = None) -> list[Arrival]:
    """Translate the frame that `e.values` has just opened. Returns the ways out of an inlined one.

    If `only` some of its blocks are wanted, the others are replaced by a jump to `otherwise`.
    """
    frame = e.values.frame
    walker = Walker(e, only or frame.routine.blocks.order, otherwise)
    with suppress(DeadEnd):
        walker.go(frame.routine.entry)
    walker.blocks(list(walker.waiting))
    if frame.level and not walker.returns:
        raise DeadEnd
    return walker.returns


class Walker:
    def __init__(self, e: Translator, blocks: Sequence[int], otherwise: Block | None) -> None:
        self.e = e
        self.otherwise = otherwise
        self.plan = e.unit.plan
        self.routine = e.values.frame.routine
        self.loops = self.routine.blocks.loops
        self.waiting: dict[int, list[Arrival]] = {start: [] for start in blocks}
        self.headers: dict[int, Header] = {}
        self.tested_at_latch: set[int] = set()
        self.returns: list[Arrival] = []
        self.copied, self.cases = dispatch.threaded(self.plan, self.routine)
        self.case: int | None = None  # the one that is being translated
        self.repeat: Arrival | None = None

    def blocks(self, order: list[int]) -> None:
        e = self.e
        for start in order:
            if arrivals := self.waiting.pop(start):
                e.pc = start
                e.join(arrivals, f"line{self.plan.code[start][0].place.line}")
                if start in self.loops:
                    self._enter_loop(start)
                elif start in self.cases:
                    self._enter_case(start)
                self._block(start)

    def go(self, target: int) -> None:
        """Leave the current block for another, in the shape that it expects."""
        e, values, use = self.e, self.e.values, self.routine.stack
        if self.repeat and target == self.case:
            return e.jump(self.repeat.block)
        depth, missing = use.depth.get(target), distance(values.sp, values.frame.floor)
        expected = target in use.depth and (target in self.waiting or target in self.headers)
        if expected and depth is None:
            e.spill()
        elif expected and missing is not None and missing + len(values.cells) - use.takes == depth:
            if missing:
                e.fill(missing)
            values.sp = values.frame.floor
        elif self.otherwise:
            return e.jump(self.otherwise)
        else:
            e.leave_for(target, self.routine.blocks.beyond.get(target, Reason.COLD))
        live = e.program.flow.live(target)
        values.locals = {n: value for n, value in values.locals.items() if live >> n & 1}
        values.unsaved &= live
        if target in self.copied and target in self.headers:
            self._dispatch_again(target)
        elif target in self.copied and target not in self.loops:
            self._block(target)
        elif target in self.waiting:
            self.waiting[target].append(e.depart())
        else:
            if target in self.tested_at_latch:
                e.test_budget(target)
            self._close_loop(self.headers[target])

    def _block(self, start: int) -> None:
        e = self.e
        try:
            if self.routine.stack.depth[start] is None:
                e.checkpoint(start)
                e.guard(e.has_room(e.height()), Reason.LIMIT)
            for pc, (op, operand, cost, _) in enumerate(self.plan.code[start], start):
                if op in ASKS_HOST:
                    e.side_effect()  # so that a checked slice ends just here, and not earlier
                e.checkpoint(pc)
                e.charge(cost)
                if op not in CONTROL:
                    e.translate(op, operand)
                elif not self._control(start, op, operand):
                    return
            self.go(pc + 1)
        except DeadEnd:
            pass

    def _control(self, start: int, op: str, operand: Any) -> bool:
        """Returns whether the next instruction is still to be translated."""
        e = self.e
        if op == "jz" or op == "jnz":
            self._branch(start, op == "jnz", operand)
        elif op == "jump":
            self.go(operand)
        elif op == "switch":
            self._switch(start, operand)
        elif op in CALLS:
            self._call(op, operand)
        elif op in RETURNS:
            self.returns += filter(None, [calls.return_(e, operand)])
        elif op == "slide":
            e.push(*e.pop(sum(operand))[operand[1] :])
        elif op == "call.host":
            host_calls.call_host(e, operand)
        else:
            host_calls.read(e, op)
        return op == "slide" or op in ASKS_HOST

    def _ways(self, blocks: Sequence[Block]) -> list[Arrival]:
        return [Arrival(block, self.e.values.copy()) for block in blocks]

    def _weights(self, start: int) -> dict[int, int]:
        """The ways on from a block that are worth a branch. The others get a guard."""
        return dict.fromkeys(self.routine.blocks.successors[start], 0) | self.plan.edges(start)

    def _branch(self, start: int, on_true: bool, target: int) -> None:
        e = self.e
        condition, counts = e.convert(e.pop(1)[0], I1), self._weights(start)
        yes, no = (target, e.pc + 1) if on_true else (e.pc + 1, target)
        if yes not in counts:
            condition, yes, no = e.negate(condition), no, yes
        if yes not in counts:
            e.leave(Reason.COLD)
        if no not in counts:
            e.guard(condition, Reason.COLD)
            return self.go(yes)
        if isinstance(condition, Const):
            return self.go(yes if condition.value else no)
        ways = self._ways(e.fork(condition, "then else", (counts[yes], counts[no])))
        for (e.block, e.values), side in zip(ways, (yes, no), strict=True):
            e.values.weight = counts[side]
            with suppress(DeadEnd):
                self.go(side)
        return None

    def _dispatch(
        self, number: Node, cases: Mapping[int, int], default: int, counts: Mapping[int, int]
    ) -> dict[int, Arrival]:
        """Branch on a number to a block for each distinct case. Those that never ran share one, OTHERS."""
        e = self.e
        keys = {value: key if key in counts else OTHERS for value, key in cases.items()}
        order = {
            key: n
            for n, key in enumerate(dict.fromkeys([default if default in counts else OTHERS, *keys.values()]))
        }
        table = [(value, order[key]) for value, key in keys.items() if order[key]]
        weights = [counts.get(default, 0), *(counts.get(keys[value], 0) for value, _ in table)]
        blocks = [e.new_block("case") for _ in order]
        ways = dict(zip(order, self._ways(blocks), strict=True))
        for key, way in ways.items():
            way.values.weight = counts.get(key, 0)
        if len(table) == 1:
            is_case = e.compare(Predicate.EQ, number, table[0][0])
            e.end(Branch(is_case, (weights[1], weights[0])), blocks[1], blocks[0])
        else:
            e.end(Switch(number, table, weights), *blocks)
        return ways

    def _switch(self, start: int, targets: tuple[int, ...]) -> None:
        e, pc = self.e, self.e.pc
        cell = e.pop(1)[0]
        if isinstance(cell, Const):
            self.go(targets[cell.value if 0 <= cell.value < len(targets) else -1])
            return
        number = e.convert(cell, I32 if cell.type is I32 else I64)
        for target, (e.block, e.values) in self._dispatch(
            number, dict(enumerate(targets[:-1])), targets[-1], self._weights(start)
        ).items():
            with suppress(DeadEnd):
                e.pc = pc
                e.leave(Reason.COLD) if target == OTHERS else self.go(target)

    def _call(self, op: str, operand: Any) -> None:
        e, pc, site = self.e, self.e.pc, self.routine.calls.get(self.e.pc)
        if not site or not (site.callees or site.open):
            e.leave(Reason.COLD)
        callees = {callee.function or 0: callee for callee in site.callees}
        ways = {next(iter(callees), OTHERS): e.depart()}
        if op == "call.indirect":
            number = e.convert(e.pop(1)[0], I64)
            if len(callees) == 1 and not site.open:
                e.guard(e.compare(Predicate.EQ, number, next(iter(callees))), Reason.COLD)
            elif callees:
                seen = self.plan.counts(pc).seen
                counts = {function: seen[function] for function in callees}
                counts[OTHERS] = sum(seen.values()) - sum(counts.values())
                ways = self._dispatch(number, {function: function for function in callees}, OTHERS, counts)
        for function, (e.block, e.values) in ways.items():
            with suppress(DeadEnd):
                e.pc = pc
                if function != OTHERS:
                    calls.call(e, op, callees[function], walk)
                elif not site.open:
                    e.leave(Reason.COLD)
                elif op == "call":
                    calls.call_function(e, operand, e.pop(e.program.functions[operand].arity))
                else:
                    calls.call_number(e, number, *operand)
                self.go(pc + 1)

    # Loops.

    def _enter_case(self, start: int) -> None:
        values = self.e.values
        values.dirty = frozenset(values.variables.keys() & self.routine.variables.writes)
        values.untested, self.case = self.cases[start], start
        self.headers[start] = self._open_header(start, "case", None)

    def _dispatch_again(self, header: int) -> None:
        """End a case with its own copy of the switch.

        To repeat itself it goes through the original, or LLVM would set it up as a loop on every visit.
        """
        e = self.e
        e.test_budget(header)
        self.repeat = repeat = Arrival(e.new_block("repeat"), e.values.copy())
        self._block(header)
        self.repeat = None
        e.block, e.values = repeat
        self._close_loop(self.headers[header])

    def _written_locals(self, body: Sequence[int] | None) -> int:
        written, mask = self.routine.variables.written_locals, 0
        for start in written if body is None else body:
            mask |= written[start]
        return mask

    def _phi_types(self, locals: list[int]) -> list[Type]:
        """In the order of `Values.slots`. An integer's type is known if the program vouches for it."""
        e, values, function = self.e, self.e.values, self.routine.function
        if not e.program.exact_types:
            return [I64, I64, *[CELL] * (len(values.cells) + len(values.variables) + len(locals))]
        declared = e.program.functions[self.plan.recipe.function if function is None else function].locals
        known = [*map(e.variable_type, values.variables), *(DECLARED[declared[n].type] for n in locals)]
        return [I64, I64, *[CELL] * len(values.cells), *(t if t is I32 or t is I64 else CELL for t in known)]

    def _open_header(self, start: int, name: str, body: Sequence[int] | None) -> Header:
        """With no `body`, any block of the routine may lead back here."""
        e, values, written = self.e, self.e.values, self._written_locals(body)
        e.settle()
        locals = [n for n in values.locals if written >> n & 1]
        types, block = self._phi_types(locals), e.new_block(f"{name}.line{e.line()}")
        inputs = map(self._typed, values.slots(locals), types)
        phis: list[Node] = [block.phi(type, [node]) for node, type in zip(inputs, types, strict=True)]
        e.jump(block)
        e.block, e.values = block, (values := values.copy())
        values.fill_slots(locals, phis)
        values.unsaved |= written & e.program.flow.live(start)
        if body is None:
            values.checked = {}
        if self.routine.stack.depth[start] is not None:
            values.sp = values.frame.floor
        e.side_effect()
        return Header(block, locals, values.dirty)

    def _typed(self, node: Node, type: Type) -> Node:
        return node if type is CELL else self.e.convert(node, type)

    def _close_loop(self, header: Header) -> None:
        e = self.e
        e.save_variables(keep=header.dirty)
        e.settle()
        for phi, node in zip(header.block.phis, e.values.slots(header.locals), strict=False):
            phi.args.append(self._typed(node, phi.type))
        e.jump(header.block, scalar=True)

    def _enter_loop(self, start: int) -> None:
        e, body = self.e, self.loops[start]
        natural = self.routine.blocks.is_natural(start)
        written = e.unit.variables.written(body)
        for block in body:
            for callee in self.routine.callees(self.plan.last(block)):
                written |= callee.variables.writes
        dirty = frozenset(written & e.values.variables.keys())
        e.save_variables(keep=dirty)
        e.values.dirty = dirty
        if natural:
            e.save_locals(~self._written_locals(body))
        else:
            e.values.unsaved = sum(1 << n for n in e.values.locals)
        self.headers[start] = self._open_header(start, "loop", body if natural else None)
        may_copy = natural and start not in self.copied
        plain = copying.blocks_to_copy(self.plan, self.routine, start) if may_copy else []
        latches = set(body).intersection(self.routine.blocks.predecessors[start])
        if may_copy and not plain and len(latches) == 1:
            # There the test shares its subtraction's flags, and entering the loop needs none.
            self.tested_at_latch.add(start)
        else:
            e.test_budget(start)
        if plain:
            self._copy_loop(start, plain)

    def _copy_loop(self, start: int, body: list[int]) -> None:
        """Put a second copy of a loop before its checked turn. A pass decides how many turns it runs."""
        e, rebudgeted = self.e, self.e.rebudgeted
        loop = CountedLoop(start, e.block, e.new_block("counted"), e.values.budget)
        e.jump(loop.choice)
        e.block = loop.choice
        enter, skip = self._ways(e.fork(e.compare(Predicate.NE, loop.turns, 0), "enter skip", USUALLY))
        e.block, e.values = enter
        header = self._open_header(start, "unchecked", body)
        loop.head, loop.counter = header.block, header.block.phi(I64, [Const(0)])
        self.waiting[start] = []  # the backward jumps gather here
        self._block(start)
        self.blocks(body[1:])
        arrivals = [skip]
        if turns := self.waiting.pop(start):
            e.pc = start
            e.join(turns, "turned")
            loop.latch, loop.cost = e.block, e.values.untested if e.rebudgeted == rebudgeted else None
            e.values.untested = 0
            e.settle()  # LLVM vectorises a sum only if the same value leaves the loop as goes round
            following = e.plus(loop.counter, 1)
            again, done = self._ways(
                e.fork(e.compare(Predicate.NE, following, loop.turns), "again done", LONG)
            )
            e.block, e.values = again
            self._close_loop(header)
            loop.counter.args.append(following)
            arrivals.append(done)
        e.loops.append(loop)
        self.waiting.update({block: [] for block in body[1:]})
        e.pc = start
        e.join(arrivals, f"checked.line{e.line()}")
        e.side_effect()
