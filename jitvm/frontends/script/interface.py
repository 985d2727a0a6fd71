"""What a compiled script and its host, `jitvm.host.library`, expect of each other."""

from __future__ import annotations

from interp.instructions import Type

IMPORTS: dict[str, tuple[tuple[Type, ...], Type | None]] = {
    # (message, first, second): trap, describing the two values.
    "script.fail": (("i64", "i64", "i64"), None),
    # (number) -> length: spell it at DIGITS.
    "script.spell": (("f64",), "i64"),
    # (function, receiver, count) -> result: run a HOST or PYTHON function on the cells at ARGUMENTS.
    # For a PYTHON one, `receiver` is the number of roots waiting at the start of the memory "work".
    "script.call": (("i64", "i64", "i64"), "i64"),
    # (address) -> result: lay out a result that was PENDING. It starts with a LIST of its maps, to index.
    "script.deliver": (("i64",), "i64"),
    # (address, most) -> count: a collection starts. Store the cells that the host holds, as `roots` does.
    "script.held": (("i64", "i64"), "i64"),
    # (epoch): all that is reachable is now marked with it.
    "script.marked": (("i64",), None),
    # (): the collection is over.
    "script.swept": ((), None),
    "fmod": (("f64", "f64"), "f64"),
}
# The C library's functions that the module math adds to those, with their numbers of parameters.
LIBM = {
    **dict.fromkeys(("exp", "log", "log2", "log10", "sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("pow", "atan2", "hypot"), 2),
}

GC_MODES = ("auto", "manual", "off")

# The runtime's globals, each named with a "$" before it, and their first values.
STATE = {
    "top": 0,  # the next object goes here
    "limit": 0,  # the end of the run of free bytes that `top` is in
    "cursor": 0,  # the end of what is in the memory "work"
    "stocked": 0,  # a bit for each size class that has a hole
    "due": 0,  # 1: collect at the next safepoint
    "eager": 0,  # for tests: collect at every safepoint after an allocation, and spoil what is freed
    "mode": 0,  # an index into GC_MODES
    "threshold": 10 << 20,
    "used": 0,  # bytes, with all of the run that `top` is in
    "goal": 0,  # collect when this many are used, if that is past the threshold
    "ceiling": 0,  # and at this many in any case, as the memory limit is near
    "epoch": 0,  # the number of collections
    "before": 0,  # the bytes used when the last one started
    "after": 0,  # and when it ended
    "freed": 0,  # by all of them
    "objects": 0,  # counted only for a script that imports gc
    "interned": 1,  # a runtime without this global has no SHORT_STRINGS
}
