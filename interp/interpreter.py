"""The reference interpreter: the definition of the machine, and the only place that raises a trap.

An instruction that traps is counted, and changes nothing else. What an instruction does is written once:

    arithmetic, comparisons and conversions   the `compute` of its row in `instructions.py`
    the most frequent, jumps and returns      the loop of `Interpreter.run`
    all others                                a function in `cases.py`

Three things are done for speed, and each was measured to matter:

- Decoding ahead. `decoding.py` looks up what a step needs once, not each time it runs.
- Registers in locals. The loop keeps pc, sp and the budget to itself, and writes them back as it leaves.
- Frequent cases inline, the most frequent first. A case that is called takes several times as long, and
  Python has no jump table.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from enum import Enum, auto

from interp.cases import CASES, Machine
from interp.decoding import Step, Steps, decode
from interp.errors import StackOverflow
from interp.host import Service
from interp.numeric import CANONICAL_NAN, I32, I64
from interp.profile import Profile
from interp.state import BASE, COUNT, DEPTH, FLOOR, FP, LOCAL, PC, SIZE, SP, WRITABLE, State
from interp.streams import Input, Output

__all__ = ["NEVER", "Interpreter", "Steps", "Stop", "decode"]

NEVER = sys.maxsize


class Stop(Enum):
    """Why `Interpreter.run` returned."""

    BUDGET = auto()  # the next instruction costs more than is left
    HOT = auto()  # control arrived at a place that is as hot as the threshold
    SLOW = auto()  # the last instruction may have taken long
    RETURNED = auto()  # the outermost frame returned
    HALTED = auto()


class Interpreter(Machine):
    def __init__(
        self,
        state: State,
        steps: Steps,
        profile: Profile,
        output: Output,
        input: Input,
        services: Sequence[Service],
    ) -> None:
        super().__init__(state, profile, output, input, services)
        self.steps = steps

    def run(self, budget: int, threshold: int = NEVER) -> Stop:
        """Run instructions that cost up to `budget` in all, and the free ones that follow them."""
        state, steps = self.state, self.steps
        cells, stack, floats, frames = state.cells, state.stack, state.floats, state.frames
        heat, taken, fallen = self.profile.heat, self.profile.taken, self.profile.fallen
        limit = state.limits.stack
        sp, fp = cells[SP], cells[FP]
        pc, base, local = frames[fp + PC], frames[fp + BASE], fp + LOCAL
        end = cells[COUNT] + budget
        try:
            while True:
                # Run on until a case sets `target` and breaks.
                while True:
                    op, operand, cost, needs = steps[pc]
                    if budget < cost:
                        return Stop.BUDGET
                    budget -= cost
                    if sp < base + needs or sp > limit:
                        raise self._stack_fault(pc, sp, base, needs)

                    if op == "local.get":
                        stack[sp] = frames[local - operand]
                        sp += 1
                    elif op == "push":
                        stack[sp] = operand
                        sp += 1
                    elif op == "binary":
                        result = operand(stack[sp - 2], stack[sp - 1])
                        sp -= 1
                        try:
                            stack[sp - 1] = result
                        except ValueError:  # it does not fit a cell
                            stack[sp - 1] = I64.wrap(result)
                    elif op == "jz":
                        sp -= 1
                        if not stack[sp]:
                            taken[pc] += 1
                            target = operand
                            break
                        fallen[pc] += 1
                    elif op == "jnz":
                        sp -= 1
                        if stack[sp]:
                            taken[pc] += 1
                            target = operand
                            break
                        fallen[pc] += 1
                    elif op == "local.set":
                        sp -= 1
                        frames[local - operand] = stack[sp]
                    elif op == "dup":
                        stack[sp] = stack[sp - 1]
                        sp += 1
                    elif op == "global.get":
                        stack[sp] = cells[operand]
                        sp += 1
                    elif op == "global.set":
                        sp -= 1
                        cells[operand] = stack[sp]
                    elif op == "jump":
                        target = operand
                        break
                    elif op == "drop":
                        sp -= 1
                    elif op == "float":
                        compute, takes_floats, gives_float = operand
                        cell = floats if takes_floats else stack
                        result = compute(cell[sp - 2], cell[sp - 1]) if needs == 2 else compute(cell[sp - 1])
                        sp -= needs - 1
                        if not gives_float:
                            stack[sp - 1] = result
                        elif result == result:
                            floats[sp - 1] = result
                        else:
                            stack[sp - 1] = CANONICAL_NAN
                    elif op == "unary":
                        stack[sp - 1] = operand(stack[sp - 1])
                    elif op == "load":
                        memory, layout = operand
                        (stack[sp - 1],) = layout.unpack(state.span(memory, stack[sp - 1], layout.size))
                    elif op == "local.tee":
                        frames[local - operand] = stack[sp - 1]
                    elif op == "store":
                        memory, layout, mask = operand
                        span = state.span(memory, stack[sp - 2], layout.size, WRITABLE)
                        layout.pack_into(span, 0, stack[sp - 1] & mask)
                        sp -= 2
                    elif op == "swap":
                        stack[sp - 2], stack[sp - 1] = stack[sp - 1], stack[sp - 2]
                    elif op == "load.at":
                        memory, offset, layout = operand
                        address = (stack[sp - 1] & I32.mask) + offset
                        (stack[sp - 1],) = layout.unpack(state.span(memory, address, layout.size))
                    elif op == "call":
                        call, callee = operand
                        sp = call(self, callee, pc, sp, base)
                        frames[fp + PC] = pc + 1
                        taken[pc] += 1
                        fp = cells[FP]
                        pc, base, local = frames[fp + PC], frames[fp + BASE], fp + LOCAL
                        target = pc
                        break
                    elif op == "ret" or op == "ret.all":
                        if op == "ret":
                            stack[base : base + operand] = stack[sp - operand : sp]
                            sp = base + operand
                        cells[FP] = fp = fp - frames[fp + SIZE]
                        cells[DEPTH] -= 1
                        if cells[DEPTH] == cells[FLOOR]:
                            return Stop.RETURNED
                        pc, base, local = frames[fp + PC], frames[fp + BASE], fp + LOCAL
                        continue
                    elif op == "store.at":
                        memory, offset, layout, mask = operand
                        span = state.span(memory, (stack[sp - 2] & I32.mask) + offset, layout.size, WRITABLE)
                        layout.pack_into(span, 0, stack[sp - 1] & mask)
                        sp -= 2
                    elif op == "switch":
                        sp -= 1
                        target = operand[stack[sp] if 0 <= stack[sp] < len(operand) else -1]
                        self.profile.seen[pc][target] += 1
                        break
                    elif op == "probe.visit":
                        cells[operand] += 1
                    elif op == "probe.stack":
                        cells[operand] = max(cells[operand], sp)
                    elif op == "probe.depth":
                        cells[operand] = max(cells[operand], cells[DEPTH])
                    elif op == "halt":
                        return Stop.HALTED
                    else:
                        top = sp - needs
                        frames[fp + PC], cells[SP], cells[COUNT] = pc, top, end - budget
                        try:
                            pushed = CASES[op](self, operand, *stack[top:sp])
                        finally:
                            end = cells[COUNT] + budget  # a host function may have run more of the program
                        for result in pushed or ():
                            stack[top] = result
                            top += 1
                        sp = top
                        if self.was_slow:
                            self.was_slow, pc = False, pc + 1
                            return Stop.SLOW
                    pc += 1

                if target > pc:
                    pc = target
                else:  # a backward jump or a call warms the place that it arrives at
                    pc = target
                    heat[pc] = arrivals = heat[pc] + 1
                    if arrivals >= threshold:
                        return Stop.HOT
        finally:
            cells[SP], cells[COUNT] = sp, end - budget
            if cells[DEPTH] > cells[FLOOR]:
                frames[fp + PC] = pc

    def run_one(self) -> Stop:
        """Run exactly one instruction, even if the next is free."""
        cells, steps = self.state.cells, self.steps
        cells[COUNT] -= 1 - steps[self.state.pc][2]
        self.steps = _AllPaid(steps)  # type: ignore[assignment]
        try:
            return self.run(1)
        finally:
            self.steps = steps

    def _stack_fault(self, pc: int, sp: int, base: int, needs: int) -> Exception:
        limit = self.state.limits.stack
        if sp > limit:
            return StackOverflow(f"stack overflow: more than {limit:,} cells")
        from interp.underflow import underflow

        return underflow(self.state, pc, needs, sp - base)


class _AllPaid:
    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def __getitem__(self, pc: int) -> Step:
        op, operand, _, needs = self.steps[pc]
        return op, operand, 1, needs
