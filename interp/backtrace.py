"""Where a run stands, in the user's terms."""

from __future__ import annotations

from itertools import groupby

from interp.errors import Call, Location, Trap
from interp.state import DEPTH, FUNCTION, PC, SP, State


def backtrace(state: State) -> tuple[Call, ...]:
    """The active calls, innermost first, without support code that has no source line."""
    program, frames = state.program, state.frames
    # A caller's pc is its return point, one past the call.
    places = ((frames[fp + FUNCTION], frames[fp + PC] - bool(n)) for n, fp in enumerate(state.records()))
    shown = (place for place in places if program.code[place[1]].place.line)
    return tuple(
        Call(program.functions[function].name, program.location(pc), sum(1 for _ in run))
        for (function, pc), run in groupby(shown)
    )


def locate(trap: Trap, state: State) -> None:
    """Give a trap its place. One that came out of a nested call keeps it, and gains the outer calls."""
    trap.backtrace += backtrace(state)
    if trap.location is None:
        if type(trap) is Trap and state.cells[DEPTH]:
            trap.message = state.program.reword(trap.message, state.pc, state.stack[state.cells[SP] - 1])
            trap.args = (trap.message,)
        trap.location = trap.backtrace[0].location if trap.backtrace else Location(state.program.name)
