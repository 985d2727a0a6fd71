"""The module time, and the part of os that is not the shell."""

from __future__ import annotations

import math
import os
import time

from interp.errors import Halt, OutOfFuel, Trap
from interp.state import FUEL_END
from jitvm.frontends.script.cells import number_text
from jitvm.host.library.host import PAUSE, Host
from jitvm.host.library.services import service

FUEL_PER_SECOND = 1_000_000  # of sleep, so that fuel alone also bounds a run's time
LONGEST_FORMAT = 4096


@service("may import()")
def may_import(host: Host) -> bool:
    return "files" in host.granted


@service("number(string)")
def nearest_number(host: Host, numeral: bytes) -> float | None:
    """For a numeral that the runtime has checked, and cannot round exactly by itself."""
    try:
        return float(numeral)
    except ValueError:
        return None


@service("time.now()")
def now(host: Host) -> float:
    return time.time()


@service("time.steady()")
def steady(host: Host) -> float:
    return time.monotonic()


@service("time.clock()")
def clock(host: Host) -> int:
    return int(time.time())


@service("time.sleep(number)")
def sleep(host: Host, seconds: float) -> None:
    if not seconds >= 0:
        raise Trap(f"bad argument: cannot sleep for {number_text(seconds)} seconds")
    if host.fuel is not None:
        stretch = host.machine.state.cells[FUEL_END]
        total = host.slept.get(stretch, 0.0) + seconds
        if total * FUEL_PER_SECOND > host.fuel:
            raise OutOfFuel(
                f"out of fuel: a run may sleep one second for each {FUEL_PER_SECOND:,} of its fuel"
            )
        host.slept = {stretch: total}
    host.machine.output.flush()
    host.waking = {seconds: host.waking.get(seconds, time.monotonic() + seconds)}
    while (left := host.waking[seconds] - time.monotonic()) > 0:
        host.check_time()
        time.sleep(min(left, PAUSE))
    host.waking = {}


@service("time.fmt(number[, string])")
def format_time(host: Host, seconds: float, layout: bytes = b"%Y-%m-%d %H:%M:%S") -> bytes:
    if len(layout) > LONGEST_FORMAT or b"\0" in layout:
        raise Trap(f"bad argument: a time's format has at most {LONGEST_FORMAT:,} bytes, none of them zero")
    try:
        return os.fsencode(time.strftime(os.fsdecode(layout), time.localtime(int(seconds))))
    except (OverflowError, ValueError, OSError):
        raise Trap(f"bad argument: cannot format the time {number_text(seconds)}") from None


@service("argv()")
def arguments(host: Host) -> list[bytes]:
    return [os.fsencode(argument) for argument in host.argv]


@service("os.getenv(string)", "environment")
def get_variable(host: Host, name: bytes) -> bytes | None:
    inherited = os.environ.get(os.fsdecode(name))
    return host.environment.get(name, None if inherited is None else os.fsencode(inherited))


@service("os.setenv(string, string)", "environment")
def set_variable(host: Host, name: bytes, value: bytes) -> bool:
    if not name or b"=" in name or b"\0" in name + value:
        return False
    host.require_room(sum(len(key) + len(held) for key, held in host.environment.items()) + len(value))
    host.environment[name] = value
    return True


@service("os.exit([number])")
def exit_(host: Host, status: float = 0.0) -> None:
    if not math.isfinite(status):
        raise Trap(f"bad argument: {number_text(status)} is not an exit status")
    host.exit_status = int(status) & 0xFF
    raise Halt(host.exit_status)
