"""A script's Program, and the form in which the cache keeps it.

That form is `marshal` of plain tuples, so that reading it takes no Python step for each instruction.
It is not verified again: the cache holds machine code too, and is trusted as much.
"""

from __future__ import annotations

import marshal
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from interp.parts import Function, Import, Instruction, Memory, Parts, Place, Source, Variable
from interp.program import Program

SAME_BYTES = 2  # the last version of marshal in which equal values are sure to be written alike


class ScriptProgram(Program):
    """`prelude` is the number of leading functions that it has in common with other scripts, and a digest.

    Scripts with the same digest have the same code there, the same first globals and imports, and memories
    of the same sizes. That code leaves itself only by `call.indirect`.
    """

    def __init__(self, parts: Parts, digest: str, prelude: tuple[int, str]) -> None:
        Parts.__init__(self, **parts.fields())
        self.digest = digest
        self.prelude = prelude

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Program,), self.fields()  # a plain Program, whatever becomes of this class


def pack(parts: Parts) -> bytes:
    ops, operands, _, places = zip(*parts.code, strict=True)
    names, spots = _numbered(ops), _numbered(places)
    code = tuple(names), bytes(map(names.get, ops)), operands, _plain(spots), tuple(map(spots.get, places))  # type: ignore[arg-type]
    functions = [(*function[:3], _plain(function.locals), *function[4:]) for function in parts.functions]
    declared = map(_plain, (parts.globals, parts.memories, parts.imports, parts.sources))
    return marshal.dumps((code, functions, parts.main, *declared), SAME_BYTES)


def unpack(data: bytes) -> Parts:
    (names, ops, operands, spots, places), functions, main, globals_, memories, imports, sources = (
        marshal.loads(data)
    )
    ops, places = map(names.__getitem__, ops), map(_named(Place, spots).__getitem__, places)
    return Parts(
        _named(Instruction, zip(ops, operands, repeat(1), places)),
        [
            Function._make((*function[:3], _named(Variable, function[3]), *function[4:]))
            for function in functions
        ],
        main=main,
        globals=_named(Variable, globals_),
        memories=_named(Memory, memories),
        imports=_named(Import, imports),
        sources=_named(Source, sources),
        dialect="script",
    )


def _numbered(items: Iterable[Any]) -> dict[Any, int]:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}


def _plain(rows: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return list(map(tuple, rows))


def _named(kind: type[Any], rows: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(map(tuple.__new__, repeat(kind), rows))
