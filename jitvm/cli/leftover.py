"""Telling a person at a terminal that the program's answer was never printed."""

from __future__ import annotations

import sys
from typing import Any

from jitvm.cli import console
from jitvm.vm import VM

SHOWN_CELLS = 8
# The languages in which people push and pop by hand, and how each prints.
PRINTS = {"jitvm": "print", "vm3": "PRINT", "vm4": "PRINT", "hybrid": "print", "lovem": "out"}


class WatchedOutput(console.ProgramOutput):
    """`awaits_answer` holds while there is no output, or it ends like "Sum: "."""

    awaits_answer = True

    def write(self, data: Any) -> int:
        self.awaits_answer = bytes(data[-4:]).rstrip(b" ").endswith((b":", b"=", b" is"))
        return super().write(data)


def mention_stack(vm: VM) -> None:
    if vm.program.dialect not in PRINTS or not console.is_terminal(sys.stderr):
        return
    from jitvm.tools.outline import Outline
    from jitvm.tools.variables import Variables

    below, cells = Variables(vm, Outline(vm.program)).stack(SHOWN_CELLS)
    instruction = PRINTS[vm.program.dialect] if cells[-1].lstrip("-").isdigit() else "f64.print"
    shown = " ".join(["..."] * bool(below) + cells)
    console.say(f"jitvm: the program left {shown} on the stack, unprinted; {instruction} writes the top cell")
