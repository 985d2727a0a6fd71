"""The host of scripts: all that they cannot do in the core.

embedding.py  `Script`, for Python programs
host.py       the functions that a script's Program imports
values.py     between cells and Python's values
library.py    how a host function is declared, and the modules time, os and gc
files.py      the module fs, and open files
paths.py      the modules path and glob
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from interp.errors import Trap
from interp.program import Program
from jitvm.frontends.script.cells import HEAP
from jitvm.host.script.embedding import Script
from jitvm.host.script.host import CAPABILITIES, Host
from jitvm.host.script.values import Heap
from jitvm.vm import VM

__all__ = ["Script", "describe_cell", "script_vm"]


def script_vm(program: Program, *, argv: Sequence[str] = (), trusted: bool = False, **options: Any) -> VM:
    """A VM for a script. `argv` starts with the script's name. A `trusted` one has every capability."""
    return Host(program, argv, CAPABILITIES if trusted else (), options).vm


def describe_cell(vm: VM, cell: int) -> str:
    """A short line that shows a script's value. Any cell is safe to describe."""
    try:
        return Heap(vm.memory(HEAP)).describe(cell)
    except (KeyError, Trap):
        return f"<cell {cell & (1 << 64) - 1:#018x}>"
