"""What each instruction becomes in SSA: the counterpart of the reference interpreter's cases.

A lowering is written once and used twice. The optimiser calls it with the instruction's operand, and the
threaded interpreter's generator with a stand-in that is read at run time. So a lowering never looks at
its operand: it hands it back to its `Lowerer`.
"""

from __future__ import annotations

from interp.instructions import ASKS_HOST, CALLS, JUMPS, RETURNS
from jitvm.compiler.lowerings import arithmetic, cells, memory, output
from jitvm.compiler.lowerings.lowerer import Lowering

# By the whole name, so that a new row of the instruction table has none until one is written.
LOWERINGS: dict[str, Lowering] = arithmetic.LOWERINGS | cells.LOWERINGS | memory.LOWERINGS | output.LOWERINGS
# These transfer control, or move as many cells as their operand says. Each tier has its own way with them.
CONTROL = JUMPS | CALLS | RETURNS | ASKS_HOST | {"slide"}
