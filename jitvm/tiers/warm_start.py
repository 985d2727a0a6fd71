"""Keeping a program's native code in the disk cache, so that a later run starts hot.

An entry is keyed by the program, and holds its regions, its threaded code and where its loops are: the later
run neither profiles, lowers, decodes nor translates what this one did. If this one ends with places still
to compile, the entry has those and the profile too. Programs that begin with the same prelude, as all of one
language may, share a second entry with the regions that hold nothing else.
"""

from __future__ import annotations

import marshal
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakSet, finalize

from interp.program import Program
from jitvm.compiler.backend import llvm
from jitvm.storage import cache
from jitvm.tiers.policy import Owed, Policy
from jitvm.tiers.region import Region

_OPEN: WeakSet[WarmStart] = WeakSet()

Row = tuple[Any, str, bytes]  # a region as plain data


class _Entry(NamedTuple):
    regions: list[Row]
    loops: Any
    threaded: Any = None
    backlog: Sequence[Owed] = ()
    branches: Sequence[tuple[int, int, int]] = ()


class WarmStart:
    """Reads the cache when it is made, which needs no LLVM. It holds no reference to the program."""

    def __init__(self, program: Program, direct_imports: Mapping[int, bool]) -> None:
        imports = sorted(direct_imports.items())
        self._key = cache.key(f"program {program.digest} {imports}")
        prelude: tuple[int, str] = getattr(program, "prelude", None) or (0, "")
        self._prelude_functions, digest = prelude
        self._prelude_key = cache.key(f"prelude {digest} {imports}")
        self._found = cache.fetch(self._key)
        self._policy: Policy | None = None
        self._saved = 0, 0, 0
        self._indirect_calls: frozenset[int] = frozenset()

    @property
    def knows_program(self) -> bool:
        return self._found is not None

    def restore(self, program: Program, policy: Policy) -> None:
        """Give a new engine what earlier runs left. From now on, what it gains is kept too."""
        engine, entry = policy.engine, _unpacked(self._found)
        engine.survey.known_loops.update(entry.loops)
        shared = _unpacked(cache.fetch(self._prelude_key)).regions if self._prelude_functions else []
        regions = list(_latest([_region(row) for row in (*shared, *entry.regions)]).values())
        engine.adopt(regions)
        for region in regions:
            policy.adopt(region)
        if entry.threaded:
            engine.start_threaded(program, entry.threaded)
        engine.profile.restore(entry.branches)
        policy.take_up(program, entry.backlog)
        self._policy, self._found, self._saved = policy, None, _progress(policy)
        if self._prelude_functions:
            calls = (pc for pc, instruction in enumerate(program.code) if instruction.op == "call.indirect")
            self._indirect_calls = frozenset(calls)
        _OPEN.add(self)
        finalize(program, self.save)  # when it is dropped, or else at exit

    def save(self) -> None:
        if (policy := self._policy) is None or (progress := _progress(policy)) == self._saved:
            return
        engine, backlog = policy.engine, policy.backlog()
        regions, known = engine.regions[: progress[0]], self._saved[0]
        own = [_row(region) for region in _latest(regions).values() if not self._is_shared(region)]
        entry = _Entry(own, dict(engine.survey.known_loops))
        if threaded := engine.threaded:
            counted = [range(*stretch) for stretch in list(threaded.stretches.items()) if backlog]
            entry = _Entry(*entry[:2], threaded.export(), backlog, engine.profile.branches(counted))
        _store(self._key, entry)
        if any(map(self._is_shared, regions[known:])):
            shared = _latest(list(filter(self._is_shared, regions))).values()
            _store(self._prelude_key, _Entry([*map(self._for_any_program, shared)], {}))
        self._saved = progress

    def _is_shared(self, region: Region) -> bool:
        return max(region.built.functions) < self._prelude_functions

    def _for_any_program(self, region: Region) -> Row:
        """The numbers of this program's own functions would mean others there. -1 stands for unknown ones."""
        evidence = region.evidence()
        for pc in self._indirect_calls & evidence.keys():
            seen = evidence[pc].seen
            if foreign := [seen.pop(number) for number in list(seen) if number >= self._prelude_functions]:
                seen[-1] = seen.get(-1, 0) + sum(foreign)
        built = region.built._replace(evidence=marshal.dumps({pc: tuple(c) for pc, c in evidence.items()}))
        return tuple(built), region.cause, region.code


def _progress(policy: Policy) -> tuple[int, int, int]:
    engine = policy.engine
    return (
        len(engine.regions),
        len(engine.threaded.stretches) if engine.threaded else 0,
        len(policy.backlog()),
    )


def _latest(regions: list[Region]) -> dict[tuple[int, int | None], Region]:
    return {
        (region.pc, region.recipe.function if region.recipe.whole else None): region for region in regions
    }


def _store(key: str, entry: _Entry) -> None:
    fields: list[Any] = [llvm.identity(), *entry]
    cache.store(key, marshal.dumps(fields))


def _unpacked(found: bytes | None) -> _Entry:
    """Nothing, if the entry was made for another processor or by another LLVM."""
    identity, *fields = marshal.loads(found) if found else [None]
    return _Entry(*fields) if identity == llvm.identity() else _Entry([], {})


def _row(region: Region) -> Row:
    return tuple(region.built), region.cause, region.code


def _region(row: Row) -> Region:
    region = Region(Region.Built(*row[0]), row[1])
    region.code, region.from_cache = row[2], True
    return region


def save_all() -> None:
    """For a process that ends without its exit handlers."""
    for start in list(_OPEN):
        start.save()
