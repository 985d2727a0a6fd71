"""The threaded interpreter as machine code. All programs share it, and the cache keeps it."""

from __future__ import annotations

import ctypes
from collections.abc import Collection

from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.lock import LOCK, translating
from jitvm.compiler.backend.runtime import Runtime
from jitvm.compiler.threaded.decode import choices
from jitvm.compiler.threaded.layout import HANDLERS, handlers_for


class Linked:
    """It has handlers for the instructions `ops`; or, given None, for all."""

    def __init__(self, runtime: Runtime, ops: Collection[str] | None, cached: bool) -> None:
        self._ops = ops
        code, _ = llvm.cached_code("threaded interpreter", self._ir, llvm.Effort.PLAIN, cached)
        self._library = llvm.Library([code], runtime.symbols, ["jitvm_threaded", "jitvm_handlers"])
        self.address = self._library.addresses["jitvm_threaded"]
        table = (ctypes.c_int64 * len(HANDLERS)).from_address(self._library.addresses["jitvm_handlers"])
        self.choices = choices([address - self.address for address in table])

    def _ir(self) -> str:
        from jitvm.compiler.threaded.generate import interpreter_ir

        with translating():
            return interpreter_ir(HANDLERS if self._ops is None else handlers_for(self._ops))

    def runs(self, ops: Collection[str] | None) -> bool:
        return self._ops is None or (ops is not None and all(op in self._ops for op in ops))


def interpreter(runtime: Runtime, cached: bool, ops: Collection[str] | None) -> Linked:
    """With no cache to keep it, a process's first is built for just these instructions, which is quicker."""
    linked: list[Linked] = runtime.interpreters
    if not (linked and linked[-1].runs(ops)):  # LOCK may be held for a whole compile
        with LOCK:
            if not (linked and linked[-1].runs(ops)):
                linked.append(Linked(runtime, None if cached or linked else ops, cached))
    return linked[-1]
