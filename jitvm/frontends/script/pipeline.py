"""From a script's bytes to its Program, stage by stage."""

from __future__ import annotations

from interp.parts import Parts
from interp.program import digest_of
from interp.verifier import MAX_INSTRUCTIONS, check_sizes
from jitvm.frontends.script.files import Files
from jitvm.frontends.script.inference import infer
from jitvm.frontends.script.lowering import lower
from jitvm.frontends.script.modules import find_modules
from jitvm.frontends.script.packed import ScriptProgram, pack, unpack
from jitvm.frontends.script.plan import Plan
from jitvm.frontends.script.runtime.prelude import build_prelude
from jitvm.frontends.script.scanner import decode

_PRELUDES: dict[bool, tuple[Parts, str]] = {}


def compile_script(
    data: bytes, name: str, files: Files, embedded: bool, cache: bool
) -> tuple[ScriptProgram, bytes]:
    """The Program, and its packed form."""
    plan = Plan(find_modules(decode(data, name), name, files), embedded)
    prelude, shared = _prelude("gc" in plan.standard, cache)
    parts = lower(infer(plan), prelude)
    check_sizes(parts, MAX_INSTRUCTIONS)
    packed = pack(parts)
    mark = len(prelude.functions), digest_of(shared.encode(), b"%d" % parts.memories[0].size)
    return ScriptProgram(parts, digest_of(packed), mark), packed


def _prelude(counting: bool, cache: bool) -> tuple[Parts, str]:
    """With its digest. It is built at most once in a process, and with a cache once for all."""
    if counting not in _PRELUDES:
        packed = _cached_prelude(counting) if cache else pack(build_prelude(counting))
        _PRELUDES[counting] = unpack(packed), digest_of(packed)
    return _PRELUDES[counting]


def _cached_prelude(counting: bool) -> bytes:
    from jitvm.storage import cache

    key = cache.key(f"script prelude {counting}")
    if (packed := cache.fetch(key)) is None:
        cache.store(key, packed := pack(build_prelude(counting)))
    return packed
