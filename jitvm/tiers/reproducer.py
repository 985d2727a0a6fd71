"""Saving a file from which `python -m jitvm.reproducer FILE` shows a mismatch again.

It holds the program, the state before the slice and what the compiler was told, so it needs neither
the program's input nor its host. It is for bug reports, and only the jitvm that wrote it must read it.
Its state is not verified: replay only files that you would trust as code.
"""

from __future__ import annotations

from typing import NamedTuple

from interp.buffers import address_of
from interp.errors import Error
from interp.program import Program
from interp.state import FP, MACHINE_REGISTERS, SP, Limits, State
from jitvm.tiers.engine import Engine
from jitvm.version import __version__


class SavedState(NamedTuple):
    cells: bytes
    stack: bytes
    frames: bytes
    memories: list[bytes]
    bindings: list[tuple[int, bool]]  # of each memory: its address, and whether it is read-only

    @classmethod
    def of(cls, state: State) -> SavedState:
        cells = state.cells
        return cls(
            cells.tobytes(),
            state.stack[: cells[SP]].tobytes(),
            state.frames[: cells[FP]].tobytes(),
            [state.memory(n).tobytes() for n in range(len(state.memories))],
            [(address_of(view), view.readonly) for view in state.memories],
        )

    def restore(self, state: State) -> None:
        cells = memoryview(self.cells).cast("q")
        state.cells[:MACHINE_REGISTERS] = cells[:MACHINE_REGISTERS]
        state.cells[state.globals_at :] = cells[state.globals_at :]
        state.stack.cast("B")[: len(self.stack)] = self.stack
        state.frames.cast("B")[: len(self.frames)] = self.frames
        bound = [n for n, memory in enumerate(state.program.memories) if memory.external]
        spans = {n: (self.bindings[n][0], memoryview(self.memories[n])) for n in bound}
        for n, view in overlapping_copies(spans).items():
            state.bind(n, view.toreadonly() if self.bindings[n][1] else view)
        for n, data in enumerate(self.memories):
            if n not in bound:
                state.memories[n][: len(data)] = data
                state.resize(n, len(data))


def overlapping_copies(spans: dict[int, tuple[int, memoryview]]) -> dict[int, memoryview]:
    """Copy buffers, given with their addresses. Those that overlap get copies that overlap alike."""
    offsets, size, shift = {}, 0, 0
    for n, (address, view) in sorted(spans.items(), key=lambda item: item[1][0]):
        shift = max(shift, address - size)  # close the gap before it
        offsets[n] = address - shift
        size = max(size, offsets[n] + len(view))
    shared = memoryview(bytearray(size))
    copies = {n: shared[offsets[n] : offsets[n] + len(view)] for n, (_, view) in spans.items()}
    for n, (_, view) in spans.items():
        copies[n][:] = view
    return copies


def save(program: Program, limits: Limits, engine: Engine, before: SavedState, length: int) -> str | None:
    """Write the file to the temporary folder, for this user alone. Returns its path, if that worked."""
    import gzip
    import json
    import tempfile

    from jitvm.frontends import bytecode

    try:
        contents = {
            "version": __version__,
            "program": bytecode.write(program),
            "limits": limits,
            "state": before,
            "threaded": bool(engine.threaded),
            "regions": [(region.recipe, list(region.evidence().items())) for region in engine.regions],
            "length": length,
        }
        data = gzip.compress(json.dumps(contents, default=bytes.hex).encode())
        with tempfile.NamedTemporaryFile(prefix="jitvm-mismatch-", suffix=".json.gz", delete=False) as file:
            file.write(data)
    except (OSError, Error):
        return None
    return file.name
