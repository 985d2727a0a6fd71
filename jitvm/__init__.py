"""A sandboxed, metered bytecode VM whose hot loops run as native code.

program = jitvm.load("prime.asm")
print(jitvm.run(program).output)
"""

from __future__ import annotations

from jitvm import _shadowing  # noqa: F401 (must come before any import of `interp`)

# isort: split
from importlib import import_module
from typing import TYPE_CHECKING, Any

from interp.errors import (
    CallDepthExceeded,
    Error,
    Interrupted,
    LoadError,
    Mismatch,
    OutOfFuel,
    OutOfMemory,
    OutputLimitExceeded,
    StackOverflow,
    Timeout,
    Trap,
)
from interp.program import Program
from interp.state import Limits
from jitvm.api import assemble, disassemble, load, run, save
from jitvm.result import Result, Stats
from jitvm.version import __version__
from jitvm.vm import VM

if TYPE_CHECKING:
    from jitvm.builder import Builder
    from jitvm.cli.functions import debug, profile, trace
    from jitvm.host.wasi.grants import Wasi
    from jitvm.script import Script
    from jitvm.tools.explain import explain

__all__ = [
    "VM",
    "Builder",
    "CallDepthExceeded",
    "Error",
    "Interrupted",
    "Limits",
    "LoadError",
    "Mismatch",
    "OutOfFuel",
    "OutOfMemory",
    "OutputLimitExceeded",
    "Program",
    "Result",
    "Script",
    "StackOverflow",
    "Stats",
    "Timeout",
    "Trap",
    "Wasi",
    "__version__",
    "assemble",
    "debug",
    "disassemble",
    "explain",
    "load",
    "profile",
    "run",
    "save",
    "trace",
]

# Loaded on first use, so that running a small program starts quickly.
_LAZY = {
    "Builder": "jitvm.builder",
    "Script": "jitvm.script",
    "Wasi": "jitvm.host.wasi.grants",
    "explain": "jitvm.tools.explain",
    **dict.fromkeys(["debug", "profile", "trace"], "jitvm.cli.functions"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'jitvm' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
