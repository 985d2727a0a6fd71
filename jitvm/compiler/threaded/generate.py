"""The whole threaded interpreter, as the text of an LLVM module."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

from interp.instructions import OPS
from interp.state import REGISTERS
from jitvm.compiler.backend.printer import print_module
from jitvm.compiler.lowerings import LOWERINGS
from jitvm.compiler.lowerings.lowerer import DeadEnd
from jitvm.compiler.ssa.graph import Graph
from jitvm.compiler.ssa.nodes import Node
from jitvm.compiler.threaded import control
from jitvm.compiler.threaded.handler import Handler
from jitvm.compiler.threaded.layout import DECLINE, HANDLERS, SLOT, Pattern


def interpreter_ir(wanted: Collection[Pattern] = HANDLERS) -> str:
    """Defines `jitvm_threaded`, and `jitvm_handlers`: the address of each of HANDLERS.

    One that is not `wanted` leaves its work to the reference interpreter.
    """
    built = {pattern: _handler(pattern) for pattern in wanted}
    graphs = list(built.values())
    table = ", ".join(f"ptr @{built.get(pattern, built[(DECLINE,)]).name}" for pattern in HANDLERS)
    for name, build in control.SUPPORT.items():
        build(h := Handler(name, entry=name == control.ENTRY))
        graphs.append(h.graph)
    return print_module(graphs, REGISTERS) + f"@jitvm_handlers = constant [{len(HANDLERS)} x ptr] [{table}]\n"


def _handler(pattern: Pattern) -> Graph:
    h = Handler("op." + "_".join(pattern))
    with suppress(DeadEnd):
        for name in pattern:
            if name in control.CONTROL:
                control.CONTROL[name](h)
                return h.graph
            pushed = LOWERINGS[name](h, h.slot, *h.pop(OPS[name].pops))
            h.cells += [pushed] if isinstance(pushed, Node) else pushed or ()
            h.slot = h.at(h.slot, SLOT)
        h.dispatch(h.registers(h.slot))
    return h.graph
