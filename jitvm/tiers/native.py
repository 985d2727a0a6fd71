"""One machine's connection to native code: the addresses that it needs, and the way in."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from functools import partial

from interp.buffers import address_of
from interp.host import Host
from interp.interpreter import Interpreter
from interp.numeric import CANONICAL_NAN, CANONICAL_NAN_32
from interp.state import ADDRESS, SP, State, memory_cell
from interp.streams import Input
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.backend.c_stack import THREAD
from jitvm.tiers.engine import Engine


def _read(state: State, input: Input, op: str) -> None:
    state.stack[state.cells[SP]] = input.read(op)


def _decode(engine: Engine, state: State) -> None:
    assert engine.threaded
    engine.threaded.decode(state.program, state.pc)


def _cells(values: Sequence[int]) -> memoryview:
    return memoryview(bytearray(struct.pack(f"{len(values) + 1}Q", *values, 0))).cast("Q")


class Native:
    """Native code calls `review` when it has samples to show."""

    thread = THREAD

    def __init__(
        self, engine: Engine, interpreter: Interpreter, hosts: Sequence[Host], review: Callable[[], None]
    ) -> None:
        self.engine = engine
        self.state = state = interpreter.state
        reads = [partial(_read, state, interpreter.input, op) for op in abi.INPUT_SERVICES]
        self._services = [
            interpreter.output.flush,
            partial(_decode, engine, state),
            review,
            *reads,
            *interpreter.services,
        ]
        self._samples = _cells([0] * abi.MAX_SAMPLES * abi.SAMPLE_CELLS)
        self._tables = {
            abi.SERVICES: _cells([id(service) for service in self._services]),
            abi.C_FUNCTIONS: _cells([host.address for host in hosts]),
            abi.SAMPLES: self._samples,
            abi.TABLES: engine.tables,
            abi.FUNCTIONS: engine.functions,
            abi.ENTRIES: engine.entries,
            abi.HEAT: engine.profile.heat,
            abi.TAKEN: engine.profile.taken,
            abi.FALLEN: engine.profile.fallen,
        }
        cells, self.address = state.cells, address_of(state.buffer)
        for register, table in self._tables.items():
            cells[register] = address_of(table)
        frames_at, stack_at, output_at = (self.address + offset for offset in state.offsets)
        cells[abi.FRAMES], cells[abi.FRAMES_END] = frames_at, stack_at - 8
        cells[abi.STACK], cells[abi.OUTPUT] = stack_at, output_at
        cells[abi.STACK_LIMIT], cells[abi.DEPTH_LIMIT] = state.limits.stack, state.call_depth
        cells[abi.LIMIT_BIAS] = (1 << 31) - 1 - state.call_depth << 32 | (1 << 31) - 1 - state.limits.stack
        cells[abi.SAFE_HEIGHT] = state.limits.stack - abi.SPARE_CELLS
        cells[abi.SAFE_POSITION] = (state.call_depth - abi.SPARE_FRAMES + 1) * abi.ONE_FRAME
        cells[abi.NAN], cells[abi.NAN32] = CANONICAL_NAN, CANONICAL_NAN_32
        cells[abi.THREADED_TICK] = abi.SAMPLED_TICK
        state.prepare_for_native_code()
        for memory in range(len(state.memories)):
            self.locate_memory(memory)

    def locate_memory(self, memory: int) -> None:
        self.state.cells[memory_cell(memory, ADDRESS)] = address_of(self.state.memories[memory])

    def reset(self) -> None:
        for register in (abi.NATIVE_COUNT, abi.COMPILED_COUNT, abi.SAMPLE_DUE, abi.SAMPLED):
            self.state.cells[register] = 0

    def enter(self, stop: int, deadline: int, checked: bool = False) -> None:
        """Run from the current pc, until the count nears `stop` or the clock passes `deadline`."""
        cells = self.state.cells
        outer = cells[abi.STOP], cells[abi.DEADLINE]
        cells[abi.STOP], cells[abi.DEADLINE], cells[abi.CHECKED] = stop, deadline, checked
        cells[abi.C_STACK_END] = self.thread.stack_end
        try:
            self.engine.runtime.enter(self.address)
        finally:
            # A host function may have called this, from native code that will go on.
            cells[abi.STOP], cells[abi.DEADLINE], cells[abi.CHECKED] = *outer, False

    @property
    def reason(self) -> Reason:
        """Why it last stopped short."""
        return Reason(self.state.cells[abi.REASON])

    def take_samples(self) -> list[tuple[int, ...]]:
        """Where the threaded interpreter was once in every THREADED_TICK: a function, pc and frame size."""
        count, self.state.cells[abi.SAMPLED] = min(self.state.cells[abi.SAMPLED], abi.MAX_SAMPLES), 0
        return list(
            struct.iter_unpack(f"{abi.SAMPLE_CELLS}q", self._samples[: count * abi.SAMPLE_CELLS].cast("B"))
        )
