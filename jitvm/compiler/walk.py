"""Walking the blocks of one frame in reverse postorder, so that each is translated after all that lead to it.

Only loop headers are reached again later. They get a phi for everything; `phis` drops the needless ones.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from interp.instructions import ASKS_HOST, CALLS, RETURNS
from jitvm.compiler import abi, calls, dispatch, instructions, loops
from jitvm.compiler.abi import Reason
from jitvm.compiler.emitter import DeadEnd, Emitter
from jitvm.compiler.ssa import SCALAR, Block, Node, const, distance
from jitvm.compiler.state import Arrival, Values
from jitvm.compiler.variables import accesses


class Header(NamedTuple):
    """A block whose phis still take inputs from backward jumps."""

    block: Block
    values: Values


def walk(e: Emitter, only: Sequence[int] = (), otherwise: Block | None = None) -> list[Arrival]:
    """Translate the frame that `e.values` has just opened. Returns the ways out of an inlined one.

    If `only` some of its blocks are wanted, the others are replaced by a jump to `otherwise`.
    """
    inlined, walker = e.values.frame.level > 0, Walker(e, only or e.values.frame.routine.order, otherwise)
    with suppress(DeadEnd):
        walker.go(walker.routine.entry)
    walker.blocks(list(walker.waiting))
    if inlined and not walker.returns:
        raise DeadEnd
    return walker.returns


class Walker:
    def __init__(self, e: Emitter, blocks: Sequence[int], otherwise: Block | None) -> None:
        self.e = e
        self.otherwise = otherwise
        self.plan = e.unit.plan
        self.routine = e.values.frame.routine
        self.waiting: dict[int, list[Arrival]] = {start: [] for start in blocks}
        self.headers: dict[int, Header] = {}
        self.returns: list[Arrival] = []
        self.copied, self.cases = dispatch.threaded(self.plan, self.routine)
        self.case: int | None = None  # the one that is being translated
        self.repeat: Arrival | None = None

    def blocks(self, order: list[int]) -> None:
        e = self.e
        for start in order:
            if arrivals := self.waiting.pop(start):
                e.pc = start
                e.join(arrivals, f"line{e.line()}")
                if start in self.routine.loops:
                    self._enter_loop(start)
                elif start in self.cases:
                    self._enter_case(start)
                self._block(start)

    def go(self, target: int) -> None:
        """Leave the current block for another, in the shape that it expects."""
        e, values, routine = self.e, self.e.values, self.routine
        if self.repeat and target == self.case:
            return e.jump(self.repeat.block)
        depth, missing = routine.depth.get(target), distance(values.sp, values.frame.floor)
        expected = target in routine.depth and (target in self.waiting or target in self.headers)
        if expected and depth is None:
            e.spill()
        elif expected and missing is not None and missing + len(values.cells) - routine.takes == depth:
            if missing:
                e.fill(missing)
            values.sp = values.frame.floor
        elif self.otherwise:
            return e.jump(self.otherwise)
        else:
            e.side_effect()
            e.checkpoint(target)
            e.leave(routine.beyond.get(target, Reason.COLD))
        live = e.program.flow.live(target)
        values.locals = {n: value for n, value in values.locals.items() if live >> n & 1}
        if target in self.copied and target in self.headers:
            self._dispatch_again(target)
        elif target in self.copied and target not in self.routine.loops:
            self._block(target)
        elif target in self.waiting:
            self.waiting[target].append(e.depart())
        else:
            self._close_loop(self.headers[target])

    def _block(self, start: int) -> None:
        e, code = self.e, self.e.program.code
        with suppress(DeadEnd):
            if self.routine.depth[start] is None:
                e.checkpoint(start)
                e.guard(e.compare("sle", e.height(), e.fixed(abi.CEILING, invariant=False)), Reason.LIMIT)
            for pc in range(start, e.program.flow.ends[start]):
                op, operand, cost, _ = code[pc]
                if op in ASKS_HOST:
                    e.side_effect()  # so that a checked slice ends just here, and not earlier
                e.checkpoint(pc)
                e.charge(cost)
                if op in ("jz", "jnz"):
                    return self._branch(op == "jnz", operand)
                if op == "switch":
                    return self._switch(operand)
                if op == "jump":
                    return self.go(operand)
                if op in CALLS:
                    return self._call()
                if op in RETURNS:
                    if arrival := calls.return_(e, operand):
                        self.returns.append(arrival)
                    return None
                instructions.translate(e, op, operand)
            return self.go(pc + 1)

    def _ways(self, blocks: list[Block] | tuple[Block, ...]) -> list[Arrival]:
        return [Arrival(block, self.e.values.copy()) for block in blocks]

    def _branch(self, on_true: bool, target: int) -> None:
        e = self.e
        condition, counts = e.convert(e.pop(1)[0], "i1"), self.plan.edges(e.pc)
        yes, no = (target, e.pc + 1) if on_true else (e.pc + 1, target)
        if yes not in counts:
            condition, yes, no = e.negate(condition), no, yes
        if yes not in counts:
            e.leave(Reason.COLD)
        if no not in counts:
            e.guard(condition, Reason.COLD)
            return self.go(yes)
        if condition.op == "const":
            return self.go(yes if condition.data else no)
        ways = self._ways(e.fork(condition, "then else", (counts[yes], counts[no])))
        for (e.block, e.values), side in zip(ways, (yes, no), strict=True):
            with suppress(DeadEnd):
                self.go(side)
        return None

    def _dispatch(
        self, number: Node, cases: dict[int, int], default: int, counts: Counter[int]
    ) -> dict[int, Arrival]:
        """Branch on a number to a new block for each distinct case. Those that never ran share an exit."""
        e, pc = self.e, self.e.pc
        cold = -1
        keys = {value: key if key in counts else cold for value, key in cases.items()}
        order = {
            key: n
            for n, key in enumerate(dict.fromkeys([default if default in counts else cold, *keys.values()]))
        }
        table = [(value, order[key]) for value, key in keys.items() if order[key]]
        weights = [counts[default], *(counts[keys[value]] for value, _ in table)]
        blocks = [e.new_block("case") for _ in order]
        ways = dict(zip(order, self._ways(blocks), strict=True))
        e.end("switch", [number], blocks, (table, weights))
        if cold in ways:
            e.block, e.values = ways.pop(cold)
            with suppress(DeadEnd):
                e.leave(Reason.COLD)
        e.pc = pc
        return ways

    def _switch(self, targets: tuple[int, ...]) -> None:
        e = self.e
        number = e.convert(e.pop(1)[0], "i64")
        e.settle()
        ways = self._dispatch(number, dict(enumerate(targets[:-1])), targets[-1], self.plan.edges(e.pc))
        for target, (e.block, e.values) in ways.items():
            with suppress(DeadEnd):
                self.go(target)

    def _call(self) -> None:
        e, pc = self.e, self.e.pc
        callees = {callee.function or 0: callee for callee in self.routine.callees[pc]}
        if not callees:
            e.leave(Reason.COLD)
        ways = dict.fromkeys(callees, e.depart())
        if e.program.code[pc].op == "call.indirect":
            number = e.convert(e.pop(1)[0], "i64")
            if len(callees) == 1:
                e.guard(e.compare("eq", number, next(iter(callees))), Reason.COLD)
            else:
                counts = Counter({function: self.plan.counts(pc).seen[function] for function in callees})
                ways = self._dispatch(number, {function: function for function in callees}, -1, counts)
        for function, (e.block, e.values) in ways.items():
            with suppress(DeadEnd):
                e.pc = pc
                calls.call(e, callees[function], walk)
                self.go(pc + 1)

    def _enter_case(self, start: int) -> None:
        values = self.e.values
        values.dirty, values.untested = (
            frozenset(values.variables.keys() & self.routine.writes),
            self.cases[start],
        )
        self.headers[start], self.case = self._open_header(start, "case"), start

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

    def _open_header(self, start: int, name: str) -> Header:
        e = self.e
        e.settle()
        block = e.new_block(f"{name}.line{e.line()}")
        e.jump(block)
        e.block, e.values = block, e.values.combine([e.values], lambda nodes, type: block.phi(type, nodes))
        if self.routine.depth[start] is not None:
            e.values.sp = e.values.frame.floor
        e.side_effect()
        return Header(block, e.values.copy())

    def _close_loop(self, header: Header) -> None:
        e = self.e
        e.save_variables(keep=header.values.dirty)
        e.settle()
        e.jump(header.block, SCALAR)
        phis = iter(header.block.phis)  # in the order in which `combine` made them

        def add_input(nodes: list[Node], type: str | None) -> Node:
            phi = next(phis)
            phi.args += nodes
            return phi

        header.values.combine([e.values], add_input)

    def _enter_loop(self, start: int) -> None:
        e, body = self.e, self.routine.loops[start]
        written = {cell for cell, writes in accesses(self.plan, body) if writes}
        for block in body:
            for callee in self.routine.callees.get(e.program.flow.ends[block] - 1, ()):
                written |= callee.writes
        dirty = frozenset(written & e.values.variables.keys())
        e.save_variables(keep=dirty)
        e.values.dirty = dirty
        self.headers[start] = self._open_header(start, "loop")
        e.test_budget(start)
        if start not in self.copied and (plain := loops.blocks_to_copy(self.plan, self.routine, start)):
            self._copy_loop(start, plain)

    def _copy_loop(self, start: int, body: list[int]) -> None:
        """Put a second copy of a loop before its checked turn. `loops` decides how many turns it runs."""
        e, rebudgeted = self.e, self.e.rebudgeted
        loop = loops.CountedLoop(e.block, e.new_block("counted"), e.values.budget)
        e.jump(loop.choice)
        e.block = loop.choice
        enter, skip = self._ways(e.fork(e.compare("ne", loop.turns, 0), "enter skip", loops.USUALLY))
        e.block, e.values = enter
        header = self._open_header(start, "unchecked")
        loop.head, loop.counter = header.block, header.block.phi("i64", [const(0)])
        self.waiting[start] = []  # the backward jumps gather here
        self._block(start)
        self.blocks(body[1:])
        arrivals = [skip]
        if turns := self.waiting.pop(start):
            e.pc = start
            e.join(turns, "turned")
            loop.latch, loop.cost = e.block, e.values.untested if e.rebudgeted == rebudgeted else None
            e.values.untested = 0
            following = e.plus(loop.counter, 1)
            again, done = self._ways(e.fork(e.compare("ne", following, loop.turns), "again done", loops.LONG))
            e.block, e.values = again
            self._close_loop(header)
            loop.counter.args.append(following)
            arrivals.append(done)
        e.loops.append(loop)
        self.waiting.update({block: [] for block in body[1:]})
        e.pc = start
        e.join(arrivals, f"checked.line{e.line()}")
        e.side_effect()
