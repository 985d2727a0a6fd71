"""What each instruction does, but for the frequent ones that stand in the loop of `interpreter.py`.

A case is given the machine, the instruction's operand and the cells that it pops, the top one last. It
returns the cells to push, if any.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from interp.errors import StackOverflow, Trap
from interp.host import Service
from interp.instructions import INDEX_SHIFTS
from interp.numeric import CANONICAL_NAN, bits_float, float_bits, single_bits
from interp.profile import Profile
from interp.state import BASE, COUNT, DEPTH, FLOOR, FP, IN_HOST, SP, WRITABLE, State
from interp.streams import Input, Output

# Moving this many bytes takes long enough to look at the clock afterwards.
BULK = 4096

Cells = Sequence[int]
Case = TypeVar("Case", bound=Callable[..., Any])

CASES: dict[str, Callable[..., Cells | None]] = {}
CALL_CASES: dict[str, Callable[..., int]] = {}


class Machine:
    """What an instruction can reach."""

    def __init__(
        self, state: State, profile: Profile, output: Output, input: Input, services: Sequence[Service]
    ) -> None:
        self.state = state
        self.profile = profile
        self.output = output
        self.input = input
        self.services = services
        self.was_slow = False  # a case sets it to have the clock looked at

    @property
    def top(self) -> int:
        """The height of the stack, without the cells that the instruction pops."""
        return self.state.cells[SP]

    @property
    def base(self) -> int:
        """The height at which the frame's own cells begin."""
        return self.state.frames[self.state.cells[FP] + BASE]


def case(mnemonic: str, table: dict[str, Any] = CASES) -> Callable[[Case], Case]:
    return lambda function: table.setdefault(mnemonic, function)


# Stack


@case("nop")
def nop(m: Machine, _: None) -> None:
    pass


@case("over")
def over(m: Machine, _: None, a: int, b: int) -> Cells:
    return a, b, a


@case("rot")
def rot(m: Machine, _: None, a: int, b: int, c: int) -> Cells:
    return b, c, a


@case("select")
def select(m: Machine, _: None, a: int, b: int, condition: int) -> Cells:
    return [a if condition else b]


@case("slide")
def slide(m: Machine, counts: tuple[int, int], *cells: int) -> Cells:
    _, discarded = counts
    return cells[discarded:]


# Traps


@case("trap")
def trap(m: Machine, message: str) -> None:
    raise Trap(message)


@case("trap.if")
def trap_if(m: Machine, message: str, condition: int) -> None:
    if condition:
        raise Trap(message)


# Calls. These are given the registers in place of cells. Each pushes the callee's frame, and returns the
# height of the stack without the arguments.


@case("call", CALL_CASES)
def call(m: Machine, function: int, pc: int, sp: int, base: int) -> int:
    state = m.state
    first = sp - state.program.functions[function].arity
    state.push_frame(function, state.stack[first:sp], first)
    return first


@case("call.shared", CALL_CASES)
def call_shared(m: Machine, function: int, pc: int, sp: int, base: int) -> int:
    state = m.state
    first = sp - state.program.functions[function].arity
    state.push_frame(function, state.stack[first:sp], base)
    return first


@case("call.frame", CALL_CASES)
def call_frame(m: Machine, function: int, pc: int, sp: int, base: int) -> int:
    state, sp = m.state, sp - 1
    moved, first = state.stack[sp], sp - state.program.functions[function].arity
    if not 0 <= moved <= first - base:
        raise Trap(f"stack underflow: the call passes {moved:,} cells, and the frame has {first - base:,}")
    m.profile.seen[pc][moved] += 1
    state.push_frame(function, state.stack[first:sp], first - moved)
    return first


@case("call.indirect", CALL_CASES)
def call_indirect(m: Machine, signature: tuple[int, int], pc: int, sp: int, base: int) -> int:
    function, functions = m.state.stack[sp - 1], m.state.program.functions
    if not 0 <= function < len(functions):
        raise Trap(f"bad call: there is no function number {function}")
    if (functions[function].arity, len(functions[function].results)) != signature:
        raise Trap(f"bad call: {functions[function].name} has another signature")
    m.profile.seen[pc][function] += 1
    return call(m, function, pc, sp - 1, base)


@case("call.host")
def call_host(m: Machine, index: int, *arguments: int) -> Cells:
    """A service finds its arguments just above the top, and leaves its results there."""
    cells, stack = m.state.cells, m.state.stack
    first = cells[SP]
    end = first + len(m.state.program.imports[index].results)
    if end > len(stack):
        raise StackOverflow(f"stack overflow: more than {m.state.limits.stack:,} cells")
    try:
        cells[IN_HOST] = 1
        m.services[index]()
    except BaseException:
        for height, cell in enumerate(arguments, first):  # a call back into the VM overwrites them
            stack[height] = cell
        raise
    finally:
        cells[IN_HOST] = 0
    m.was_slow = True
    return stack[first:end].tolist()


# Frames


@case("frame.get")
def frame_get(m: Machine, index: int) -> Cells:
    return [m.state.stack[_frame_cell(m, index)]]


@case("frame.set")
def frame_set(m: Machine, index: int, a: int) -> None:
    m.state.stack[_frame_cell(m, index)] = a


def _frame_cell(m: Machine, index: int) -> int:
    height = m.base + index
    if height >= m.top:
        raise Trap(f"bad address: the frame has no cell {index}")
    return height


@case("frame.size")
def frame_size(m: Machine, _: None) -> Cells:
    return [m.top - m.base]


@case("frame.base")
def frame_base(m: Machine, _: None) -> Cells:
    return [m.base]


@case("frame.nested")
def frame_nested(m: Machine, _: None) -> Cells:
    return [m.state.cells[DEPTH] > m.state.cells[FLOOR] + 1]


@case("count")
def count(m: Machine, _: None) -> Cells:
    return [m.state.cells[COUNT]]


# Memory


@case("f32.load")
def f32_load(m: Machine, memory: int, address: int) -> Cells:
    (x,) = struct.unpack("<f", m.state.span(memory, address, 4))
    return [float_bits(x) if x == x else CANONICAL_NAN]


@case("f32.store")
def f32_store(m: Machine, memory: int, address: int, x: int) -> None:
    m.state.span(memory, address, 4, WRITABLE)[:] = single_bits(bits_float(x)).to_bytes(4, "little")


def _indexing(mnemonic: str, shift: int) -> None:
    @case(mnemonic)
    def index(m: Machine, memory: int, i: int) -> Cells:
        return [m.state.element_address(memory, i, shift)]


for _mnemonic, _shift in INDEX_SHIFTS.items():
    _indexing(_mnemonic, _shift)


@case("memory.fill")
def memory_fill(m: Machine, memory: int, address: int, byte: int, length: int) -> None:
    span = m.state.span(memory, address, length, WRITABLE)
    piece = bytes([byte & 0xFF]) * min(length, 1 << 20)  # not a second copy of a huge memory
    for start in range(0, length, 1 << 20):
        span[start : start + len(piece)] = piece[: length - start]
    m.was_slow = length > BULK


@case("memory.copy")
def memory_copy(m: Machine, memories: tuple[int, int], target: int, source: int, length: int) -> None:
    data = m.state.span(memories[1], source, length)
    m.state.span(memories[0], target, length, WRITABLE)[:] = data
    m.was_slow = length > BULK


@case("memory.size")
def memory_size(m: Machine, memory: int) -> Cells:
    return [m.state.memory_size(memory)]


@case("memory.room")
def memory_room(m: Machine, memory: int) -> Cells:
    return [m.state.room(memory)]


@case("memory.grow")
def memory_grow(m: Machine, memory: int, extra: int) -> None:
    m.state.grow(memory, extra)


# Garbage collection


@case("roots")
def roots(m: Machine, memory: int, address: int, most: int) -> Cells:
    found = m.state.roots(m.top)
    if len(found) <= most:
        struct.pack_into(
            f"<{len(found)}q", m.state.span(memory, address, 8 * len(found), WRITABLE), 0, *found
        )
    m.was_slow = True
    return [len(found)]


@case("roots.any")
def roots_any(m: Machine, memory: int) -> Cells:
    marks, m.was_slow = m.state.memory(memory), True
    return [any(0 <= a < len(marks) and marks[a] for a in m.state.roots(m.top))]


# Output


@case("print")
def print_(m: Machine, _: None, a: int) -> None:
    m.output.write(b"%d\n" % a)


@case("write")
def write(m: Machine, _: None, a: int) -> None:
    m.output.write(b"%d" % a)


@case("f64.print")
def f64_print(m: Machine, _: None, x: int) -> None:
    m.output.write(b"%r\n" % bits_float(x))


@case("f64.write")
def f64_write(m: Machine, _: None, x: int) -> None:
    m.output.write(b"%r" % bits_float(x))


@case("write.byte")
def write_byte(m: Machine, _: None, a: int) -> None:
    m.output.write(bytes([a & 0xFF]))


@case("write.text")
def write_text(m: Machine, text: str) -> None:
    m.output.write(data := text.encode())
    m.was_slow = len(data) > BULK


@case("write.memory")
def write_memory(m: Machine, memory: int, address: int, length: int) -> None:
    m.output.write(m.state.span(memory, address, length))
    m.was_slow = length > BULK


# Input. `streams.Input` says what each of them accepts.


def _reading(mnemonic: str) -> None:
    @case(mnemonic)
    def read(m: Machine, _: None) -> Cells:
        cell, m.was_slow = m.input.read(mnemonic), True
        return [cell]


for _mnemonic in ("read", "i32.read", "f64.read", "read.byte", "read.more"):
    _reading(_mnemonic)
