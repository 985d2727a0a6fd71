"""Being a guest in a process that has signal handlers, threads, forks and a floating-point mode."""

from __future__ import annotations

import struct
import sys
import time
from _thread import get_ident
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from types import FrameType
from typing import Any

from interp import system

# The smallest subnormal. Three quarters of it exceed a quarter of it only when rounding to nearest,
# with no flushing to zero: a test that is cheap enough for every call.
TINIEST: float = struct.unpack("<d", struct.pack("<q", 1))[0]
# A fork waits this many seconds at most for another thread's import, which may be waiting for it in turn.
IMPORT_PATIENCE = 10.0


class DefaultFloatMode:
    """Within `with`, this thread's floats follow IEEE 754's defaults, whatever another library has set."""

    __slots__ = ("restore",)

    def __init__(self) -> None:
        self.restore: Callable[[], object] | None = None

    def set_aside(self) -> None:
        """Call this again after any code that may have changed the mode."""
        if not TINIEST * 0.75 > TINIEST * 0.25:
            self.restore = system.reset_float_mode()

    __enter__ = set_aside

    def __exit__(self, *_: object) -> None:
        if restore := self.restore:
            self.restore = None
            restore()


def from_signal_handler(error: BaseException) -> bool:
    """Whether a signal handler raised this. If so it is the host's, however much it looks like a failure."""
    import signal

    handlers = {_code_of(signal.getsignal(number)) for number in signal.valid_signals()}
    entry, interrupted = error.__traceback__, None
    while entry:
        frame = entry.tb_frame
        # A handler may have replaced itself by now, but it was given the frame that it interrupted.
        if interrupted and (frame.f_code in handlers or _was_given(frame, interrupted)):
            return True
        entry, interrupted = entry.tb_next, frame
    return False


def _code_of(handler: Any) -> object:
    while isinstance(handler, partial):
        handler = handler.func
    return getattr(handler, "__code__", None) or getattr(type(handler).__call__, "__code__", None)


def _was_given(frame: FrameType, argument: object) -> bool:
    return any(
        value is argument or (type(value) is tuple and any(item is argument for item in value))
        for value in frame.f_locals.values()
    )


@contextmanager
def ignoring(*kinds: type[Exception]) -> Iterator[None]:
    """Like `contextlib.suppress`, but what a signal handler raises gets through."""
    try:
        yield
    except kinds as error:
        if from_signal_handler(error):
            raise


# Each gives a lock that a fork must hold, or None while there is no such lock yet. They are taken in order.
FORK_LOCKS: list[Callable[[], Any]] = []
_held: dict[int, list[Any]] = {}  # by the thread that forks


def _before_fork() -> None:
    """Wait until no other thread is in the middle of something that the child would wait for for ever."""
    held = _held[get_ident()] = []
    deadline = time.monotonic() + IMPORT_PATIENCE
    while True:
        for lock in filter(None, (find() for find in FORK_LOCKS)):
            lock.acquire()
            held.append(lock)
        here = sys._getframe()
        others = [frame for frame in sys._current_frames().values() if frame is not here]
        del here
        if not any(map(_is_loading, others)) or time.monotonic() > deadline:
            return
        while held:
            held.pop().release()
        time.sleep(0.002)


def _after_fork() -> None:
    held = _held.pop(get_ident(), [])
    while held:
        held.pop().release()


def _is_loading(frame: FrameType | None) -> bool:
    """Whether a thread is importing jitvm or a module that it needs, or filling one of its cached properties.

    Python holds a lock meanwhile, which it does not free in a child.
    """
    importing = caching = ours = False
    while frame:
        importing |= frame.f_code.co_filename.startswith("<frozen importlib")
        caching |= frame.f_code is cached_property.__get__.__code__
        if str(frame.f_globals.get("__name__")).partition(".")[0] in ("interp", "jitvm"):
            if importing or frame.f_code.co_name == "<module>":
                return True
            ours = True
        frame = frame.f_back
    return ours and caching and sys.version_info < (3, 12)  # later ones cache without a lock


system.around_fork(_before_fork, _after_fork)
