"""The lock around loading and using LLVM. A fork waits for it, so no child inherits half-done work."""

from __future__ import annotations

import os
import sys
import threading
from typing import Any

LOCK = threading.RLock()
_held: list[Any] = []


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
