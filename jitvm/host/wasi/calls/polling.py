"""Sleeping, and waiting for descriptors."""

from __future__ import annotations

import os
import time
from typing import NamedTuple

from jitvm.host.wasi import abi
from jitvm.host.wasi.abi import CLOCKS, EVENT, U32, Errno, Right, Snapshot
from jitvm.host.wasi.descriptors import Descriptor, File, InputStream
from jitvm.host.wasi.process import Process, in_host

MAX_SUBSCRIPTIONS = 4096
CLOCK, READ, WRITE = range(3)
ABSOLUTE = 1
HANGUP = 1


class _Subscription(NamedTuple):
    """It is met at the monotonic time `due`, or when the host's `fd` is ready."""

    user_data: int
    kind: int
    due: int | None = 0
    fd: int | None = None
    descriptor: Descriptor | None = None
    error: int = 0


def poll_oneoff(
    process: Process, subscriptions_at: int, events_at: int, count: int, result_at: int, *, snapshot: Snapshot
) -> None:
    if not 0 < count <= MAX_SUBSCRIPTIONS:
        raise Errno("EINVAL")
    size, memory = snapshot.subscription.size, process.memory
    records = bytes(memory.span(subscriptions_at, count * size))
    events, result = memory.span(events_at, count * EVENT.size), memory.span(result_at, 4)
    started = process.start_of(records)
    wanted = [
        _read(process, records[at : at + size], snapshot, started) for at in range(0, len(records), size)
    ]
    ready = process.wait(
        {each.fd: each.kind == WRITE for each in wanted if each.fd is not None},
        min((each.due for each in wanted if each.due is not None), default=None),
    )
    now = time.monotonic_ns()
    met = [each for each in wanted if each.fd in ready or (each.due is not None and each.due <= now)]
    for n, each in enumerate(met):
        EVENT.pack_into(events, n * EVENT.size, each.user_data, each.error, each.kind, *_available(each))
    U32.pack_into(result, 0, len(met))


def _read(process: Process, record: bytes, snapshot: Snapshot, started: int) -> _Subscription:
    user_data, kind, clock, timeout, flags = snapshot.subscription.unpack(record)
    try:
        if kind == CLOCK and clock in CLOCKS:
            origin = time.monotonic_ns() - CLOCKS[clock]() if flags & ABSOLUTE else started
            return _Subscription(user_data, kind, origin + timeout)
        if kind not in (READ, WRITE):
            raise Errno("EINVAL")
        (fd,) = U32.unpack_from(record, abi.SUBSCRIBED_FD_AT)
        descriptor = process.descriptor(fd, Right.READ if kind == READ else Right.WRITE)
    except Errno as error:
        return _Subscription(user_data, kind, error=error.number)
    host_fd = in_host(descriptor.waits_on)
    return _Subscription(user_data, kind, 0 if host_fd is None else None, host_fd, descriptor)


def _available(met: _Subscription) -> tuple[int, int]:
    """How many bytes a read would find, as far as is known, and the event's flags."""
    descriptor = met.descriptor
    if isinstance(descriptor, InputStream):
        pending = in_host(descriptor.input.fill)
        return pending, 0 if pending else HANGUP
    if isinstance(descriptor, File) and descriptor.type == abi.REGULAR_FILE and met.kind == READ:
        return max(0, os.fstat(descriptor.fd).st_size - os.lseek(descriptor.fd, 0, os.SEEK_CUR)), 0
    return int(descriptor is not None), 0
