"""Keeping a program's native code in the disk cache, so that a later run starts hot.

An entry is keyed by the program, and holds its regions, its threaded code and where its loops are: the later
run neither profiles, lowers, decodes nor translates what this one did. Programs that begin with the same
prelude, as all of one language may, share a second entry with the regions that hold nothing else.
"""

from __future__ import annotations

import marshal
from collections.abc import Mapping
from typing import Any
from weakref import WeakSet, finalize

from interp.program import Program
from jitvm.compiler.backend import llvm
from jitvm.storage import cache
from jitvm.tiers.engine import Engine
from jitvm.tiers.region import Region

_OPEN: WeakSet[WarmStart] = WeakSet()


class WarmStart:
    """Reads the cache when it is made, which needs no LLVM. It holds no reference to the program."""

    def __init__(self, program: Program, direct_imports: Mapping[int, bool]) -> None:
        imports = sorted(direct_imports.items())
        self._key = cache.key(f"program {program.digest} {imports}")
        prelude: tuple[int, str] = getattr(program, "prelude", None) or (0, "")
        self._prelude_functions, digest = prelude
        self._prelude_key = cache.key(f"prelude {digest} {imports}")
        self._found = cache.fetch(self._key)
        self._engine: Engine | None = None
        self._saved = 0, 0
        self._indirect_calls: frozenset[int] = frozenset()

    @property
    def knows_program(self) -> bool:
        return self._found is not None

    def restore(self, program: Program, engine: Engine) -> list[Region]:
        """Give a new engine what earlier runs left. From now on, what it gains is kept too."""
        rows, threaded, loops = _unpacked(self._found)
        engine.survey.known_loops.update(loops)
        shared = _unpacked(cache.fetch(self._prelude_key))[0] if self._prelude_functions else []
        regions = list(_latest([_region(row) for row in (*shared, *rows)]).values())
        engine.adopt(regions)
        if threaded:
            engine.start_threaded(program, threaded)
        self._engine, self._found, self._saved = engine, None, _progress(engine)
        if self._prelude_functions:
            calls = (pc for pc, instruction in enumerate(program.code) if instruction.op == "call.indirect")
            self._indirect_calls = frozenset(calls)
        _OPEN.add(self)
        finalize(program, self.save)  # when it is dropped, or else at exit
        return regions

    def save(self) -> None:
        if (engine := self._engine) is None or (progress := _progress(engine)) == self._saved:
            return
        regions, known = engine.regions[: progress[0]], self._saved[0]
        own = [region for region in _latest(regions).values() if not self._is_shared(region)]
        _store(self._key, own, engine.threaded and engine.threaded.export(), dict(engine.survey.known_loops))
        if any(map(self._is_shared, regions[known:])):
            shared = _latest(list(filter(self._is_shared, regions))).values()
            _store(self._prelude_key, list(map(self._for_any_program, shared)), None, {})
        self._saved = progress

    def _is_shared(self, region: Region) -> bool:
        return max(region.built.functions) < self._prelude_functions

    def _for_any_program(self, region: Region) -> Region:
        """The numbers of this program's own functions would mean others there. -1 stands for unknown ones."""
        evidence = region.evidence()
        for pc in self._indirect_calls & evidence.keys():
            seen = evidence[pc].seen
            if foreign := [seen.pop(number) for number in list(seen) if number >= self._prelude_functions]:
                seen[-1] = seen.get(-1, 0) + sum(foreign)
        built = region.built._replace(evidence=marshal.dumps({pc: tuple(c) for pc, c in evidence.items()}))
        return _region((built, region.cause, region.code))


def _progress(engine: Engine) -> tuple[int, int]:
    return len(engine.regions), len(engine.threaded.stretches) if engine.threaded else 0


def _latest(regions: list[Region]) -> dict[tuple[int, int | None], Region]:
    return {
        (region.pc, region.recipe.function if region.recipe.whole else None): region for region in regions
    }


def _store(key: str, regions: list[Region], threaded: Any, loops: Any) -> None:
    rows = [(tuple(region.built), region.cause, region.code) for region in regions]
    cache.store(key, marshal.dumps((llvm.identity(), rows, threaded, loops)))


def _unpacked(entry: bytes | None) -> tuple[list[Any], Any, Any]:
    """Nothing, if the entry was made for another processor or by another LLVM."""
    identity, rows, threaded, loops = marshal.loads(entry) if entry else (None, [], None, {})
    return (rows, threaded, loops) if identity == llvm.identity() else ([], None, {})


def _region(row: tuple[Any, str, bytes]) -> Region:
    region = Region(Region.Built(*row[0]), row[1])
    region.code, region.from_cache = row[2], True
    return region


def save_all() -> None:
    """For a process that ends without its exit handlers."""
    for start in list(_OPEN):
        start.save()
