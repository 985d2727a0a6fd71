"""The C stack of the current thread, which native calls need room on, and a thread for LLVM to work on."""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from interp import system

Result = TypeVar("Result")
# LLVM recurses, and takes it for granted that it has as much as a main thread does.
LLVM_NEEDS = 4 << 20


class _Thread(threading.local):
    def __init__(self) -> None:
        lowest, size = system.stack_bounds()
        # With no limit set, the main thread's stack is reported as reaching to the next mapping.
        self.stack_size = min(size, 64 << 20)
        self.stack_end = lowest + size - self.stack_size


THREAD = _Thread()
_jobs: dict[int, Callable[[], None]] = {}


@cache
def _start() -> Any:
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda job: _jobs.pop(job)())


def sheltered(work: Callable[[], Result]) -> Result:
    """Do the work on a thread of its own, and wait for it. So it must take no lock that the caller holds.

    There it has a large stack, and no signal handler runs in the middle of it: llvmlite and Python's
    imports would swallow some of what a handler raises, or be left half done.
    """
    results: list[Result] = []
    errors: list[BaseException] = []

    def job() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)

    _jobs[id(job)] = job
    try:
        # Not a Python thread, which Python 3.12 may refuse to start once the main one has ended.
        ran = not sys.is_finalizing() and system.run_on_c_thread(_start(), id(job), 2 * LLVM_NEEDS)
    finally:
        _jobs.pop(id(job), None)
    if errors:
        raise errors.pop()
    if results:
        return results[0]
    if ran or THREAD.stack_size < LLVM_NEEDS:
        raise system.Unavailable("cannot start a thread for LLVM")
    return work()
