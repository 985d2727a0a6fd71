"""Freeing what llvmlite does not, so that a host can compile any number of programs."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Each pass builder is made with a `new PassInstrumentationCallbacks` of this many bytes, which nothing
# deletes. A release that is not listed may have mended that, and freeing twice would be fatal.
CALLBACKS_BYTES = {"0.50.0": 1472}
WORDS_SEARCHED = 64  # of the pass builder, which has over 200


@contextmanager
def pass_manager(llvm: Any, passes: Any) -> Iterator[Any]:
    """Closing one does nothing, which would cost 60 KiB a compile."""
    try:
        yield passes
    finally:
        llvm.ffi.lib.LLVMPY_DisposeNewModulePassManger(passes)
        passes.detach()


@contextmanager
def pass_builder(llvm: Any, machine: Any, options: Any) -> Iterator[Any]:
    """No function gives the address of its callbacks. But `malloc` usually hands out next what was just
    freed, so a block of their size is offered, and it is freed again only if they are then seen in it.
    """
    offered = _offer(CALLBACKS_BYTES.get(sys.modules["llvmlite"].__version__, 0))
    with llvm.create_pass_builder(machine, options) as builder:
        taken = offered and _holds_callbacks(offered, builder)
        yield builder
    if taken:
        _allocator()[1](offered)


def _offer(size: int) -> int:
    """The address of a block that was zeroed and is free, or 0."""
    calloc, free = _allocator()
    block: int = (size and calloc(1, size)) or 0
    free(block)
    return block


def _holds_callbacks(block: int, builder: Any) -> bool:
    """The builder must point to the block, and the block start as an empty `SmallVector` of four does."""
    start = ctypes.cast(builder._as_parameter_, ctypes.c_void_p).value or 0
    if block not in (ctypes.c_size_t * WORDS_SEARCHED).from_address(start):
        return False
    return list((ctypes.c_size_t * 2).from_address(block)) == [block + 16, 4 << 32]


@cache
def _allocator() -> tuple[Any, Any]:
    libc, size = ctypes.CDLL(None), ctypes.c_size_t
    calloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, size, size)(("calloc", libc))
    return calloc, ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("free", libc))
