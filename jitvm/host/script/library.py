"""How a host function is declared, and those of the modules time, os and gc."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from interp.errors import Halt, OutOfFuel, Trap
from interp.state import FUEL_END
from jitvm.frontends.script.cells import CONSTANT_OBJECTS, CONSTANTS_END, number_text
from jitvm.frontends.script.interface import GC_MODES
from jitvm.host.script.values import Opaque, quoted

if TYPE_CHECKING:
    from jitvm.host.script.host import Host

PAUSE = 0.02  # seconds between looks at the clock, while waiting
FUEL_PER_SECOND = 1_000_000  # of sleep, so that fuel alone also bounds a run's time
LONGEST_FORMAT = 4096
KINDS = {"string": bytes, "number": float, "value": object}

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Service(NamedTuple):
    """`usage` is as in the manual: "fs.open(string[, string])". With no parameters, arguments are ignored."""

    usage: str
    kinds: list[type]
    required: int
    capability: str | None
    handler: Callable[..., Any]

    def call(self, host: Host, receiver: int, arguments: list[Any]) -> Any:
        name = self.usage.partition("(")[0]
        if self.capability:
            host.require(self.capability, name)
        kinds = self.kinds + self.kinds[-1:] * len(arguments) if "..." in self.usage else self.kinds
        if not kinds:
            arguments = []
        if not self.required <= len(arguments) <= len(kinds) or not all(map(isinstance, arguments, kinds)):
            raise Trap(f"bad argument: the call must be {self.usage}")
        return self.handler(host, *([Opaque(receiver)] if name.startswith("file.") else []), *arguments)


SERVICES: dict[str, Service] = {}


def service(usage: str, needs: str | None = None) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        name, _, parameters = usage.partition("(")
        kinds: list[type] = [KINDS[word] for word in re.findall(r"\w+", parameters)]
        required = len(re.findall(r"\w+", parameters.partition("[")[0]))
        SERVICES[name] = Service(usage, kinds, required, needs, handler)
        return handler

    return register


@service("may import()")
def may_import(host: Host) -> bool:
    return "files" in host.granted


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
    return host.environment.get(name, os.environb.get(name))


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


def _shell(host: Host, command: bytes, captured: bytearray | None = None) -> int:
    """Run a command, and return its status, or a signal's number negated. Its output is the script's."""
    import select
    import subprocess

    output = host.machine.output
    output.flush()
    try:
        child = subprocess.Popen(
            command, shell=True, stdout=subprocess.PIPE, bufsize=0, env={**os.environb, **host.environment}
        )
    except (OSError, ValueError) as error:
        raise Trap(f"bad argument: cannot run {quoted(command)}: {error}") from None
    with child:
        assert child.stdout
        try:
            while True:
                host.check_time()
                ended = child.poll() is not None
                if not select.select([child.stdout], [], [], 0 if ended and captured is None else PAUSE)[0]:
                    if ended and captured is None:
                        break  # what it left running in the background is not waited for
                elif not (data := child.stdout.read(1 << 16)):
                    break
                elif captured is None:
                    output.write(data)
                    output.flush()
                else:
                    captured += data
                    host.require_room(len(captured))
            while child.poll() is None:
                host.check_time()
                time.sleep(PAUSE / 20)
        finally:
            child.kill()
    return child.returncode


@service("os.run(string)", "shell")
def run(host: Host, command: bytes) -> int:
    return max(_shell(host, command), -1)


@service("os.exec(string)", "shell")
def capture(host: Host, command: bytes) -> bytearray:
    captured = bytearray()
    _shell(host, command, captured)
    return captured


@service("$>(string)", "shell")
def command_line(host: Host, command: bytes) -> int:
    status = _shell(host, command)
    return status if status >= 0 else 128 - status


class CollectorTimes:
    """In milliseconds."""

    def __init__(self) -> None:
        self.marking = self.sweeping = self.longest = 0.0
        self.start()

    def start(self) -> None:
        self._started = self._marked = time.perf_counter() * 1000

    def end_marking(self) -> None:
        self._marked = time.perf_counter() * 1000
        self.marking += self._marked - self._started

    def end(self) -> None:
        ended = time.perf_counter() * 1000
        self.sweeping += ended - self._marked
        self.longest = max(self.longest, ended - self._started)


def _mode(host: Host) -> str:
    return GC_MODES[host.get_state("mode") % len(GC_MODES)]


@service("gc.mode([string])")
def collector_mode(host: Host, mode: bytes | None = None) -> str:
    if mode is not None:
        if mode.decode(errors="replace") not in GC_MODES:
            raise Trap(f"bad argument: the modes are {', '.join(GC_MODES)}, and not {quoted(mode)}")
        host.set_state("mode", GC_MODES.index(mode.decode()))
        host.set_state("due", 0)
    return _mode(host)


@service("gc.threshold([number])")
def collector_threshold(host: Host, size: float | None = None) -> float:
    if size is not None:
        if not size >= 0:
            raise Trap(f"bad argument: a threshold cannot be {number_text(size)} bytes")
        host.set_state("threshold", int(min(size, 2**62)))
    return float(host.get_state("threshold"))


@service("gc.stats()")
def collector_stats(host: Host) -> dict[str, Any]:
    def state(name: str) -> float:
        return float(host.get_state(name))

    times, heap = host.times, host.heap
    constant_bytes, constant_objects = float(heap.word(CONSTANTS_END)), float(heap.word(CONSTANT_OBJECTS))
    past = constant_bytes if state("epoch") else 0.0
    return {
        "mode": _mode(host),
        "policy": "mark-sweep",
        "running": False,
        "bytes": constant_bytes + state("used") - max(0.0, state("limit") - state("top")),
        "next": max(state("threshold"), state("goal")),
        "threshold": state("threshold"),
        "objects": constant_objects + state("objects"),
        "gc_count": state("epoch"),
        "gc_bytes_before": past + state("before"),
        "gc_bytes_after": past + state("after"),
        "gc_bytes_freed_total": state("freed"),
        "gc_total_ms": times.marking + times.sweeping,
        "gc_max_pause_ms": times.longest,
        "gc_mark_ms": times.marking,
        "gc_intern_ms": 0.0,  # strings are not interned
        "gc_sweep_ms": times.sweeping,
    }
