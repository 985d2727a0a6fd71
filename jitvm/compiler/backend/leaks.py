"""Freeing what llvmlite does not, so that a host can compile any number of programs."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Each pass builder is made with a `new PassInstrumentationCallbacks`, which nothing deletes. Here are its
# bytes, and the word of the builder that points to it, by system, llvmlite and LLVM. Freeing twice would be
# fatal, so a release that is not listed, and may have mended this, is left alone.
CALLBACKS = {("linux", "0.50.0", 22): (1472, 12)}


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
    release = sys.platform, sys.modules["llvmlite"].__version__, llvm.llvm_version_info[0]
    size, word = CALLBACKS.get(release, (0, 0))
    offered = size and _offer(size)
    with llvm.create_pass_builder(machine, options) as builder:
        taken = offered and _holds_callbacks(offered, builder, word)
        yield builder
    if taken:
        _allocator()[1](offered)


def _offer(size: int) -> int:
    """The address of a block that was zeroed and is free, or 0."""
    calloc, free = _allocator()
    block: int = calloc(1, size) or 0
    free(block)
    return block


def _holds_callbacks(block: int, builder: Any, word: int) -> bool:
    """The builder must point to the block, and the block start as an empty `SmallVector` of four does."""
    start = ctypes.cast(builder._as_parameter_, ctypes.c_void_p).value or 0
    if ctypes.c_size_t.from_address(start + 8 * word).value != block:
        return False
    return list((ctypes.c_size_t * 2).from_address(block)) == [block + 16, 4 << 32]


@cache
def _allocator() -> tuple[Any, Any]:
    libc, size = ctypes.CDLL(None), ctypes.c_size_t
    calloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, size, size)(("calloc", libc))
    return calloc, ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("free", libc))
