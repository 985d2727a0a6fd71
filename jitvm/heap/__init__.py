"""A heap for programs: allocate, free and reallocate, linked in as code so that they compile.

The allocator is written in `allocator.asm`. The assembler and the builder both link it, so it is kept
assembled, in `assembled.py`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from interp.instructions import OPS, Operand
from interp.program import Function, Instruction, Memory, Variable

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
    import jitvm.heap.assembled as allocator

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
    code += [Instruction(op, relocated(op, operand)) for op, operand in allocator.CODE]
    functions += [
        function._replace(name=f"{name}.{function.name}", entry=function.entry + first[Operand.LABEL])
        for function in allocator.FUNCTIONS
    ]
    globals += [variable._replace(name=f"{name}.{variable.name}") for variable in allocator.GLOBALS]
    blocks, tags = allocator.MEMORIES
    memories += [
        blocks._replace(name=name, maximum=maximum),
        # More than the tags can need, so that only the limit on all memories together shows in its room.
        tags._replace(name=f"{name}.tags", maximum=tags.size + maximum + maximum // 4),
    ]
    index = {function.name: first[Operand.FUNCTION] + n for n, function in enumerate(allocator.FUNCTIONS)}
    return Heap(first[Operand.MEMORY], index["allocate"], index["free"], index["reallocate"])
