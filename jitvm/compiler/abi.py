"""What generated code, `runtime.ll` and Python agree on.

Compiled code keeps two registers of its own. The *budget* counts instructions down: the count is
MARK minus the budget. The *position* has the call depth in its high half and the height of the
operand stack in its low half, so that one addition makes a call and one test guards both limits.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from interp.state import MACHINE_REGISTERS, REGISTERS

# The native tiers' registers follow the machine's own in `State.cells`.
(
    # Set once for a VM.
    STACK,  # the address of the operand stack
    FRAMES,  # the address of the call stack
    FRAMES_END,  # its end, below which frames gather as they unwind
    OUTPUT,  # the address of the output buffer
    TABLES,  # the address of the program's tables: see THREADED and the rest, below
    FUNCTIONS,  # the address of a row for each function
    ENTRIES,  # the address of a cell for each pc: the code that takes over a frame there, or 0
    SLOTS,  # the address of the threaded code
    HEAT,  # the addresses of the profile's arrays
    TAKEN,
    FALLEN,
    SERVICES,  # the address of a table of Python objects to call
    C_FUNCTIONS,  # the address of a table: for each import, its C function or 0
    STACK_LIMIT,
    DEPTH_LIMIT,
    LIMIT_BIAS,  # added to a position, it sets the top bit of each half that is past its limit
    SAFE_HEIGHT,  # up to here SPARE_CELLS more fit on the stack
    SAFE_POSITION,  # below it SPARE_FRAMES more calls fit
    THREADED_TICK,  # the instructions between two samples of the threaded interpreter
    NAN,  # the canonical ones
    NAN32,
    # Set for each entry.
    STOP,  # the COUNT that native code must not pass
    DEADLINE,  # the monotonic clock's time to stop at, in nanoseconds
    CHECKED,  # 1 in a checked slice: leave input and host calls to the reference interpreter
    C_STACK_END,  # the lowest address of this thread's stack
    # Native code's own.
    THREAD,  # the Python thread state while the GIL is released, else 0
    C_STACK_LIMIT,
    MARK,
    REFUSED,  # whether the last request to renew the budget was
    RETURN_DEPTH,  # the depth at which the threaded interpreter returns to whoever started it
    SPILL,  # the address of the outermost frame that has unwound so far
    REASON,  # why compiled or threaded code last stopped
    LAST_EXIT,  # the address of the side exit that was taken last, or 0
    CALLEE,  # the function that a shared call is meant for
    SERVED,  # set to 1 whenever Python is asked for a service
    NATIVE_COUNT,
    COMPILED_COUNT,
    NEXT_POLL,  # when to let Python run signal handlers and flush output
    NEXT_REVIEW,  # when to show Python the samples
    ASKED_AT,  # when native code last asked for a review
    SAMPLE_DUE,  # the COUNT, less COMPILED_COUNT, at which to take the next sample
    SAMPLED,  # the number of samples since the last review
    SAMPLES,  # the address of a ring of MAX_SAMPLES: a function, pc and frame size each
    ARGUMENTS,  # of a shared call, and its results: as many as do not fit registers
) = range(MACHINE_REGISTERS, MACHINE_REGISTERS + 44)

# The shared calling convention: (state, budget, position, three arguments) -> {budget, a result}.
ARGUMENT_REGISTERS = 3
MAX_SHARED_CELLS = 32
assert ARGUMENTS + MAX_SHARED_CELLS <= REGISTERS

# At TABLES: the address of the threaded interpreter, or 0 until it is started; the number of functions;
# and the address of the threaded code.
THREADED, FUNCTION_COUNT, SLOTS_AT = range(3)
# A row at FUNCTIONS. CODE is `jitvm_interpret` until the function is compiled.
CODE, ENTRY, FRAME_SIZE, SIGNATURE = range(4)
FUNCTION_ROW = 4

# The table at SERVICES: these three, the input instructions, then the program's imports.
POLL_SERVICE, DECODE_SERVICE, REVIEW_SERVICE = range(3)
INPUT_SERVICES = {op: n for n, op in enumerate(["read", "i32.read", "f64.read", "read.byte", "read.more"], 3)}
FIRST_IMPORT = 3 + len(INPUT_SERVICES)

# A side exit's description, in 32-bit words: how often it was taken, its Reason, the cost that its budget
# still owes, the cells that a call replaced and those that replace them, whether the function's caller can
# be returned to, then its innermost frame.
EXIT_TAKEN, EXIT_REASON, EXIT_OWED, EXIT_DROPS, EXIT_RESULTS, EXIT_RESUMES, EXIT_FRAME = range(7)
# A frame's description: its function (-1 if its record exists), pc, locals and cells; where they start in
# the function's `home`; its stack and base, as a cell of `home` plus a constant; and its caller's, or -1.
(
    FRAME_FUNCTION,
    FRAME_PC,
    FRAME_LOCALS,
    FRAME_CELLS,
    FRAME_HOME,
    FRAME_LEVEL,
    FRAME_SP,
    FRAME_SP_OFFSET,
    FRAME_BASE,
    FRAME_BASE_OFFSET,
    FRAME_CALLER,
) = range(11)
# The first cells of `home`.
HOME_POSITION, HOME_BUDGET, HOME_EXIT, HOME_FRAMES = range(4)

# Instructions between two samples, and between two looks at the clock: a fraction of a millisecond each.
SAMPLED_TICK, COMPILED_TICKS = 1 << 18, 4
TICK = SAMPLED_TICK * COMPILED_TICKS
# The GIL is kept this long, so that a short call never gives it up.
FIRST_TICK = 1 << 15
MAX_SAMPLES, SAMPLE_CELLS = 64, 3
# Going from compiled code to the threaded interpreter and back takes as long as interpreting this many.
COST_OF_CROSSING = 32
# Taking the GIL can mean waiting 5 ms for another thread, so it is done seldom.
POLL_NANOSECONDS = 50_000_000
# Returned in place of the budget by a function that has written its frames back.
UNWINDING = -(1 << 62)
SURELY_UNWINDING = UNWINDING // 2  # less a margin, it is still below this
ONE_FRAME = 1 << 32  # in a position
# What most native functions need at most, with all that is inlined into them.
SPARE_CELLS, SPARE_FRAMES = 32, 8
# C stack that is never used for calls: it holds two native frames and the Python behind a service.
C_STACK_RESERVE = 128 << 10
# In instructions. All of such a program is soon compiled, at any effort.
SMALL_PROGRAM = 1000


def signature(parameters: int, results: int) -> int:
    return parameters | results << 32


class Reason(IntEnum):
    """Why compiled code takes a side exit. From TRAP on, it is the reference interpreter that goes on."""

    OUTER = 0
    OVERFLOW = 1
    COLD = 2
    SHAPE = 3
    STRICT = 4
    TRAP = 5
    INTERPRETED = 6
    HOST = 7
    OUTPUT = 8
    BUDGET = 9
    LIMIT = 10

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self]

    @property
    def is_curable(self) -> bool:
        """Whether a speculation failed, which compiling again can correct."""
        return Reason.COLD <= self <= Reason.STRICT


_DESCRIPTIONS = {
    Reason.OUTER: "a jump out of the loop",
    Reason.OVERFLOW: "the rest of the code did not fit this region",
    Reason.COLD: "a path that had not run when this was compiled",
    Reason.SHAPE: "the stack or a local is not as the code assumed",
    Reason.STRICT: "a check that stands for several, or for an underflow",
    Reason.TRAP: "an instruction is about to trap",
    Reason.INTERPRETED: "an instruction that only the interpreter runs",
    Reason.HOST: "a host call or input was declined or raised",
    Reason.OUTPUT: "the output does not fit its buffer or limit",
    Reason.BUDGET: "fuel, time or a checked slice ran out",
    Reason.LIMIT: "close to the limit of a stack",
}


class Exit(NamedTuple):
    """A side exit, whose description is at `offset`. An interpreter may resume a little before `pc`."""

    offset: int
    pc: int
    reason: Reason
    culprit: int | None


class Recipe(NamedTuple):
    """What to compile, and what to assume. With the counts that were read, it gives the same code again."""

    pc: int
    function: int  # of the frame that was seen there
    whole: bool  # the function, to be called; otherwise code that takes over a frame at `pc`
    everything: bool = False  # take in the paths that never ran, too
    frame: int | None = None  # the size of the frame that is taken over, if that may be relied on
    distrusted: tuple[int, ...] = ()  # the entries of routines whose assumptions have failed
    exact_checks: bool = False  # no bounds check may be stricter than its trap


class TooLarge(Exception):
    """The graph would take too long to compile."""
