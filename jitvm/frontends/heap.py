"""A heap for programs: allocate, free and reallocate, linked in as code so that they compile.

The allocator itself is `heap.asm`.
"""

from __future__ import annotations

import os
from functools import cache
from typing import Any, NamedTuple

from interp.instructions import OPS, Operand
from interp.program import Function, Instruction, Memory, Program, Variable
from jitvm.frontends.assembly import assemble

DEFAULT_HEAP_BYTES = 1 << 30
MAX_HEAP_BYTES = 1 << 34  # so that a size in granules, rounded up to its class, fits a tag


class Heap(NamedTuple):
    """The index of the memory that holds the blocks, and those of three functions.

    allocate(size) -> address, free(address), reallocate(address, size) -> address
    """

    memory: int
    allocate: int
    free: int
    reallocate: int


def link_heap(
    code: list[Instruction],
    functions: list[Function],
    globals: list[Variable],
    memories: list[Memory],
    name: str,
    maximum: int,
) -> Heap:
    """Append a heap of at most `maximum` bytes to a program's parts. Its memory is called `name`."""
    if not 16 <= maximum <= MAX_HEAP_BYTES:
        raise ValueError(f"a heap's maximum must be from 16 to {MAX_HEAP_BYTES:,} bytes, not {maximum:,}")
    allocator = _allocator()
    first = {
        Operand.LABEL: len(code),
        Operand.FUNCTION: len(functions),
        Operand.GLOBAL: len(globals),
        Operand.MEMORY: len(memories),
    }

    def relocated(op: str, operand: Any) -> Any:
        kind = OPS[op].operand
        if kind is Operand.MEMORIES:
            return tuple(index + first[Operand.MEMORY] for index in operand)
        return operand + first[kind] if kind in first else operand

    # With no place, an instruction is support code: its traps are reported at the caller.
    code += [Instruction(op, relocated(op, operand)) for op, operand, _, _ in allocator.code]
    functions += [
        function._replace(name=f"{name}.{function.name}", entry=function.entry + first[Operand.LABEL])
        for function in allocator.functions
    ]
    globals += [variable._replace(name=f"{name}.{variable.name}") for variable in allocator.globals]
    blocks, tags = allocator.memories
    memories += [
        blocks._replace(name=name, maximum=maximum),
        # More than the tags can need, so that only the limit on all memories together shows in its room.
        tags._replace(name=f"{name}.tags", maximum=tags.size + maximum + maximum // 4),
    ]
    index = {function.name: first[Operand.FUNCTION] + n for n, function in enumerate(allocator.functions)}
    return Heap(first[Operand.MEMORY], index["allocate"], index["free"], index["reallocate"])


@cache
def _allocator() -> Program:
    with open(os.path.join(os.path.dirname(__file__), "heap.asm"), encoding="utf-8") as file:
        return assemble(file.read(), "heap.asm")
