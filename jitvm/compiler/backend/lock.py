"""The lock around loading and using LLVM. A fork waits for it, so no child inherits half-done work."""

from __future__ import annotations

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LOCK = threading.RLock()
_held: list[Any] = []


@contextmanager
def without_collector() -> Iterator[None]:
    """For work that makes many short-lived objects. Collecting meanwhile would age them, and so set off
    searches of the host's whole heap that take longer than the work.
    """
    with LOCK:
        enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if enabled:
                gc.enable()


def _before_fork() -> None:
    LOCK.acquire()
    _held.append(LOCK)
    # llvmlite takes a lock of its own to free linked code, on whichever thread drops it.
    if library := getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None):
        library._lock._lock.acquire()
        _held.append(library._lock._lock)


def _after_fork() -> None:
    for _ in range(len(_held)):
        _held.pop().release()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
