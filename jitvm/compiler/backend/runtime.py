"""Compiling `runtime.ll`, once a process."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable
from typing import Any

from interp import state, system
from jitvm.compiler import abi
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.lock import LOCK

_CONSTANTS = {**vars(state), **vars(abi), "CLOCK_MONOTONIC": system.monotonic_clock()}


def _expand(text: str) -> str:
    def address(match: re.Match[str], name: str) -> str:
        return f"%at.{match.start()} = getelementptr i64, ptr %state, i64 {_CONSTANTS[name]}\n"

    def expand(match: re.Match[str]) -> str:
        result, loaded, stored, value = match.groups()
        if loaded:
            return f"{address(match, loaded)}{result} = load i64, ptr %at.{match.start()}"
        return f"{address(match, stored)}store i64 {value}, ptr %at.{match.start()}"

    text = re.sub(r"\$([A-Z_]+)", lambda match: str(_CONSTANTS[match[1]]), re.sub(";.*", "", text))
    return re.sub(r"(%\w+) = get ([A-Z_]+)|set ([A-Z_]+), (\S+)", expand, text)


class Runtime:
    def __init__(self, cached: bool) -> None:
        ir = _expand(system.package_text(__name__, "runtime.ll"))
        # Optimising would add 50 ms to every cold start, and save a few nanoseconds a call.
        code, _ = llvm.object_code(ir, optimised=False, cached=cached)
        python = {name: llvm.python_symbol(name) for name in re.findall(r"declare .* @(Py\w+)", ir)}
        self._library = llvm.Library(code, python, sorted({*re.findall(r"@(jitvm_\w+)", ir)}))
        self.symbols = self._library.addresses
        # Unlike CFUNCTYPE, this keeps the GIL, and raises whatever exception the call leaves set.
        self.enter: Any = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(self.symbols["jitvm_enter"])

    def caller(self, description: bytes) -> Callable[[int], int]:
        """A built-in function, since calling one takes a tenth of the time that ctypes does."""
        prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
        function: Callable[[int], int] = prototype(("PyCFunction_NewEx", ctypes.pythonapi))(
            self.symbols["jitvm_call"], description, None
        )
        return function


_runtime: Runtime | None = None


def runtime(cached: bool) -> Runtime:
    global _runtime
    with LOCK:
        if _runtime is None:
            _runtime = Runtime(cached)
            # A daemon thread may still be in native code while Python shuts down.
            ctypes.pythonapi["Py_IncRef"](ctypes.py_object(_runtime))
        return _runtime
