"""The module gc."""

from __future__ import annotations

from typing import Any

from interp.errors import Trap
from jitvm.frontends.script.cells import CONSTANT_OBJECTS, CONSTANTS_END, number_text
from jitvm.frontends.script.interface import GC_MODES
from jitvm.host.library.host import Host
from jitvm.host.library.services import service
from jitvm.host.library.values import quoted


def _mode(host: Host) -> str:
    return GC_MODES[host.get_state("mode") % len(GC_MODES)]


@service("gc.mode([string])")
def collector_mode(host: Host, mode: bytes | None = None) -> str:
    if mode is not None:
        if mode.decode(errors="replace") not in GC_MODES:
            raise Trap(f"bad argument: the modes are {', '.join(GC_MODES)}, and not {quoted(mode)}")
        host.set_state("mode", GC_MODES.index(mode.decode()))
        host.set_state("due", 0)
    return _mode(host)


@service("gc.threshold([number])")
def collector_threshold(host: Host, size: float | None = None) -> float:
    if size is not None:
        if not size >= 0:
            raise Trap(f"bad argument: a threshold cannot be {number_text(size)} bytes")
        host.set_state("threshold", int(min(size, 2**62)))
    return float(host.get_state("threshold"))


@service("gc.stats()")
def collector_stats(host: Host) -> dict[str, Any]:
    def state(name: str) -> float:
        return float(host.get_state(name))

    times, heap = host.times, host.heap
    constant_bytes, constant_objects = float(heap.word(CONSTANTS_END)), float(heap.word(CONSTANT_OBJECTS))
    past = constant_bytes if state("epoch") else 0.0
    return {
        "mode": _mode(host),
        "policy": "mark-sweep",
        "running": False,
        "bytes": constant_bytes + state("used") - max(0.0, state("limit") - state("top")),
        "next": max(state("threshold"), state("goal")),
        "threshold": state("threshold"),
        "objects": constant_objects + state("objects"),
        "gc_count": state("epoch"),
        "gc_bytes_before": past + state("before"),
        "gc_bytes_after": past + state("after"),
        "gc_bytes_freed_total": state("freed"),
        "gc_total_ms": times.marking + times.sweeping,
        "gc_max_pause_ms": times.longest,
        "gc_mark_ms": times.marking,
        "gc_intern_ms": 0.0,  # strings are not interned
        "gc_sweep_ms": times.sweeping,
    }
