"""The runtime, which all programs share: `runtime.ll` and its neighbours, compiled once and cached."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Mapping
from itertools import count
from typing import Any

from interp import state, system
from jitvm.compiler import abi
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.llvm import Effort
from jitvm.compiler.backend.lock import LOCK

_CONSTANTS = {
    **abi.Reason.__members__,
    **vars(state),
    **vars(abi),
    "CLOCK_MONOTONIC": system.monotonic_clock(),
}


def expand(text: str, constants: Mapping[str, int] = _CONSTANTS) -> str:
    """LLVM IR, from IR with the shorthands that `runtime.ll` describes."""
    lines, numbers = [], count()

    def element(pointer: str, index: object, type: str = "i64") -> str:
        lines.append(f"{(at := f'%at.{next(numbers)}')} = getelementptr {type}, ptr {pointer}, i64 {index}")
        return at

    def read(match: re.Match[str]) -> str:
        before, name = match[1] or "", f"%read.{next(numbers)}"
        type = "i64" if before in ("", "i64 ") else "ptr"
        lines.append(f"{name} = load {type}, ptr {element('%state', _CONSTANTS[match[2]])}")
        return before + name

    for line in re.sub(r"\$(\w+)", lambda match: f"{constants[match[1]]:d}", re.sub(";.*", "", text)).split(
        "\n"
    ):
        match re.split(r"[ ,]+", (line := re.sub(r"(ptr |cell |put )?%\.([A-Z_]+)", read, line)).strip()):
            case "set", name, value:
                line = f"store i64 {value}, ptr {element('%state', _CONSTANTS[name])}"
            case "put", pointer, index, value:
                line = f"store i64 {value}, ptr {element(pointer, index)}"
            case result, "=", "cell", pointer, index:
                line = f"{result} = load i64, ptr {element(pointer, index)}"
            case result, "=", "word", pointer, index:
                lines.append(f"{result}.word = load i32, ptr {element(pointer, index, 'i32')}")
                line = f"{result} = sext i32 {result}.word to i64"
        lines.append(line)
    return "\n".join(lines)


def _link(
    name: str, text: str, constants: Mapping[str, int], given: Mapping[str, int], effort: Effort, cached: bool
) -> llvm.Library:
    code, _ = llvm.cached_code(name, lambda: expand(text, constants), effort, cached)
    python = {symbol: llvm.python_symbol(symbol) for symbol in re.findall(r"declare .* @(Py\w+)", text)}
    return llvm.Library([code], {**given, **python}, re.findall(r"define .* @(jitvm_\w+)", text))


class Runtime:
    def __init__(self, effort: Effort, cached: bool) -> None:
        text = "".join(system.package_text(__name__, f"{name}.ll") for name in ("runtime", "writers"))
        self._library = _link("runtime", text, _CONSTANTS, {}, effort, cached)
        self.symbols = self._library.addresses
        # Unlike CFUNCTYPE, this keeps the GIL, and raises whatever exception the call leaves set.
        self.enter: Any = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(self.symbols["jitvm_enter"])
        self.interpreters: list[Any] = []  # kept as long as this is
        self.entry: llvm.Library | None = None

    def link_entry(self, constants: Mapping[str, int], cached: bool) -> int:
        """The address of the function in `entry.ll`. Only a host that makes many calls needs it."""
        if self.entry is None:
            text, constants = system.package_text(__name__, "entry.ll"), {**_CONSTANTS, **constants}
            with LOCK:
                self.entry = self.entry or _link("entry", text, constants, self.symbols, Effort.PLAIN, cached)
        return self.entry.addresses["jitvm_entry"]


_runtime: Runtime | None = None


def runtime(cached: bool, hurried: bool) -> Runtime:
    """Optimising it takes longer than all else that a small program waits for, so one is `hurried`."""
    global _runtime
    if _runtime is None:  # LOCK may be held for a whole compile
        with LOCK:
            if _runtime is None:
                hurried = hurried and not (cached and llvm.fetch_code("runtime", Effort.PLAIN))
                _runtime = Runtime(Effort.NONE if hurried else Effort.PLAIN, cached)
                # A daemon thread may still be in native code while Python shuts down.
                ctypes.pythonapi["Py_IncRef"](ctypes.py_object(_runtime))
    return _runtime
