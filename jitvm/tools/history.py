"""Going back in a run: restore a checkpoint, then interpret forward to the wanted count.

The machine is deterministic, so only input and host calls need a record. They happen once, and so does
output.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from interp.errors import Halt, Trap
from interp.host import Service
from interp.state import ALERT, FP, FUEL_END, SP
from jitvm.tools.stepper import Stepper
from jitvm.vm import VM

CHECKPOINT_INSTRUCTIONS = 20_000
# A larger state is copied less often, so that copying never takes longer than interpreting.
BYTES_AN_INSTRUCTION = 256
MAX_CHECKPOINTS = 48
MAX_CHECKPOINT_BYTES = 1 << 28
SMALLEST_PIECE = 128


class _Checkpoint(NamedTuple):
    time: int
    effects: int
    written: int
    parts: list[bytes]  # as `History._buffers` lists them

    @property
    def size(self) -> int:
        return sum(map(len, self.parts))


class _Effect(NamedTuple):
    """The outcome of a read or a host call."""

    value: list[int]  # the cells that it gave
    error: Trap | Halt | None
    writes: tuple[tuple[int, int, bytes], ...]  # a buffer's number, an offset and the new bytes


class History(Stepper):
    def __init__(self, vm: VM, call: Sequence[Any] = ()) -> None:
        super().__init__(vm, call)
        machine = self.machine
        self._checkpoints: list[_Checkpoint] = []
        self._effects: list[_Effect] = []
        self._effects_done = 0
        self._furthest = -1  # the highest count that was reached
        self._sink, machine.output.sink = machine.output.sink, self._write
        self._host_writes = vm.program.dialect in ("script", "wasm")  # other imports only give a result
        self._read = machine.input.read
        machine.interpreter.input = self  # type: ignore[assignment]
        machine.interpreter.services = [
            partial(self._call_host, service, len(wanted.results))
            for service, wanted in zip(machine.services, vm.program.imports, strict=True)
        ]

    def run(self, budget: int, stops: Collection[int] = ()) -> None:
        """May run less than `budget`: it also stops at the next checkpoint, and where the replay ends."""
        if budget:
            budget = min(budget, self._keep_checkpoint())
        if self.count < self._furthest:
            budget = min(budget, self._furthest - self.count)
        try:
            super().run(budget, stops)
        finally:
            self.machine.output.flush()
            self._furthest = max(self._furthest, self.count)

    def go_to(self, time: int) -> None:
        """Stand at a count that the run has passed."""
        if not self._checkpoints:
            return
        self._restore(self._checkpoints[self._checkpoint_before(time)])
        while self.count < time and not self.finished:
            self.run(time - self.count)

    def read(self, op: str) -> int:
        return self._once(lambda: [self._read(op)], [])[0]

    def _call_host(self, service: Service, results: int) -> None:
        state = self.state
        top = state.cells[SP]

        def call() -> list[int]:
            service()
            return state.stack[top : top + results].tolist()

        reach = [state.cells[state.globals_at :].cast("B"), *map(state.memory, range(len(state.memories)))]
        for at, cell in enumerate(self._once(call, reach if self._host_writes else []), top):
            state.stack[at] = cell

    def _once(self, action: Callable[[], list[int]], buffers: list[memoryview]) -> list[int]:
        """Do something the first time, and after that only what it did to the buffers."""
        if self._effects_done == len(self._effects):
            before = list(map(bytes, buffers))
            value, error = [], None
            try:
                value = action()
            except (Trap, Halt) as raised:
                error = raised
            writes = (
                (n, *piece) for n, old in enumerate(before) for piece in _changed(old, bytes(buffers[n]))
            )
            self._effects.append(_Effect(value, error, tuple(writes)))
        effect = self._effects[self._effects_done]
        self._effects_done += 1
        for number, offset, data in effect.writes:
            buffers[number][offset : offset + len(data)] = data
        if isinstance(effect.error, Trap):
            effect.error.backtrace = ()
        if effect.error:
            raise effect.error
        return effect.value

    def _write(self, data: bytes) -> None:
        if self.count > self._furthest:
            self._sink(data)

    def _buffers(self) -> Iterator[memoryview]:
        """The registers come first, and tell the sizes of the rest."""
        state = self.state
        yield state.cells.cast("B")
        yield state.frames.cast("B")[: 8 * state.cells[FP]]
        yield state.stack.cast("B")[: 8 * state.cells[SP]]
        for index in range(len(state.memories)):
            yield state.memory(index)

    def _checkpoint_before(self, time: int) -> int:
        return max(0, bisect_right(self._checkpoints, time, key=lambda checkpoint: checkpoint.time) - 1)

    def _keep_checkpoint(self) -> int:
        """Take a checkpoint if one is due. Returns the instructions until the next is."""
        at = self._checkpoint_before(self.count)
        if self._checkpoints:
            last = self._checkpoints[at]
            due = last.time + max(CHECKPOINT_INSTRUCTIONS, last.size // BYTES_AN_INSTRUCTION)
            if self.count < due:
                return due - self.count
        parts = list(map(bytes, self._buffers()))
        taken = _Checkpoint(self.count, self._effects_done, self.machine.output.flushed, parts)
        self._checkpoints.insert(at + 1, taken)
        self._thin_out()
        return CHECKPOINT_INSTRUCTIONS

    def _thin_out(self) -> None:
        """Checkpoints stay dense near the present, and the first and last always stay."""
        kept = self._checkpoints

        def worth(at: int) -> float:
            return (kept[at + 1].time - kept[at - 1].time) / (1 + abs(self.count - kept[at].time))

        while len(kept) > MAX_CHECKPOINTS or (
            len(kept) > 3 and sum(checkpoint.size for checkpoint in kept) > MAX_CHECKPOINT_BYTES
        ):
            del kept[min(range(1, len(kept) - 1), key=worth)]

    def _restore(self, checkpoint: _Checkpoint) -> None:
        state, output = self.state, self.machine.output
        grown = [state.memory(index) for index in range(len(state.memories))]
        limits = state.cells[FUEL_END : ALERT + 1].tobytes()
        for buffer, data in zip(self._buffers(), checkpoint.parts, strict=True):
            if not buffer.readonly:
                buffer[:] = data
        state.cells[FUEL_END : ALERT + 1] = memoryview(limits).cast("q")
        for index, memory in enumerate(grown):
            if (extra := len(memory) - state.memory_size(index)) > 0:
                memory[-extra:] = bytes(extra)  # growing again must give zeros
        self._effects_done, output.flushed, self.finished = checkpoint.effects, checkpoint.written, False


def _changed(old: bytes, new: bytes, at: int = 0) -> Iterator[tuple[int, bytes]]:
    """The pieces of `new` that differ, with their offsets."""
    if old == new:
        return
    if len(new) <= SMALLEST_PIECE:
        yield at, new
        return
    half = len(new) // 2
    yield from _changed(old[:half], new[:half], at)
    yield from _changed(old[half:], new[half:], at + half)
