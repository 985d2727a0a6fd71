"""A program as every front end hands it to the machine."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from interp.flow import Flow
from interp.parts import Array, Function, Import, Instruction, Memory, Parts, Place, Row, Source, Variable
from interp.verifier import verify

try:
    from _blake2 import blake2b  # hashlib's own, without the 4 ms of loading OpenSSL
except ImportError:
    from hashlib import blake2b

# Pickles name these classes by this module.
__all__ = ["Array", "Function", "Import", "Instruction", "Memory", "Place", "Program", "Source", "Variable"]


def digest_of(*pieces: bytes) -> str:
    hashed = blake2b(digest_size=32)
    for piece in pieces:
        hashed.update(len(piece).to_bytes(8, "little"))
        hashed.update(piece)
    return hashed.hexdigest()


class Linkage(NamedTuple):
    """What a module asks of each VM that is made for it, besides its imported functions."""

    start: tuple[int, ...] = ()  # the functions to run first, in order
    given_globals: tuple[str, ...] = ()  # the imports that give the first globals their values
    fixed_globals: frozenset[int] = frozenset()  # those that the host may not set afterwards
    fixed_memories: frozenset[int] = frozenset()  # those that it may only read
    made_imports: frozenset[str] = frozenset()  # the imports that the VM makes itself
    names: Mapping[str, Mapping[str, int]] = {}  # what the host calls each "global" and "memory"
    exit_traps: bool = False  # an exit during `call` is a Trap: nothing else would tell the caller


class Program(Parts):
    """A verified, immutable program. It pickles, and any number of VMs can run it at once."""

    # True only if a front end that checks types made the program in this process. It promises that
    # each local, parameter, result and global declared i32 or f32 always holds a sign-extended cell.
    exact_types = False
    linkage = Linkage()

    def __init__(self, code: Iterable[Instruction], functions: Iterable[Function], **fields: Any) -> None:
        super().__init__(code, functions, **fields)
        verify(self)

    def __getstate__(self) -> dict[str, Any]:
        return self.fields()

    def __repr__(self) -> str:
        return f"<jitvm.Program {self.name!r}: {self.dialect}, {len(self.code)} instructions>"

    def replace(self, **changes: Any) -> Program:
        """A verified copy with some fields changed."""
        return Program(**{**self.fields(), **changes})

    def section(self, pc: int) -> range:
        """The run of instructions around `pc` that no jump leaves."""
        return range(len(self.code))

    def section_start(self, pc: int) -> int:
        """The start of `section`, without making its code."""
        return 0

    def rows(self, first: int, stop: int) -> Sequence[Row]:
        """Some instructions of one section, as quickly as they can be had."""
        return self.code[first:stop]

    def expanded(self) -> Program:
        """The same program with all of its code at hand and no gaps, for tools that read all of it."""
        return self

    def reword(self, message: str, pc: int, top: int) -> str:
        """A trap's message in the terms of the source language. `top` is the top cell of the stack."""
        return message

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.code, self.functions)

    @cached_property
    def digest(self) -> str:
        """A hash of all that affects how the program runs."""
        frames = {id(function.locals): function.locals for function in self.functions}  # often shared
        types = {key: " ".join(local.type for local in frame) for key, frame in frames.items()}
        functions = [(*f[:3], types[id(f.locals)], *f[4:]) for f in self.functions]
        memories = [memory._replace(data=b"") for memory in self.memories]
        ops, operands, costs, _ = zip(*self.code, strict=True)
        described = repr((operands, functions, self.main, self.globals, memories, self.imports))
        code = " ".join(ops).encode(), bytes(map(bool, costs))
        return digest_of(described.encode(), *code, *(memory.data for memory in self.memories))
