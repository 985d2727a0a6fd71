"""Checking native code: run a slice natively, run the same slice on a copy in the interpreter, compare.

A slice ends before input or a host call. The interpreter then makes that call once, for both.
"""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, NoReturn

from interp.buffers import address_of
from interp.errors import Mismatch, Trap
from interp.host import Host, host_service
from interp.interpreter import Interpreter, Stop
from interp.profile import Profile
from interp.state import COUNT, DEPTH, FLOOR, FP, FUEL_END, MEMORY_ROOM, SP, State
from interp.streams import Input, Output
from jitvm.compiler.abi import Reason
from jitvm.tiers.native import Native
from jitvm.tiers.reproducer import SavedState, overlapping_copies, save

SLICE = 100_000
# Copying and comparing this many bytes takes about as long as interpreting one instruction.
BYTES_AN_INSTRUCTION = 512
_PIECE = 1 << 20


def _astray() -> NoReturn:
    raise Trap("it reached input or a host call")


class Checker:
    """Checks all that runs natively."""

    slice = SLICE

    def __init__(self, checked: Interpreter, hosts: Sequence[Host]) -> None:
        self.state, self.output, program = checked.state, checked.output, checked.state.program
        self.copy = State(program, self.state.limits, self.state.shape, shrink=False)
        self.expected = bytearray()
        self.copy_output = Output(self.copy, self.expected.extend)
        self.steps = checked.steps
        services = [
            host_service(self.copy, wanted, host.function) if host.pure else _astray
            for wanted, host in zip(program.imports, hosts, strict=True)
        ]
        profile = Profile(len(self.steps))
        self.interpreter = Interpreter(
            self.copy, self.steps, profile, self.copy_output, Input(_astray), services
        )
        self.resting = range(0)  # the counts at which native code is not entered

    def enter(self, native: Native, deadline: int) -> bool:
        """Run natively, unless a large state makes short slices too dear. Returns whether it did."""
        count, price = self.state.cells[COUNT], self._price()
        if count in self.resting:
            return False
        self.check_slice(native, deadline, max(self.slice, 2 * price))
        self.resting = range(count, count + price * (price > 1000))
        return True

    def check_slice(self, native: Native, deadline: int, length: int, reproducible: bool = True) -> None:
        cells, pc = self.state.cells, self.state.pc
        self.output.flush()
        self._take_copy()
        start = cells[COUNT]
        length = min(length, cells[FUEL_END] - start)
        written, sink = bytearray(), self.output.sink
        self.output.sink = written.extend  # held back until it is known to be right
        try:
            native.enter(start + length, deadline, checked=True)
            self.output.flush()
            self._compare(
                native, pc, bytes(written), length, SavedState.of(self.copy) if reproducible else None
            )
        except Mismatch:
            written.clear()
            raise
        finally:
            self.output.sink = sink
            if written:
                sink(bytes(written))

    def _price(self) -> int:
        cells = self.state.cells
        memory = sum(map(self.state.memory_size, range(len(self.state.memories))))
        # Frames are compared one by one, in Python.
        return (8 * cells[SP] + memory) // BYTES_AN_INSTRUCTION + 4 * cells[DEPTH]

    def _take_copy(self) -> None:
        state, copy = self.state, self.copy
        sp, fp = state.cells[SP], state.cells[FP]
        bound = {}
        for index, memory in enumerate(state.program.memories):
            if not memory.external:
                size, stale = state.memory_size(index), copy.memory_size(index)
                copy.memories[index][:size] = state.memory(index)
                copy.memories[index][size:stale] = bytes(max(0, stale - size))
            else:
                bound[index] = address_of(state.memories[index]), state.memories[index]
        for index, view in overlapping_copies(bound).items():
            copy.memories[index] = view.toreadonly() if state.memories[index].readonly else view
        copy.cells[:], copy.stack[:sp], copy.frames[:fp] = state.cells, state.stack[:sp], state.frames[:fp]
        self.copy_output.flushed = self.output.flushed
        self.expected.clear()

    def _compare(
        self, native: Native, pc: int, written: bytes, length: int, before: SavedState | None
    ) -> None:
        try:
            self._catch_up()
            self.copy_output.flush()
            # Where an instruction is sure to trap, no local can be read again.
            doomed = native.reason is Reason.TRAP and self.state.cells[DEPTH] > self.state.cells[FLOOR]
            difference = next(
                _differences(self.state, self.copy, written, bytes(self.expected), doomed), None
            )
        except Trap as trap:
            where = self.copy.program.location(self.copy.pc)
            difference = "the outcome", "went on", f"stopped at {where}: {trap.message}"
        if difference is None:
            return
        what, natively, interpreted = difference
        path = save(self.state.program, self.state.limits, native.engine, before, length) if before else None
        mismatch = Mismatch(
            f"the tiers disagree about {what} after the native code that starts here\n"
            f"  native code: {natively}\n  interpreter: {interpreted}\n"
            "This is a bug in jitvm, not in the program."
            + (f" To see it again: python -m jitvm.reproducer {path}" if path else ""),
            self.state.program.location(pc),
        )
        mismatch.reproducer = path
        raise mismatch

    def _catch_up(self) -> None:
        """Interpret the copy to where native code stopped, which may be among free instructions."""
        cells, goal = self.copy.cells, self.state.cells[COUNT]
        stop = Stop.SLOW
        while stop is Stop.SLOW and cells[COUNT] < goal:
            stop = self.interpreter.run(goal - 1 - cells[COUNT])
        while stop in (Stop.SLOW, Stop.BUDGET) and _position(self.copy) != _position(self.state):
            if cells[COUNT] + self.steps[self.copy.pc][2] > goal:
                return
            stop = self.interpreter.run_one()


class SpotChecker(Checker):
    """Checks a slice when there is new code, and otherwise at random times."""

    slice = 10_000
    # Unchecked time for each unit of time that checking took, on average.
    SPACING = 60

    def __init__(self, checked: Interpreter, hosts: Sequence[Host]) -> None:
        super().__init__(checked, hosts)
        self.regions = -1  # how many there were at the last check
        self.due = 0

    def enter(self, native: Native, deadline: int) -> bool:
        regions, started = len(native.engine.regions), time.monotonic_ns()
        if regions == self.regions and started < self.due:
            native.enter(self.state.cells[FUEL_END], min(deadline, self.due))
            return True
        self.regions = regions
        self.check_slice(native, deadline, self.slice)
        now = time.monotonic_ns()
        self.due = now + int((now - started) * self.SPACING * random.Random().uniform(0.5, 1.5))
        return True


def _position(state: State) -> tuple[int, int, int | None]:
    cells = state.cells
    return cells[COUNT], cells[DEPTH], state.pc if cells[DEPTH] > cells[FLOOR] else None


def _differences(
    native: State, copy: State, written: bytes, expected: bytes, doomed: bool
) -> Iterator[tuple[str, Any, Any]]:
    """What differs, with its native and its interpreted value."""
    program = native.program

    def place(pc: int | None) -> str:
        return "the end" if pc is None else f"{program.location(pc)} (instruction {pc})"

    (count, depth, pc), (copy_count, copy_depth, copy_pc) = _position(native), _position(copy)
    if pc != copy_pc:
        yield "the position", place(pc), place(copy_pc)
    if count != copy_count:
        yield "the instruction count", count, copy_count
    if depth != copy_depth:
        yield "the call depth", depth, copy_depth
    for level, (ours, theirs) in enumerate(zip(native.walk(), copy.walk(), strict=True)):
        if ours[:3] != theirs[:3]:
            yield f"frame {level} (function, pc, base)", ours[:3], theirs[:3]
        function = program.functions[theirs.function]
        for n, cell in () if doomed else ours.locals.items():
            if cell != theirs.locals[n]:
                yield f"local {function.locals[n].name} of {function.name}", cell, theirs.locals[n]
    for n, a, b in _unequal(native.stack[: native.cells[SP]], copy.stack[: copy.cells[SP]]):
        yield f"stack cell {n}", a, b
    for n, a, b in _unequal(native.cells[native.globals_at :], copy.cells[copy.globals_at :]):
        yield f"global {program.globals[n].name}", a, b
    for index, memory in enumerate(program.memories):
        for n, a, b in _unequal(native.memory(index), copy.memory(index)):
            yield f"byte {n} of memory {memory.name}", a, b
    for n, _, _ in _unequal(memoryview(written), memoryview(expected)):
        yield f"byte {n} of the output", written[n : n + 20], expected[n : n + 20]
    if native.cells[MEMORY_ROOM] != copy.cells[MEMORY_ROOM]:
        yield "the memory that is left", native.cells[MEMORY_ROOM], copy.cells[MEMORY_ROOM]


def _unequal(ours: memoryview, theirs: memoryview) -> Iterator[tuple[int, Any, Any]]:
    for start in range(0, max(len(ours), len(theirs)), _PIECE):
        pieces: Sequence[memoryview] = ours[start : start + _PIECE], theirs[start : start + _PIECE]
        if pieces[0].tobytes() != pieces[1].tobytes():
            pairs = enumerate(zip_longest(*pieces, fillvalue="nothing"), start)
            yield next((n, a, b) for n, (a, b) in pairs if a != b)
