"""Granting a program the functions of shared libraries that the user named."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Sequence
from typing import Any

from interp.errors import LoadError, Location
from interp.program import Program
from interp.system import c_library

_RTLD_DL_SYMENT, _RTLD_DL_LINKMAP = 1, 2
_RTLD_DI_LINKMAP = 2
_STT_FUNC = 2


class _ElfSymbol(ctypes.Structure):
    """The start of an Elf64_Sym. The low four bits of `info` are its type."""

    _fields_ = (("name", ctypes.c_uint32), ("info", ctypes.c_uint8))


def link_libraries(program: Program, paths: Sequence[str]) -> dict[str, Any]:
    """The `imports` for a VM: each function that the program imports and a library defines.

    The first library that defines a name wins. Raises LoadError if one cannot be opened.
    """
    libraries = [_open(path) for path in paths]
    granted = {}
    for wanted in program.imports:
        found = (_own_function(library, wanted.name) for library in libraries)
        if function := next(filter(None, found), None):
            granted[wanted.name] = function
    return granted


def _open(path: str) -> ctypes.CDLL:
    if not path:  # to dlopen, no name means the whole process
        raise LoadError("cannot link: the library's name is empty")
    if not hasattr(c_library(), "dladdr1"):
        raise LoadError("cannot link: only glibc can tell which functions a library defines", Location(path))
    try:
        # A bare name would be looked for on the system's path only, even with the file at hand.
        return ctypes.CDLL(os.path.abspath(path) if os.path.exists(path) else path)
    except (OSError, ValueError) as error:
        raise LoadError(f"cannot link: {str(error).split(': ', 1)[-1]}", Location(path)) from None


def _own_function(library: ctypes.CDLL, name: str) -> Any:
    """dlsym also searches a library's dependencies, so it finds libc's `system` through any handle."""
    if not name.isidentifier():
        return None
    try:
        function = library[name]
    except AttributeError:
        return None
    library_map = ctypes.c_void_p()
    c_library().dlinfo(ctypes.c_void_p(library._handle), _RTLD_DI_LINKMAP, ctypes.byref(library_map))
    owner = _about(function, _RTLD_DL_LINKMAP)
    if owner is None or owner != library_map.value:
        return None
    # A variable is not a function. A variant that the loader chose for this CPU has no symbol of its own.
    symbol = _about(function, _RTLD_DL_SYMENT)
    return function if symbol is None or _ElfSymbol.from_address(symbol).info & 0xF == _STT_FUNC else None


def _about(function: Any, question: int) -> int | None:
    """Ask the dynamic loader about an address."""
    info, answer = (ctypes.c_void_p * 4)(), ctypes.c_void_p()
    known = c_library().dladdr1(function, info, ctypes.byref(answer), question)
    return answer.value if known else None
