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

# One job for LLVM to work on, and the next ready. What comes after is better chosen later.
DEPTH = 2


class Queue:
    def __init__(self) -> None:
        self._jobs: deque[Callable[[], None]] = deque()  # the first stays until it is done
        self._closed = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        """A forked child has the jobs but not the thread. The next `has_room` starts one."""
        self._lock = threading.RLock()
        self._worker: threading.Thread | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def has_room(self) -> bool:
        self._wake()
        return len(self._jobs) < DEPTH

    def submit(self, job: Callable[[], None]) -> None:
        """The job must raise nothing, and must bear being run again in a forked child."""
        self._jobs.append(job)
        self._wake()

    def wait(self) -> None:
        self._wake()
        if worker := self._worker:
            worker.join()

    def close(self) -> None:
        """Drop what has not begun, and wait for what has: LLVM must not be at work when the process ends."""
        self._closed = True
        self.wait()

    def _wake(self) -> None:
        with self._lock:
            if self._closed or not self._jobs or (self._worker and self._worker.is_alive()):
                return
            worker = threading.Thread(target=self._work, name="jitvm compiler", daemon=True)
            try:
                worker.start()
                self._worker = worker
                return
            except RuntimeError:  # no thread can be had, or Python is shutting down
                jobs, self._jobs = self._jobs, deque()
        for job in jobs:
            job()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._closed or not self._jobs or self._worker is not threading.current_thread():
                    self._worker = None if self._worker is threading.current_thread() else self._worker
                    return
            self._jobs[0]()
            self._jobs.popleft()


QUEUE = Queue()
atexit.register(QUEUE.close)
system.after_fork_in_child(QUEUE._start_afresh)
