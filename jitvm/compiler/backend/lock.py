"""The lock around loading and using LLVM. A fork waits for it, so no child inherits half-done work."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from interp.process import FORK_LOCKS

LOCK = threading.RLock()
# Translating changes two settings of the whole process. Its holder never waits for LOCK.
_TRANSLATING = threading.RLock()
# Seconds. LLVM's thread takes the GIL some forty times for a region, and by default waits 5 ms for each.
SWITCH_INTERVAL = 1e-4


@contextmanager
def translating() -> Iterator[None]:
    """For work that makes many short-lived objects. Collecting meanwhile would age them, and so set off
    searches of the host's whole heap that take longer than the work.
    """
    with _TRANSLATING:
        enabled, interval = gc.isenabled(), sys.getswitchinterval()
        try:
            gc.disable()
            sys.setswitchinterval(min(interval, SWITCH_INTERVAL))
            yield
        finally:
            sys.setswitchinterval(interval + 1e-7)  # which is rounded down to microseconds
            if enabled:
                gc.enable()


def _llvmlite_lock() -> Any:
    """llvmlite takes a lock of its own to free linked code, on whichever thread drops it."""
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    return library and library._lock._lock


FORK_LOCKS.extend([lambda: LOCK, lambda: _TRANSLATING, _llvmlite_lock])
