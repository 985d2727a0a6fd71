"""The reference interpreter: the definition of the machine, and the only place that raises a trap.

An instruction that traps is counted, and changes nothing else.
"""

from __future__ import annotations

import struct
import sys
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, Protocol

from interp.errors import StackOverflow, Trap
from interp.host import Service
from interp.instructions import INDEX_SHIFTS, OPS
from interp.numeric import CANONICAL_NAN, I32, I64, float_bits, single_bits
from interp.profile import Profile
from interp.program import Instruction, Program
from interp.state import (
    BASE,
    COUNT,
    DEPTH,
    FLOOR,
    FP,
    IN_HOST,
    LOCAL,
    PC,
    SIZE,
    SP,
    WRITABLE,
    State,
    global_cell,
)
from interp.streams import Input, Output

NEVER = sys.maxsize
# Moving this many bytes takes long enough to look at the clock afterwards.
BULK = 4096

Step = tuple[str, Any, int, int]  # the case to run, its operand, the cost, the cells it needs


class Stop(Enum):
    """Why `Interpreter.run` returned."""

    BUDGET = auto()  # the next instruction costs more than is left
    HOT = auto()  # control arrived at a place that is as hot as the threshold
    SLOW = auto()  # the last instruction may have taken long
    RETURNED = auto()  # the outermost frame returned
    HALTED = auto()


class Steps(Protocol):
    """The interpreter's form of each instruction, by pc."""

    def __len__(self) -> int: ...
    def __getitem__(self, pc: int, /) -> Step: ...
    def __setitem__(self, pc: int, step: Step, /) -> None: ...
    def copy(self) -> Steps: ...


def decode(program: Program) -> Steps:
    decoder = _Decoder(program)
    if isinstance(program.code, tuple):
        return [decoder[instruction[:3]] for instruction in program.code]
    return _StepsOnDemand(program.code, decoder)


class _Decoder(dict[tuple[Any, ...], Step]):
    """Sorts instructions into the interpreter's cases: all pure operations of one shape share a case."""

    def __init__(self, program: Program) -> None:
        self.functions, self.imports = program.functions, program.imports
        self.globals_at = global_cell(program, 0)

    def __missing__(self, instruction: tuple[Any, ...]) -> Step:
        name, operand, cost = instruction
        op = OPS[name]
        needs = op.pops
        if op.compute:
            name, operand = "binary" if op.pops == 2 else "unary", op.compute
            if "f64" in (op.takes, op.gives):
                name, operand = "float", (op.compute, op.takes == "f64", op.gives == "f64")
        elif op.layout and not name.startswith("f32."):
            layout = struct.Struct(op.layout)
            memory, offset, counted = (*operand, I32.mask) if name.endswith(".at") else (operand, 0, -1)
            name = "load" if op.pushes else "store"
            operand = memory, counted, offset, layout, (1 << 8 * layout.size) - 1
        elif name in ("jz", "jnz"):
            name, operand = "branch", (operand, name == "jz")
        elif name in ("f64.push", "f32.push"):
            name = "push"
        elif name.startswith(("global.", "probe.")):
            operand += self.globals_at
        elif name == "write.text":
            operand = operand.encode()
        elif name in ("call", "call.frame", "call.shared"):
            needs += self.functions[operand].arity
        elif name == "call.indirect":
            needs += operand[0]
        elif name == "call.host":
            needs += len(self.imports[operand].parameters)
        elif name == "ret":
            needs += operand
        elif name == "slide":
            needs += sum(operand)
        step = self[instruction] = sys.intern(name), operand, cost, needs
        return step


class _StepsOnDemand(dict[int, Step]):
    def __init__(self, code: Sequence[Instruction], decoder: _Decoder) -> None:
        self.code, self.decoder = code, decoder

    def __len__(self) -> int:
        return len(self.code)

    def __missing__(self, pc: int) -> Step:
        step = self[pc] = self.decoder[self.code[pc][:3]]
        return step

    def copy(self) -> _StepsOnDemand:
        return _StepsOnDemand(self.code, self.decoder)


class _AllPaid:
    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def __getitem__(self, pc: int) -> Step:
        op, operand, _, needs = self.steps[pc]
        return op, operand, 1, needs


class Interpreter:
    def __init__(
        self,
        state: State,
        steps: Steps,
        profile: Profile,
        output: Output,
        input: Input,
        services: Sequence[Service],
    ) -> None:
        self.state = state
        self.steps = steps
        self.profile = profile
        self.output = output
        self.input = input
        self.services = services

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
                op, operand, cost, needs = steps[pc]
                if budget < cost:
                    return Stop.BUDGET
                budget -= cost
                if sp < base + needs or sp > limit:
                    if sp > limit:
                        raise StackOverflow(f"stack overflow: more than {limit:,} cells")
                    raise Trap("stack underflow")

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
                elif op == "branch":
                    target, if_zero = operand
                    sp -= 1
                    if (not stack[sp]) is if_zero:
                        taken[pc] += 1
                        if target <= pc:
                            heat[target] = arrivals = heat[target] + 1
                            if arrivals >= threshold:
                                pc = target
                                return Stop.HOT
                        pc = target
                        continue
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
                elif op == "jump" or op == "switch":
                    if op == "switch":
                        sp -= 1
                        operand = operand[stack[sp] if 0 <= stack[sp] < len(operand) else -1]
                        self.profile.seen[pc][operand] += 1
                    pc, backward = operand, operand <= pc
                    if backward:
                        heat[pc] += 1
                        if heat[pc] >= threshold:
                            return Stop.HOT
                    continue
                elif op == "float":
                    compute, takes_floats, gives_float = operand
                    result = compute(*(floats if takes_floats else stack)[sp - needs : sp])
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
                    memory, counted, offset, layout, _ = operand
                    span = state.span(memory, (stack[sp - 1] & counted) + offset, layout.size)
                    (stack[sp - 1],) = layout.unpack(span)
                elif op == "store":
                    memory, counted, offset, layout, mask = operand
                    span = state.span(memory, (stack[sp - 2] & counted) + offset, layout.size, WRITABLE)
                    layout.pack_into(span, 0, stack[sp - 1] & mask)
                    sp -= 2
                elif op == "local.tee":
                    frames[local - operand] = stack[sp - 1]
                elif op == "drop":
                    sp -= 1
                elif op == "swap":
                    stack[sp - 2], stack[sp - 1] = stack[sp - 1], stack[sp - 2]
                elif op in ("call", "call.shared", "call.frame", "call.indirect"):
                    sp = self._call(op, operand, pc, sp, base)
                    frames[fp + PC] = pc + 1
                    taken[pc] += 1
                    fp = cells[FP]
                    pc, base, local = frames[fp + PC], frames[fp + BASE], fp + LOCAL
                    heat[pc] += 1
                    if heat[pc] >= threshold:
                        return Stop.HOT
                    continue
                elif op == "ret" or op == "ret.all":
                    if op == "ret":
                        stack[base : base + operand] = stack[sp - operand : sp]
                        sp = base + operand
                    cells[FP] = fp = fp - frames[fp + SIZE]
                    cells[DEPTH] -= 1
                    if cells[DEPTH] == cells[FLOOR]:
                        return Stop.RETURNED
                    pc, base, local = frames[fp + PC], frames[fp + BASE], fp + LOCAL
                    heat[pc] += 1
                    if heat[pc] >= threshold:
                        return Stop.HOT
                    continue
                elif op == "probe.visit":
                    cells[operand] += 1
                elif op == "probe.stack":
                    cells[operand] = max(cells[operand], sp)
                elif op == "probe.depth":
                    cells[operand] = max(cells[operand], cells[DEPTH])
                elif op == "halt":
                    return Stop.HALTED
                else:
                    frames[fp + PC], cells[COUNT] = pc, end - budget
                    try:
                        sp, slow = self._rare(op, operand, sp, base)
                    finally:
                        end = cells[COUNT] + budget  # a host function may have run more of the program
                    if slow:
                        pc += 1
                        return Stop.SLOW
                pc += 1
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

    def _call(self, op: str, function: Any, pc: int, sp: int, base: int) -> int:
        """Push the callee's frame, and return the new height of the stack."""
        state = self.state
        functions = state.program.functions
        moved = 0
        if op == "call.indirect":
            sp -= 1
            signature, function = function, state.stack[sp]
            if not 0 <= function < len(functions):
                raise Trap(f"bad call: there is no function number {function}")
            if (functions[function].arity, len(functions[function].results)) != signature:
                raise Trap(f"bad call: {functions[function].name} has another signature")
            self.profile.seen[pc][function] += 1
        elif op == "call.frame":
            sp -= 1
            moved = state.stack[sp]
            if not 0 <= moved <= sp - functions[function].arity - base:
                raise Trap("stack underflow")
            self.profile.seen[pc][moved] += 1
        first: int = sp - functions[function].arity
        state.push_frame(function, state.stack[first:sp], base if op == "call.shared" else first - moved)
        return first

    def _rare(self, op: str, operand: Any, sp: int, base: int) -> tuple[int, bool]:
        """Run an instruction that goes on to the next. Returns the new height, and whether it was slow."""
        state, write = self.state, self.output.write
        cells, stack = state.cells, state.stack
        top = sp - OPS[op].pops
        instruction: list[Any] = [op, *stack[top:sp]]  # with the cells that it pops
        pushed: Sequence[int] = ()
        slow = False
        match instruction:
            case ["nop"]:
                pass
            case "trap.if", condition:
                if condition:
                    raise Trap(operand)
            case "over", a, b:
                pushed = a, b, a
            case "rot", a, b, c:
                pushed = b, c, a
            case "select", a, b, condition:
                pushed = [a if condition else b]
            case ["slide"]:
                pushed, top = stack[sp - operand[0] : sp].tolist(), sp - sum(operand)
            case ["frame.get"]:
                pushed = [stack[_frame_cell(operand, base, top)]]
            case "frame.set", a:
                stack[_frame_cell(operand, base, top)] = a
            case ["frame.size"]:
                pushed = [sp - base]
            case ["frame.base"]:
                pushed = [base]
            case ["frame.nested"]:
                pushed = [cells[DEPTH] > cells[FLOOR] + 1]
            case ["count"]:
                pushed = [cells[COUNT]]
            case ["trap"]:
                raise Trap(operand)
            case ["call.host"]:
                return self._call_host(operand, sp), True
            case "f32.load", address:
                (x,) = struct.unpack("<f", state.span(operand, address, 4))
                pushed = [float_bits(x) if x == x else CANONICAL_NAN]
            case "f32.store", address, _:
                bits = single_bits(state.floats[sp - 1])
                state.span(operand, address, 4, WRITABLE)[:] = bits.to_bytes(4, "little")
            case "index" | "index32" | "index16" | "index8", i:
                pushed = [state.element_address(operand, i, INDEX_SHIFTS[op])]
            case "memory.fill", address, byte, length:
                _fill(state.span(operand, address, length, WRITABLE), byte & 0xFF)
                slow = length > BULK
            case "memory.copy", target, source, length:
                data = state.span(operand[1], source, length)
                state.span(operand[0], target, length, WRITABLE)[:] = data
                slow = length > BULK
            case ["memory.size"]:
                pushed = [state.memory_size(operand)]
            case ["memory.room"]:
                pushed = [state.room(operand)]
            case "memory.grow", extra:
                state.grow(operand, extra)
            case "roots", address, most:
                roots = state.roots(top)
                if len(roots) <= most:
                    span = state.span(operand, address, 8 * len(roots), WRITABLE)
                    struct.pack_into(f"<{len(roots)}q", span, 0, *roots)
                pushed, slow = [len(roots)], True
            case ["roots.any"]:
                marks = state.memory(operand)
                pushed, slow = [any(0 <= a < len(marks) and marks[a] for a in state.roots(top))], True
            case "print", a:
                write(b"%d\n" % a)
            case "write", a:
                write(b"%d" % a)
            case "f64.print", _:
                write(b"%r\n" % state.floats[top])
            case "f64.write", _:
                write(b"%r" % state.floats[top])
            case "write.byte", a:
                write(bytes([a & 0xFF]))
            case ["write.text"]:
                write(operand)
                slow = len(operand) > BULK
            case "write.memory", address, length:
                write(state.span(operand, address, length))
                slow = length > BULK
            case ["read" | "i32.read" | "f64.read" | "read.byte" | "read.more"]:
                pushed, slow = [self.input.read(op)], True
            case _:
                raise NotImplementedError(op)
        for cell in pushed:
            stack[top] = cell
            top += 1
        return top, slow

    def _call_host(self, index: int, sp: int) -> int:
        cells, stack, wanted = self.state.cells, self.state.stack, self.state.program.imports[index]
        cells[SP] = first = sp - len(wanted.parameters)
        if first + len(wanted.results) > len(stack):
            raise StackOverflow(f"stack overflow: more than {self.state.limits.stack:,} cells")
        arguments = stack[first:sp].tobytes()
        try:
            cells[IN_HOST] = 1
            self.services[index]()
        except BaseException:
            stack[first:sp] = memoryview(arguments).cast("q")  # a call back into the VM overwrites them
            raise
        finally:
            cells[IN_HOST] = 0
        return first + len(wanted.results)


def _frame_cell(index: int, base: int, top: int) -> int:
    if base + index >= top:
        raise Trap(f"bad address: the frame has no cell {index}")
    return base + index


def _fill(span: memoryview, byte: int) -> None:
    piece = bytes([byte]) * min(len(span), 1 << 20)
    for start in range(0, len(span), 1 << 20):
        span[start : start + len(piece)] = piece[: len(span) - start]
