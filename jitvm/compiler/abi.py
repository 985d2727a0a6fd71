"""What generated code, `runtime.ll` and Python agree on."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from interp.state import MACHINE_REGISTERS

# The native tier's registers follow the machine's own in `State.cells`.
(
    # Set once for a VM.
    STACK,  # the address of the operand stack
    FRAMES,  # the address of the call stack
    FRAMES_END,  # its end, below which exits gather the frames they write back
    OUTPUT,  # the address of the output buffer
    ENTRIES,  # the address of a table: for each pc, the region that starts there, or null
    SERVICES,  # the address of a table of Python objects and C functions to call
    STACK_LIMIT,
    DEPTH_LIMIT,
    NAN,  # the canonical one
    # Set for each entry.
    STOP,  # the COUNT that native code must not pass
    DEADLINE,  # the monotonic clock's time to stop at, in nanoseconds
    CHECKED,  # 1 in a checked slice: run one region, and leave input and host calls to the interpreter
    C_STACK_END,  # the lowest address of this thread's stack
    # Native code's own.
    THREAD,  # the Python thread state, while the GIL is released
    C_STACK_LIMIT,
    MARK,  # COUNT is MARK minus the budget
    LEFT,  # the budget between two regions
    MARGIN,  # the most that the running region spends between two tests of the budget
    ROOM,  # how many frames deeper the region may go
    DEPTH_MARK,  # DEPTH is DEPTH_MARK minus the room
    CEILING,  # the greatest height at which a block of unknown depth may start
    SPILL,  # the address of the outermost frame written back so far
    NEXT_POLL,  # when to let Python run signal handlers and flush output
    NATIVE_COUNT,
    ENTERED,  # the address of the region that ran last
    EXIT,  # the number of the exit it took: negative if another region may take over
) = range(MACHINE_REGISTERS, MACHINE_REGISTERS + 26)

# The table at SERVICES: the poll, these instructions, then the program's imports.
POLL_SERVICE = 0
INPUT_SERVICES = {op: n for n, op in enumerate(["read", "i32.read", "f64.read", "read.byte", "read.more"], 1)}
FIRST_IMPORT = 1 + len(INPUT_SERVICES)

# Instructions between two looks at the clock: some 50 microseconds, or 50 ms of cache misses.
TICK = 1 << 20
# Taking the GIL can mean waiting 5 ms for another thread, so it is done seldom.
POLL_NANOSECONDS = 50_000_000
# Returned in place of the budget by a function that has written its frames back.
UNWINDING = -(1 << 62)
MAX_INLINE_DEPTH = 7
# C stack that is never used for calls: it holds one native frame and the Python behind a service.
C_STACK_RESERVE = 96 << 10


class Reason(Enum):
    """Why native code hands over to the interpreter."""

    COLD = "a path that had not run when this was compiled"
    SHAPE = "the stack or a local is not as the code assumed"
    TRAP = "an instruction is about to trap"
    BUDGET = "fuel, time or a checked slice ran out"
    LIMIT = "close to the limit of a stack"
    INTERPRETED = "an instruction that only the interpreter runs"
    HOST = "a host call or input was declined or raised"
    OUTPUT = "the output does not fit its buffer or limit"
    OUTER = "a jump to an enclosing loop"
    OVERFLOW = "the rest of the code did not fit this region"
    RETURN = "a return to a frame that was not compiled"

    @property
    def chains(self) -> bool:
        """Whether the exit is a plain transfer of control, so that another region may go on from it."""
        return self in (Reason.OUTER, Reason.OVERFLOW, Reason.RETURN)


class Exit(NamedTuple):
    """A way out of a region. The interpreter may resume a few instructions before `pc`."""

    pc: int
    reason: Reason
    callee: int | None = None  # for SHAPE: the entry of the routine whose assumption failed
