"""One VM's connection to native code: the addresses that it needs, and the way in."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from functools import partial

from interp.host import Service
from interp.numeric import CANONICAL_NAN
from interp.state import ADDRESS, DEPTH, FLOOR, FOREVER, SP, State, memory_cell
from interp.streams import Input, Output
from jitvm.compiler import abi
from jitvm.compiler.abi import Exit
from jitvm.compiler.backend.c_stack import THREAD
from jitvm.host.adapters import address_of
from jitvm.tiers.engine import Engine, Region


def _read(state: State, input: Input, op: str) -> None:
    state.stack[state.cells[SP]] = input.read(op)


class Native:
    """`hosts` has a service for each import, or the address of a C function."""

    thread = THREAD

    def __init__(
        self, engine: Engine, state: State, output: Output, input: Input, hosts: Sequence[Service | int]
    ) -> None:
        self.engine, self.state = engine, state
        cells = state.cells
        self._services = [
            output.flush,
            *(partial(_read, state, input, op) for op in abi.INPUT_SERVICES),
            *hosts,
        ]
        self._table = memoryview(bytearray(8 * len(self._services))).cast("Q")
        for n, service in enumerate(self._services):
            self._table[n] = service if isinstance(service, int) else id(service)
        self.address = address_of(state.buffer)
        frames_at, stack_at, output_at = (self.address + offset for offset in state.offsets)
        cells[abi.FRAMES], cells[abi.FRAMES_END] = frames_at, stack_at
        cells[abi.STACK], cells[abi.OUTPUT] = stack_at, output_at
        cells[abi.ENTRIES], cells[abi.SERVICES] = engine.entries_address, address_of(self._table)
        cells[abi.STACK_LIMIT], cells[abi.DEPTH_LIMIT] = state.limits.stack, state.call_depth
        cells[abi.NAN] = CANONICAL_NAN
        for memory in range(len(state.memories)):
            self.locate_memory(memory)

    def locate_memory(self, memory: int) -> None:
        self.state.cells[memory_cell(memory, ADDRESS)] = address_of(self.state.memories[memory])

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

    def caller(self, index: int, fuel: int | None, timeout: float | None) -> Callable[[int], int]:
        """`jitvm_call` for one function. It takes `thread.stack_end`."""
        function = self.state.program.functions[index]
        # Each is added to a count or a time, and the sum must not overflow.
        allowed = [
            int(min(FOREVER, FOREVER if limit is None else limit))
            for limit in (fuel, timeout and timeout * 1e9)
        ]
        shape = [function.entry, self.state.shape.frame_sizes[index], function.arity, len(function.results)]
        return self.engine.runtime.caller(struct.pack("8q", self.address, index, *shape, *allowed))

    @property
    def finished(self) -> bool:
        return self.state.cells[DEPTH] == self.state.cells[FLOOR]

    def last_exit(self) -> tuple[Region, Exit]:
        region = self.engine.regions[self.state.cells[abi.ENTERED]]
        return region, region.exits[abs(self.state.cells[abi.EXIT]) - 1]
