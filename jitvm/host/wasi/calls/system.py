"""Arguments, the environment, clocks, random bytes and exit. There are no sockets or signals."""

from __future__ import annotations

import time
from typing import NoReturn

from interp.errors import Halt
from jitvm.host.wasi.abi import CLOCKS, I64, U32, U64, Errno
from jitvm.host.wasi.process import Process

_CLOCK_NAMES = ("time", "monotonic", "process_time", "thread_time")
_RANDOM_PIECE = 1 << 20


def args_sizes_get(process: Process, count_at: int, size_at: int) -> None:
    _store_sizes(process, process.arguments, count_at, size_at)


def args_get(process: Process, pointers_at: int, text_at: int) -> None:
    _store_strings(process, process.arguments, pointers_at, text_at)


def environ_sizes_get(process: Process, count_at: int, size_at: int) -> None:
    _store_sizes(process, process.environment, count_at, size_at)


def environ_get(process: Process, pointers_at: int, text_at: int) -> None:
    _store_strings(process, process.environment, pointers_at, text_at)


def _store_sizes(process: Process, strings: list[bytes], count_at: int, size_at: int) -> None:
    process.memory.store(U32, count_at, len(strings))
    process.memory.store(U32, size_at, sum(len(string) + 1 for string in strings))


def _store_strings(process: Process, strings: list[bytes], pointers_at: int, text_at: int) -> None:
    for n, string in enumerate(strings):
        process.memory.span(text_at, len(string) + 1)[:] = string + b"\0"
        process.memory.store(U32, pointers_at + 4 * n, text_at & 0xFFFFFFFF)
        text_at += len(string) + 1


def clock_res_get(process: Process, clock: int, result_at: int) -> None:
    if clock not in CLOCKS:
        raise Errno("EINVAL")
    seconds = time.get_clock_info(_CLOCK_NAMES[clock]).resolution  # type: ignore[arg-type]
    process.memory.store(U64, result_at, max(1, round(seconds * 1e9)))


def clock_time_get(process: Process, clock: int, precision: I64, result_at: int) -> None:
    if clock not in CLOCKS:
        raise Errno("EINVAL")
    U64.pack_into(process.memory.span(result_at, 8), 0, process.clock(clock))


def random_get(process: Process, buffer_at: int, length: int) -> None:
    buffer = process.memory.buffer(buffer_at, length)
    for start in range(0, len(buffer), _RANDOM_PIECE):
        if start:
            process.check_limits()
        piece = buffer[start : start + _RANDOM_PIECE]
        piece[:] = process.random(len(piece))


def sched_yield(process: Process) -> None:
    """There is no other thread of the program to yield to."""


def proc_exit(process: Process, status: int) -> NoReturn:
    raise Halt(status)


def proc_raise(process: Process, signal: int) -> None:
    raise Errno("ENOSYS")


def sock_accept(process: Process, fd: int, flags: int, result_at: int) -> None:
    _no_socket(process, fd)


def sock_recv(
    process: Process, fd: int, buffers_at: int, count: int, flags: int, result_at: int, flags_at: int
) -> None:
    _no_socket(process, fd)


def sock_send(process: Process, fd: int, buffers_at: int, count: int, flags: int, result_at: int) -> None:
    _no_socket(process, fd)


def sock_shutdown(process: Process, fd: int, how: int) -> None:
    _no_socket(process, fd)


def _no_socket(process: Process, fd: int) -> NoReturn:
    process.descriptor(fd)
    raise Errno("ENOTSOCK")
