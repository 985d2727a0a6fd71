"""Where the machine keeps what a module declares.

Functions and globals keep their indices. Memory 0 is the linear memory, and each table is a memory
of cells. Two more hold the segments that are copied at run time, and a global holds the length of
each passive one, which dropping it sets to 0.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from interp.instructions import Type
from interp.program import Import, Memory, Variable
from jitvm.frontends.wasm import binary
from jitvm.frontends.wasm.binary import PAGE_SHIFT
from jitvm.frontends.wasm.sections import KINDS, MAX_PAGES, Constant, Data, Elements, Extent, Sections

CELL_SHIFT = 3
FIRST_TABLE = 1
# First contents are held as one run of bytes, unless that would be mostly zeros.
MAX_PADDING = 16 << 20
CORE_TYPES: dict[int, Type] = {
    **{binary.I32: "i32", binary.I64: "i64", binary.F32: "f32", binary.F64: "f64"},
    **dict.fromkeys(binary.REFERENCES, "i64"),
}  # fmt: skip


class Segment(NamedTuple):
    """Counted in bytes or in elements. Only a passive one has a global for its length."""

    first: int
    length_global: int | None


class Copy(NamedTuple):
    """An active segment that is copied at the start."""

    target: int
    offset: Constant
    source: int
    first: int
    length: int


@lru_cache(1024)
def core_types(types: bytes) -> tuple[Type, ...]:
    return tuple(CORE_TYPES[kind] for kind in types)


class Layout:
    def __init__(self, module: Sections) -> None:
        self.module = module
        self.names = _names(module)
        self.imports = [
            Import(name, *map(core_types, signature))
            for name, signature in zip(module.imports["function"], module.functions, strict=False)
        ]
        self.globals = [
            Variable(self.name("global", index), CORE_TYPES[kind], _known(initial) if initial else 0)
            for index, (kind, _, initial) in enumerate(module.globals)
        ]
        linear = module.memories[0] if module.memories else Extent(0, 0)
        self.memories = [_memory(self.name("memory", 0), linear, MAX_PAGES, PAGE_SHIFT)]
        for index, table in enumerate(module.tables):
            most = binary.LIMITS["table elements"]
            self.memories.append(_memory(self.name("table", index), table, most, CELL_SHIFT))
        self.copies: list[Copy] = []
        self.element_memory, self.elements = self._place("elements", module.elements, CELL_SHIFT)
        self.data_memory, self.segments = self._place("data", module.segments, 0)
        # A host's number may pose as a funcref. If one can get in, this memory lists the real ones.
        self.reference_memory: int | None = None
        if module.tables and _takes_references(module):
            real = _cells([Constant(module.reference(n)) for n in range(len(module.functions))]) or bytes(8)
            self.reference_memory = len(self.memories)
            self.memories.append(Memory("$references", len(real), len(real), real))

    def name(self, kind: str, index: int) -> str:
        return self.names[kind].get(index, f"${kind}{index}")

    def _place(self, name: str, segments: Sequence[Data | Elements], shift: int) -> tuple[int, list[Segment]]:
        """Returns the memory that holds those needed at run time, and where each segment is in it."""
        targets = [FIRST_TABLE + s.table if isinstance(s, Elements) else 0 for s in segments]
        contents = [_cells(s.content) if isinstance(s, Elements) else s.content for s in segments]
        active = [(t, s.offset, c) for t, s, c in zip(targets, segments, contents, strict=True) if s.offset]
        all_known = not any(
            item.imported for s in segments if isinstance(s, Elements) and s.offset for item in s.content
        )
        preset = all_known and self._preset(active, shift)
        memory, held, places = len(self.memories), bytearray(), []
        for target, segment, content in zip(targets, segments, contents, strict=True):
            first, length = len(held) >> shift, len(content) >> shift
            places.append(Segment(first, None if segment.offset else len(self.globals)))
            if not segment.offset:
                self.globals.append(Variable(f"${name}{len(places) - 1}.length", "i64", length))
            elif not preset:
                self.copies.append(Copy(target, segment.offset, memory, first, length))
            if not (segment.offset and preset):
                held += content
        if segments:
            self.memories.append(Memory(f"${name}", len(held), len(held), bytes(held)))
        return memory, places

    def _preset(self, active: list[tuple[int, Constant, bytes]], shift: int) -> bool:
        """Make the active segments part of their memories' first contents, if all of them can be."""
        ends: dict[int, int] = {}
        for target, offset, content in active:
            end = (offset.value << shift) + len(content)
            if offset.imported or offset.value < 0 or end > self.memories[target].size:
                return False
            ends[target] = max(end, ends.get(target, 0))
        if sum(ends.values()) > MAX_PADDING + sum(len(content) for _, _, content in active):
            return False
        images = {target: bytearray(end) for target, end in ends.items()}
        for target, offset, content in active:
            images[target][offset.value << shift : (offset.value << shift) + len(content)] = content
        for target, image in images.items():
            self.memories[target] = self.memories[target]._replace(data=bytes(image))
        return True


def _names(module: Sections) -> dict[str, dict[int, str]]:
    """Each thing's first export name, or else its import's."""
    names = {kind: dict(enumerate(module.imports[kind])) for kind in KINDS}
    for name, (kind, index) in reversed(module.exports.items()):
        names[kind][index] = name
    return names


def _takes_references(module: Sections) -> bool:
    in_types = any(binary.FUNCREF in types for signature in module.type_numbers for types in signature)
    return in_types or any(variable.type == binary.FUNCREF for variable in module.globals)


def _known(constant: Constant) -> int:
    return 0 if constant.imported else constant.value


def _cells(content: list[Constant]) -> bytes:
    return struct.pack(f"<{len(content)}q", *map(_known, content))


def _memory(name: str, extent: Extent, most: int, shift: int) -> Memory:
    maximum = most if extent.maximum is None else min(most, extent.maximum)
    return Memory(name, extent.minimum << shift, maximum << shift)
