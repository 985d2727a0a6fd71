"""A file that shows a mismatch again: `python -m jitvm.reproducer FILE`.

It holds the program, the state before the slice and what the compiler was told, so it needs neither
the program's input nor its host. It is for bug reports, and only the jitvm that wrote it must read it.
Its state is not verified: replay only files that you would trust as code.
"""

from __future__ import annotations

import sys
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

from interp.errors import Error, Mismatch
from interp.program import Program
from interp.state import FOREVER, FP, MACHINE_REGISTERS, SP, Limits, State
from jitvm.host.adapters import address_of
from jitvm.version import __version__

if TYPE_CHECKING:
    from jitvm.tiers.engine import Region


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


def save(program: Program, limits: Limits, region: Region, before: SavedState, length: int) -> str | None:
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
            "recipe": region.recipe,
            "length": length,
        }
        data = gzip.compress(json.dumps(contents, default=bytes.hex).encode())
        with tempfile.NamedTemporaryFile(prefix="jitvm-mismatch-", suffix=".json.gz", delete=False) as file:
            file.write(data)
    except (OSError, Error):
        return None
    return file.name


def replay(path: str) -> None:
    """Raises Mismatch if the tiers still disagree."""
    import gzip
    import json

    from jitvm.compiler.region import Plan
    from jitvm.frontends import bytecode
    from jitvm.host.foreign import LIBM
    from jitvm.tiers.engine import Recipe
    from jitvm.tiers.machine import Machine, Options
    from jitvm.tiers.native_tier import open_tier

    with gzip.open(path) as file:
        contents: dict[str, Any] = json.load(file)
    if contents["version"] != __version__:
        raise ValueError(f"it was written by jitvm {contents['version']}")
    program = bytecode.read(bytes.fromhex(contents["program"]), path)
    never_called = {wanted.name: print for wanted in program.imports if wanted.name not in LIBM}
    machine = Machine(
        program, never_called, Limits(*contents["limits"]), Options(check=True, cache=False), len
    )
    cells, stack, frames, memories, bindings = contents["state"]
    unhex = bytes.fromhex
    saved = SavedState(unhex(cells), unhex(stack), unhex(frames), list(map(unhex, memories)), bindings)
    saved.restore(machine.state)
    recipe, profile = Recipe(*contents["recipe"]), machine.shared.profile
    for pc, profile.taken[pc], profile.fallen[pc], seen in recipe.counts:
        profile.seen[pc] = Counter(dict(seen))
    tier = open_tier(machine)
    if tier is None or tier.checker is None:
        raise ValueError("native code is not available here")
    tier.engine.build(Plan(program, profile, recipe.pc, recipe.everything), recipe, cached=False)
    tier.checker.check_slice(tier.native, FOREVER, contents["length"], reproducible=False)


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print("usage: python -m jitvm.reproducer FILE", file=sys.stderr)
        return 2
    try:
        replay(arguments[0])
    except Mismatch as mismatch:
        print(mismatch, file=sys.stderr)
        return 3
    except (OSError, EOFError, ValueError, KeyError, TypeError, Error) as error:
        print(f"{arguments[0]}: cannot replay: {error}", file=sys.stderr)
        return 2
    print("The tiers agree.", file=sys.stderr)
    return 0
