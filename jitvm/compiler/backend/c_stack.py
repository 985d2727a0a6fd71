"""The C stack of the current thread, which native calls and LLVM both need room on."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")
# LLVM recurses, and takes it for granted that it has as much as a main thread does.
LLVM_NEEDS = 4 << 20

_libc = ctypes.CDLL(None)
_libc.pthread_self.restype = ctypes.c_void_p
_Attributes = ctypes.c_int64 * 32  # room for a pthread_attr_t


class _Thread(threading.local):
    def __init__(self) -> None:
        attributes, lowest, size = _Attributes(), ctypes.c_size_t(), ctypes.c_size_t()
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

    def attempt(_: int) -> None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)

    # Not a Python thread, which Python 3.12 may refuse to start once the main one has ended.
    start = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(attempt)
    attributes, helper = _Attributes(), ctypes.c_void_p()
    _libc.pthread_attr_init(attributes)
    _libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(2 * LLVM_NEEDS))
    failure = 0
    try:
        failure = _libc.pthread_create(ctypes.byref(helper), attributes, start, None)
    finally:  # even after Ctrl-C, since the helper needs `start`
        if helper and not failure:
            _libc.pthread_join(helper, None)
        _libc.pthread_attr_destroy(attributes)
    if failure:
        raise RuntimeError(f"cannot start a thread for LLVM: {os.strerror(failure)}")
    if errors:
        raise errors[0]
    return results[0]
