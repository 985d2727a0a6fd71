"""Running one program on both tiers, for `jitvm bench`."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Callable
from typing import Any, NamedTuple

from interp.errors import OutOfFuel, Timeout, Trap
from interp.program import Program
from interp.state import SP
from jitvm.result import Stats
from jitvm.vm import VM, machine_of

# Makes a VM for one of the runs, given that run's name and options.
Starter = Callable[..., VM]


class Run(NamedTuple):
    """`stopped` says that time or fuel ended it. `state` is what the two tiers must agree on."""

    stats: Stats
    stopped: bool
    trap: Trap | None
    state: dict[str, Any]

    @property
    def seconds(self) -> float:
        return max(self.stats.run_seconds, 1e-9)

    @property
    def rate(self) -> float:
        return self.stats.instructions / self.seconds


class Comparison(NamedTuple):
    """`differences` names the parts of the state that differ where the interpreter ended."""

    interpreted: Run
    compiled: Run
    differences: list[str]
    lacked_input: bool = False

    @property
    def fault(self) -> Trap | None:
        """The trap that ended the program, unless it was the end of its time or fuel."""
        return None if self.compiled.stopped else self.compiled.trap

    @property
    def estimated(self) -> bool:
        return (
            self.interpreted.stopped
            and self.interpreted.stats.instructions != self.compiled.stats.instructions
        )

    @property
    def interpreter_seconds(self) -> float:
        """For as many instructions as the JIT ran."""
        if not self.estimated:
            return self.interpreted.seconds
        return self.compiled.stats.instructions / max(1.0, self.interpreted.rate)

    @property
    def speedup(self) -> float:
        return self.interpreter_seconds / self.compiled.seconds

    @property
    def speedup_with_compiling(self) -> float:
        return self.interpreter_seconds / (self.compiled.seconds + self.compiled.stats.compile_seconds)


class _Digest(io.RawIOBase):
    """Output that is compared, and neither shown nor kept."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()

    def write(self, data: Any) -> int:
        self.hash.update(data)
        return len(data)


def compare_tiers(program: Program, start: Starter, interpreter_seconds: float) -> Comparison:
    """If the interpreter needs longer than it is given, the tiers are compared as far as it got."""
    interpreted = _measure(program, start, "interpreting", jit=False, timeout=interpreter_seconds)
    compiled = same_stretch = _measure(program, start, "running with the JIT", jit=True)
    if interpreted.stopped or isinstance(compiled.trap, Timeout):
        fuel = interpreted.stats.instructions if interpreted.stopped else None
        same_stretch = _measure(program, start, "comparing", jit=True, fuel=fuel, timeout=None)
    differences = [part for part, value in interpreted.state.items() if same_stretch.state[part] != value]
    return Comparison(interpreted, compiled if interpreted.stopped else same_stretch, differences)


def _measure(program: Program, start: Starter, activity: str, **options: Any) -> Run:
    output = _Digest()
    # A copy has no profile and no compiled code from the run before.
    vm = start(program.replace(), activity, output=output, cache=False, **options)
    trap = _trap_of(vm.run)
    if isinstance(trap, Timeout):
        # Time can end between the parts of a source instruction, and fuel cannot: finish that one.
        ending = _trap_of(lambda: vm.resume(fuel=0, timeout=float("inf")))
        trap = trap if isinstance(ending, OutOfFuel) else ending
    stopped = isinstance(trap, OutOfFuel | Timeout)
    outcome = "stopped" if stopped else str(trap) if trap else machine_of(vm).exit_status
    return Run(vm.stats, stopped, trap, {"ending": outcome, "output": output.hash.digest(), **_state(vm)})


def _trap_of(action: Callable[[], object]) -> Trap | None:
    try:
        action()
    except Trap as trap:
        return trap
    return None


def _state(vm: VM) -> dict[str, Any]:
    state = machine_of(vm).state
    return {
        "instruction count": vm.stats.instructions,
        "stack": hashlib.sha256(state.stack[: state.cells[SP]]).digest(),
        "globals": state.cells[state.globals_at :].tobytes(),
        "memory": [hashlib.sha256(state.memory(index)).digest() for index in range(len(state.memories))],
    }
