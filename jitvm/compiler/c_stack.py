"""The C stack of the current thread, which native calls and LLVM both need room on."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")
# LLVM recurses, and takes it for granted that it has as much as a main thread does.
LLVM_NEEDS = 4 << 20

_libc = ctypes.CDLL(None)
_libc.pthread_self.restype = ctypes.c_void_p


class _Thread(threading.local):
    def __init__(self) -> None:
        attributes, lowest, size = (ctypes.c_int64 * 32)(), ctypes.c_size_t(), ctypes.c_size_t()
        find = getattr(_libc, "pthread_getattr_np", None)
        if find is None or find(ctypes.c_void_p(_libc.pthread_self()), attributes):
            raise OSError("cannot find the bounds of this thread's stack")
        _libc.pthread_attr_getstack(attributes, ctypes.byref(lowest), ctypes.byref(size))
        _libc.pthread_attr_destroy(attributes)
        # With no limit set, the main thread's stack is reported as reaching to the next mapping.
        self.stack_size = min(size.value, 64 << 20)
        self.stack_end = lowest.value + size.value - self.stack_size


THREAD = _Thread()


def with_room(work: Callable[[], Result]) -> Result:
    """Do the work here, or on another thread if this one's stack is small."""
    if THREAD.stack_size >= LLVM_NEEDS:
        return work()
    results: list[Result] = []
    errors: list[Exception] = []

    def attempt() -> None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)

    # Not an executor, which refuses work once the main thread has ended.
    helper, usual = threading.Thread(target=attempt), threading.stack_size(2 * LLVM_NEEDS)
    try:
        helper.start()
    finally:
        threading.stack_size(usual)
    helper.join()
    if errors:
        raise errors[0]
    return results[0]
