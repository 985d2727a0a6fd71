"""The thread on which LLVM works while programs run. It exists only while there is work.

Only LLVM runs here, which needs no GIL. Translating does need it, so that is done by the program's own
thread: a program that calls Python would otherwise wait for the GIL on every call.
"""

from __future__ import annotations

import atexit
import threading
from collections import deque
from collections.abc import Callable

from interp import system
from interp.process import ignoring

# One job for LLVM to work on, and the next ready. What comes after is better chosen later.
DEPTH = 2


class Queue:
    """Where no thread can be had, whoever submits a job does it."""

    def __init__(self) -> None:
        self._closed = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._jobs: deque[Callable[[], None]] = deque()  # the first stays until it is done
        self._lock = threading.RLock()
        self._worker: threading.Thread | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def has_room(self) -> bool:
        return len(self._jobs) < DEPTH

    def submit(self, job: Callable[[], None]) -> None:
        with self._lock:
            if queued := not self._closed and bool(self._worker or self._hire()):
                self._jobs.append(job)
        if not queued:
            job()

    def wait(self) -> None:
        if worker := self._worker:
            worker.join()

    def close(self) -> None:
        """Drop what has not begun, and wait for what has: LLVM must not be at work when the process ends."""
        with self._lock:
            self._closed = True
        self.wait()

    def _hire(self) -> threading.Thread | None:
        worker = threading.Thread(target=self._work, name="jitvm compiler", daemon=True)
        with ignoring(RuntimeError):  # there are too many threads, or Python is shutting down
            worker.start()
            # Under gevent it is only a greenlet, which a running program would never give a turn.
            if worker.native_id != threading.get_native_id():
                self._worker = worker
        return self._worker

    def _work(self) -> None:
        while job := self._next():
            try:
                job()
            except BaseException as error:  # report it as any thread would, and go on with the rest
                where = type(error), error, error.__traceback__, threading.current_thread()
                threading.excepthook(threading.ExceptHookArgs(where))
            self._jobs.popleft()

    def _next(self) -> Callable[[], None] | None:
        with self._lock:
            if self._worker is not threading.current_thread():  # it was started, but not hired
                return None
            if self._closed or not self._jobs:
                self._jobs.clear()
                self._worker = None
            return self._jobs[0] if self._jobs else None


QUEUE = Queue()
atexit.register(QUEUE.close)
system.after_fork_in_child(QUEUE._start_afresh)
