"""What all programs share, compiled once and cached: the runtime, and the threaded interpreter."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Collection, Mapping
from itertools import count
from typing import Any

from interp import state, system
from jitvm.compiler import abi
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.llvm import Effort
from jitvm.compiler.backend.lock import LOCK, translating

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
        self._interpreters: list[Threaded] = []
        self.entry: llvm.Library | None = None

    def link_entry(self, constants: Mapping[str, int], cached: bool) -> int:
        """The address of the function in `entry.ll`. Only a host that makes many calls needs it."""
        if self.entry is None:
            text, constants = system.package_text(__name__, "entry.ll"), {**_CONSTANTS, **constants}
            with LOCK:
                self.entry = self.entry or _link("entry", text, constants, self.symbols, Effort.PLAIN, cached)
        return self.entry.addresses["jitvm_entry"]

    def start_threaded(self, cached: bool, ops: Collection[str] | None) -> Threaded:
        """With no cache to keep it, the first is built for just these instructions, which is far quicker."""
        with LOCK:
            if not self._interpreters or not self._interpreters[-1].runs(ops):
                only = ops if not cached and not self._interpreters else None
                self._interpreters.append(Threaded(self, only, cached))
            return self._interpreters[-1]


class Threaded:
    """The threaded interpreter: its address, and each handler's offset from there."""

    def __init__(self, runtime: Runtime, ops: Collection[str] | None, cached: bool) -> None:
        from jitvm.compiler.threaded.layout import HANDLERS, handlers_for

        def make_ir() -> str:
            from jitvm.compiler.threaded.generate import interpreter_ir

            with translating():
                return interpreter_ir(HANDLERS if ops is None else handlers_for(ops))

        self._ops = ops
        code, _ = llvm.cached_code("threaded interpreter", make_ir, Effort.PLAIN, cached)
        self._library = llvm.Library([code], runtime.symbols, ["jitvm_threaded", "jitvm_handlers"])
        self.address = self._library.addresses["jitvm_threaded"]
        table = (ctypes.c_int64 * len(HANDLERS)).from_address(self._library.addresses["jitvm_handlers"])
        self.offsets = [address - self.address for address in table]

    def runs(self, ops: Collection[str] | None) -> bool:
        """None stands for all instructions."""
        return self._ops is None or (ops is not None and all(op in self._ops for op in ops))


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
