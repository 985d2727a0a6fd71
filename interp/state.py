"""Everything a run can change, in flat buffers that both tiers use in place.

`cells` holds the registers, then three cells for each memory, then the globals. `stack` is the
operand stack. `frames` is the call stack: one record a frame, which ends where FP points:

    ... | local 1 | local 0 | size | function | base | pc |   <- FP

A record says nothing about its neighbours, so native code can write frames back innermost first.
"""

from __future__ import annotations

import mmap
import struct
from collections.abc import Iterator
from operator import add
from typing import NamedTuple

from interp import system
from interp.errors import CallDepthExceeded, LoadError, Location, OutOfMemory, Trap
from interp.flow import members
from interp.process import DefaultFloatMode, ignoring
from interp.program import Program
from interp.verifier import MAX_LOCALS

# Registers: indices into `cells`.
SP = 0  # the height of the operand stack
FP = 1  # the end of the innermost frame record
DEPTH = 2  # the number of frames
FLOOR = 3  # frames that belong to calls from the host further out; the run ends at this depth
COUNT = 4  # instructions executed
MEMORY_ROOM = 5  # bytes that all memories together may still grow by
OUTPUT_USED = 6  # bytes waiting in the output buffer
OUTPUT_ROOM = 7  # bytes that the buffer may hold before it is flushed
IN_HOST = 8  # 1 while a host function runs: the only time the VM may be entered again
FUEL_END = 9  # the COUNT at which the run is out of fuel
TIME_END = 10  # the monotonic clock's time at which it is out of time, in nanoseconds
ALERT = 11  # set from any thread to interrupt it
MACHINE_REGISTERS = 12
REGISTERS = 96  # the rest are the native tiers'

# A frame record, relative to FP. Local n is at LOCAL - n.
PC, BASE, FUNCTION, SIZE, LOCAL = -1, -2, -3, -4, -5
HEADER = 4

# A memory's cells. WRITABLE is the size, or 0 for a read-only buffer.
ADDRESS, READABLE, WRITABLE = 0, 1, 2

# Just before a memory that can grow lie its size less HEAD_CELLS - 1, and so on up to its size. Compiled code
# then checks an address against the one it needs with no arithmetic, and no register but the memory's start.
HEAD_CELLS = 512

# A count or a time that no run reaches.
FOREVER = 1 << 62
OUTPUT_BUFFER = 1 << 16
# An instruction may push past the limit; the next one traps.
STACK_SLACK = 8
MAX_FRAME_CELLS = 1 << 26
# Where address space is short, a state takes a quarter of it, or all but this: enough for Python and LLVM.
SPARE_ADDRESS_SPACE = 1 << 29


class Limits(NamedTuple):
    """How much a program may hold. Each has its own kind of Trap."""

    memory: int = 1 << 30  # bytes in all of its own memories
    stack: int = 1 << 23  # cells
    call_depth: int = 250_000  # frames
    output: int | None = 1 << 28  # bytes


class Frame(NamedTuple):
    """A frame as tools see it. `locals` has only those that can still be read."""

    function: int
    pc: int
    base: int
    locals: dict[int, int]


def memory_cell(memory: int, field: int) -> int:
    return REGISTERS + 3 * memory + field


def global_cell(program: Program, index: int) -> int:
    return REGISTERS + 3 * len(program.memories) + index


def reserve(size: int) -> memoryview:
    """Zeroed bytes that take no memory until they are touched. A forked child gets its own copy."""
    if size <= mmap.PAGESIZE:
        return memoryview(bytearray(size))
    return memoryview(system.map_zeros(size))


def _lower_and_lower(limits: Limits, needed: int) -> Iterator[Limits]:
    """These limits, then ever lower ones. A stack or a call depth that the host chose stays as it is."""
    yield limits
    usual, room = Limits(), limits.memory - needed
    while room > 1 << 27:  # memories give way first
        room //= 2
        yield limits._replace(memory=needed + room)
    for halvings in range(1, 8):
        yield limits._replace(
            memory=needed + max(room >> halvings, min(room, 1 << 22)),
            stack=limits.stack >> halvings * (limits.stack == usual.stack),
            call_depth=limits.call_depth >> halvings * (limits.call_depth == usual.call_depth),
        )


class Shape(NamedTuple):
    """The sizes that all states of one program share."""

    frame_sizes: list[int]
    widest_frame: int
    initial_globals: bytes

    @classmethod
    def of(cls, program: Program) -> Shape:
        sizes = [HEADER + len(function.locals) for function in program.functions]
        initial = b"".join(g.initial.to_bytes(8, "little", signed=True) for g in program.globals)
        return cls(sizes, max(sizes), initial)


class State:
    """Where address space is short, `limits` ends up lower than was asked, unless `shrink` is off.

    Then `copies` says how many states of this size there must be room for: the checker needs its own.
    """

    def __init__(
        self,
        program: Program,
        limits: Limits,
        shape: Shape | None = None,
        shrink: bool = True,
        copies: int = 1,
    ) -> None:
        self.program = program
        self.shape = shape or Shape.of(program)
        self.globals_at = global_cell(program, 0)
        self.float_mode = DefaultFloatMode()
        self.keeps_heads = False  # until there is native code to read them
        needed = sum(memory.size for memory in program.memories)
        if needed > limits.memory:
            problem = f"out of memory: the program's memories need more than {limits.memory:,} bytes"
            raise LoadError(problem, Location(program.name))
        for choice in _lower_and_lower(limits, needed) if shrink else [limits]:
            if self._reserve(choice, copies, SPARE_ADDRESS_SPACE):
                break
        else:
            if not self._reserve(choice, copies, spare=0):
                problem = (
                    "out of memory: cannot reserve address space for the stack and the memories; "
                    "lower --max-stack, --max-call-depth or --max-memory, or raise `ulimit -v`"
                )
                raise LoadError(problem, Location(program.name))
        frames_at, stack_at, output_at = self.offsets
        self.cells = self.buffer[:frames_at].cast("q")
        self.frames = self.buffer[frames_at:stack_at].cast("q")
        self.stack = self.buffer[stack_at:output_at].cast("q")
        self.floats = self.buffer[stack_at:output_at].cast("d")
        self.output = self.buffer[output_at:]
        self._initialise()

    def _reserve(self, limits: Limits, copies: int, spare: int) -> bool:
        """Take the address space for these limits, if there is that and some to spare."""
        declared, widest_frame = self.program.memories, self.shape.widest_frame
        self.limits = limits
        # Very wide frames lower the depth, so that one counter bounds the call stack on both tiers.
        self.call_depth = min(limits.call_depth, MAX_FRAME_CELLS // widest_frame)
        self.memory_room = limits.memory - sum(memory.size for memory in declared)
        frames_at = 8 * (self.globals_at + len(self.program.globals))
        stack_at = frames_at + 8 * (self.call_depth * widest_frame + 1)  # and a spare cell below the stack
        output_at = stack_at + 8 * (limits.stack + STACK_SLACK)
        self.offsets = frames_at, stack_at, output_at
        heads = [8 * HEAD_CELLS * (m.maximum > m.size) for m in declared]
        rooms = [min(m.maximum, m.size + self.memory_room) for m in declared]
        sizes = [output_at + OUTPUT_BUFFER, *map(add, heads, rooms)]
        with ignoring(OSError, OverflowError, MemoryError):
            buffer, *memories = map(reserve, sizes)
            others = (copies - 1) * sum(sizes) + min(spare, 3 * copies * sum(sizes))
            if not others or system.has_room(others):
                parts = list(zip(memories, heads, strict=True))
                self.buffer, self.memories = buffer, [memory[head:] for memory, head in parts]
                self.heads = [memory[:head].cast("q") if head else None for memory, head in parts]
                return True
        return False

    def _initialise(self) -> None:
        self.cells[MEMORY_ROOM] = self.memory_room
        self.cells[FUEL_END] = self.cells[TIME_END] = FOREVER
        self.buffer[8 * self.globals_at : self.offsets[0]] = self.shape.initial_globals
        for index, memory in enumerate(self.program.memories):
            if not memory.external:
                self.memories[index][: len(memory.data)] = memory.data
                self.resize(index, memory.size)

    def reset(self) -> None:
        """Go back to the start. Buffers stay where they are, and bound ones stay bound."""
        self.cells[:MACHINE_REGISTERS] = memoryview(bytes(8 * MACHINE_REGISTERS)).cast("q")
        for index, memory in enumerate(self.program.memories):
            if not memory.external:
                self.memory(index)[:] = bytes(self.memory_size(index))
        self._initialise()

    def prepare_for_native_code(self) -> None:
        self.keeps_heads = True
        for index, memory in enumerate(self.program.memories):
            if not memory.external:
                self.resize(index, self.memory_size(index))
                with ignoring(OSError):
                    system.prefer_huge_pages(self.memories[index])

    def push_frame(self, function: int, arguments: memoryview, base: int) -> None:
        cells, frames = self.cells, self.frames
        if cells[DEPTH] >= self.call_depth:
            raise CallDepthExceeded(f"stack overflow: more than {self.call_depth:,} nested calls")
        size = self.shape.frame_sizes[function]
        start = cells[FP]
        cells[FP] = fp = start + size
        cells[DEPTH] += 1
        frames[start:fp] = _ZEROS[:size]
        frames[fp - HEADER - len(arguments) : fp - HEADER] = arguments[::-1]
        frames[fp + SIZE] = size
        frames[fp + FUNCTION] = function
        frames[fp + BASE] = base
        frames[fp + PC] = self.program.functions[function].entry

    @property
    def pc(self) -> int:
        return self.frames[self.cells[FP] + PC]

    def records(self) -> Iterator[int]:
        """The FP of each frame of the current call from the host, innermost first."""
        fp = self.cells[FP]
        for _ in range(self.cells[DEPTH] - self.cells[FLOOR]):
            yield fp
            fp -= self.frames[fp + SIZE]

    def walk(self) -> Iterator[Frame]:
        """The frames of the current call from the host, innermost first."""
        frames, live = self.frames, self.program.flow.live
        for fp in self.records():
            pc = frames[fp + PC]
            values = {index: frames[fp + LOCAL - index] for index in members(live(pc))}
            yield Frame(frames[fp + FUNCTION], pc, frames[fp + BASE], values)

    def roots(self, top: int) -> list[int]:
        """The live locals of those frames, and their cells below `top`."""
        found: list[int] = []
        bottom = top
        for frame in self.walk():
            found += frame.locals.values()
            bottom = frame.base
        return found + self.stack[bottom:top].tolist()

    def memory_size(self, memory: int) -> int:
        return self.cells[memory_cell(memory, READABLE)]

    def memory(self, memory: int) -> memoryview:
        return self.memories[memory][: self.memory_size(memory)]

    def span(self, memory: int, address: int, length: int, access: int = READABLE) -> memoryview:
        """The bytes that an instruction is about to touch. Traps unless all of them may be."""
        if address < 0 or length < 0 or address + length > self.cells[memory_cell(memory, access)]:
            name, size = self._describe(memory), self.memory_size(memory)
            if access == WRITABLE and self.memories[memory].readonly:
                raise Trap(f"bad address: {name} is read-only")
            raise Trap(f"bad address: {length} bytes at {address}, and {name} has {size}")
        return self.memories[memory][address : address + length]

    def element_address(self, memory: int, index: int, shift: int) -> int:
        length = self.memory_size(memory) >> shift
        if not 0 <= index < length:
            raise Trap(f"bad index: {index} is out of range for {self._describe(memory)} of length {length}")
        return index << shift

    def _describe(self, memory: int) -> str:
        """A memory as the running function knows it."""
        function = self.frames[self.cells[FP] + FUNCTION] if self.cells[DEPTH] else 0
        for array in self.program.functions[function].arrays:
            if array.memory == memory:
                return f"array {array.name}"
        return f"memory {self.program.memories[memory].name}"

    def room(self, memory: int) -> int:
        declared = self.program.memories[memory]
        if declared.external:
            return 0
        return min(declared.maximum - self.memory_size(memory), self.cells[MEMORY_ROOM])

    def grow(self, memory: int, extra: int) -> None:
        if not 0 <= extra <= self.room(memory):
            name = self.program.memories[memory].name
            raise OutOfMemory(f"out of memory: {name} cannot grow by {extra:,} bytes")
        if extra:
            self.cells[MEMORY_ROOM] -= extra
            self.resize(memory, self.memory_size(memory) + extra)

    def bind(self, memory: int, view: memoryview) -> None:
        self.memories[memory] = view
        self.resize(memory, len(view))

    def resize(self, memory: int, size: int) -> None:
        self.cells[memory_cell(memory, READABLE)] = size
        self.cells[memory_cell(memory, WRITABLE)] = 0 if self.memories[memory].readonly else size
        if self.keeps_heads and (head := self.heads[memory]):
            head[:] = memoryview(struct.pack(f"{HEAD_CELLS}q", *range(size - HEAD_CELLS + 1, size + 1))).cast(
                "q"
            )


_ZEROS = memoryview(bytes(8 * (HEADER + MAX_LOCALS))).cast("q")
