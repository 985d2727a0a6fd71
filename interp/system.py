"""All that differs between operating systems. Linux and macOS have the whole of it; Windows has what
interpreting needs. `ctypes` is imported only where it is used, since a small program needs none of it.
"""

from __future__ import annotations

import mmap
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

WINDOWS = sys.platform == "win32"
MACOS = sys.platform == "darwin"
HUGE_PAGE = 2 << 20


class Unavailable(OSError):
    """Native code cannot be had, here or just now. The message says why."""


def require_native_support() -> None:
    if WINDOWS:
        raise Unavailable("jitvm does not compile on Windows; it does under WSL")
    if sys.maxsize < 1 << 32:
        raise Unavailable("jitvm compiles only in a 64-bit Python")


# The C library.


@cache
def c_library() -> Any:
    """The C and mathematics libraries, through a handle whose prototypes no other package can change."""
    import ctypes

    return ctypes.CDLL("ucrtbase" if WINDOWS else None)


def math_function(name: str) -> Any:
    """A function of libm, which a statically linked Python may not have loaded. Raises OSError."""
    import ctypes

    if function := getattr(c_library(), name, None):
        return function
    from ctypes.util import find_library

    if (path := find_library("m")) and (function := getattr(ctypes.CDLL(path), name, None)):
        return function
    raise OSError(f"the C library has no {name}")


def monotonic_clock() -> int:
    """The number for which C's `clock_gettime` tells the same time as `time.monotonic_ns`."""
    # On macOS Python reads mach_absolute_time, which unlike CLOCK_MONOTONIC stands still during sleep.
    number: int | None = getattr(time, "CLOCK_UPTIME_RAW" if MACOS else "CLOCK_MONOTONIC", None)
    if number is None:
        raise Unavailable("this system has no monotonic clock that C can read")
    return number


def reset_float_mode() -> Callable[[], object]:
    """Make this thread round to nearest and keep subnormals. Returns what puts its old mode back."""
    import ctypes

    if WINDOWS:
        control, rounding_and_subnormals = c_library()._controlfp, 0x03000300  # _MCW_RC | _MCW_DN
        old = control(0, 0)
        control(0, rounding_and_subnormals)
        return partial(control, old, rounding_and_subnormals)
    saved, set_mode = (ctypes.c_int64 * 16)(), math_function("fesetenv")  # room for any fenv_t
    math_function("fegetenv")(saved)
    # FE_DFL_ENV is the address of a variable in macOS and the BSDs, and -1 in glibc and musl.
    variables = (getattr(c_library(), name, None) for name in ("_FE_DFL_ENV", "__fe_dfl_env"))
    set_mode(next(filter(None, variables), ctypes.c_void_p(-1)))
    return partial(set_mode, saved)


# Memory.


def _no_reserve() -> int:
    """MAP_NORESERVE, which `mmap` names from Python 3.13. Only Linux counts untouched pages without it."""
    if WINDOWS or sys.platform != "linux":
        return 0
    known = os.uname().machine.startswith(("x86", "i686", "aarch64", "arm", "riscv", "s390", "loongarch"))
    return getattr(mmap, "MAP_NORESERVE", 0x4000 if known else 0)


_NO_RESERVE = _no_reserve()


def map_zeros(size: int) -> mmap.mmap:
    """Private pages that cost nothing until they are touched. Raises OSError."""
    if WINDOWS:
        return mmap.mmap(-1, size)
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | _NO_RESERVE)


def prefer_huge_pages(view: memoryview) -> None:
    """They save faults and TLB misses. A small program never reaches them. Raises OSError."""
    if isinstance(view.obj, mmap.mmap) and len(view) > 2 * HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        view.obj.madvise(mmap.MADV_HUGEPAGE, HUGE_PAGE)


def has_room(size: int) -> bool:
    """Whether the process may map this many more bytes."""
    try:
        map_zeros(size).close()
    except (OSError, OverflowError, MemoryError) as error:
        if isinstance(error, TimeoutError):
            raise  # not the system's refusal, but a signal handler's alarm
        return False
    return True


# Threads and processes.


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def around_fork(before: Callable[[], object], after: Callable[[], object]) -> None:
    """`after` runs in both processes."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def after_fork_in_child(action: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def stack_bounds() -> tuple[int, int]:
    """The lowest address of this thread's C stack, and its size."""
    import ctypes

    require_native_support()
    c = c_library()
    c.pthread_self.restype = ctypes.c_void_p
    thread = ctypes.c_void_p(c.pthread_self())
    if hasattr(c, "pthread_get_stackaddr_np"):  # macOS, which gives the highest address
        c.pthread_get_stackaddr_np.restype = c.pthread_get_stacksize_np.restype = ctypes.c_size_t
        length = c.pthread_get_stacksize_np(thread)
        return c.pthread_get_stackaddr_np(thread) - length, length
    attributes, lowest, size = _thread_attributes(), ctypes.c_size_t(), ctypes.c_size_t()
    if not hasattr(c, "pthread_getattr_np") or c.pthread_getattr_np(thread, attributes):
        raise Unavailable("cannot find the bounds of this thread's stack")
    c.pthread_attr_getstack(attributes, ctypes.byref(lowest), ctypes.byref(size))
    c.pthread_attr_destroy(attributes)
    return lowest.value, size.value


def run_on_c_thread(start: Any, argument: int, stack_size: int) -> bool:
    """Call a C function on a new thread, and wait for it. Returns whether the thread could be had."""
    import ctypes

    c, attributes, thread = c_library(), _thread_attributes(), ctypes.c_void_p()
    c.pthread_attr_init(attributes)
    c.pthread_attr_setstacksize(attributes, ctypes.c_size_t(stack_size))
    failure = 0
    try:
        failure = c.pthread_create(ctypes.byref(thread), attributes, start, ctypes.c_void_p(argument))
    finally:  # even after Ctrl-C
        if thread and not failure:
            c.pthread_join(thread, None)
        c.pthread_attr_destroy(attributes)
    return not failure


def _thread_attributes() -> Any:
    import ctypes

    return (ctypes.c_int64 * 32)()  # room for any pthread_attr_t


def end_process_tree(pid: int) -> None:
    """Kill a child that leads a session of its own, and all that it has started."""
    if WINDOWS:
        import subprocess

        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):  # they have all ended; macOS says the second
            os.killpg(pid, 9)


# Files.


def wait_for(descriptor: int, seconds: float | None, writing: bool = False) -> bool:
    """Wait until reading, or writing, would not block. Returns False if the time ran out first."""
    import select

    if hasattr(select, "poll"):  # `select` cannot watch a descriptor above 1,023
        poller = select.poll()
        poller.register(descriptor, select.POLLOUT if writing else select.POLLIN)
        return bool(poller.poll(None if seconds is None else 1000 * seconds))
    if WINDOWS and not writing:
        with suppress(OSError):  # no pipe, but perhaps a socket
            return _pipe_is_ready(descriptor, seconds)
    watched = ([], [descriptor]) if writing else ([descriptor], [])
    return any(select.select(*watched, [], seconds))


def _pipe_is_ready(descriptor: int, seconds: float | None) -> bool:
    """Windows cannot wait for a pipe, only look into it."""
    handle, started = import_module("msvcrt").get_osfhandle(descriptor), time.monotonic()
    with suppress(BrokenPipeError):  # its end is ready to be read
        while not import_module("_winapi").PeekNamedPipe(handle)[0]:
            if seconds is not None and time.monotonic() - started >= seconds:
                return False
            time.sleep(0.001)
    return True


def is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to a file or folder. On Windows, `stat` cannot tell."""
    return hasattr(os, "geteuid") and status.st_uid == os.geteuid() and not status.st_mode & 0o022


def package_text(module: str, name: str) -> str:
    """A data file that lies beside a loaded module, whether in a folder or in a zip archive."""
    spec: Any = sys.modules[module].__spec__
    data: bytes = spec.loader.get_data(os.path.join(os.path.dirname(spec.origin), name))
    return data.decode().replace("\r\n", "\n")
