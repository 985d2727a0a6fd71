"""Interpreting a program up to a count or a place.

The count of instructions is the clock. Between moves the machine stands before an instruction that
costs something, so one count means one state.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from interp.backtrace import locate
from interp.errors import Halt, Interrupted, OutOfFuel, Timeout, Trap
from interp.host import cell_reader
from interp.interpreter import Stop
from interp.state import ALERT, COUNT, DEPTH, FOREVER, FUEL_END, SP
from jitvm.tiers.loans import forget_spans
from jitvm.vm import VM, machine_of, stand_at_start


class Stepper:
    """Runs main, or `call`: an exported function's name and its arguments."""

    def __init__(self, vm: VM, call: Sequence[Any] = ()) -> None:
        self.machine = machine = machine_of(vm)
        self.state = machine.state
        self.finished = False
        # Other VMs share the decoded instructions, and stops are written into them.
        self._steps = machine.interpreter.steps = machine.shared.steps.copy()
        function = vm.program.functions[stand_at_start(vm, call)]
        self._result_types = function.results if call else ()

    @property
    def results(self) -> tuple[Any, ...]:
        """What `call` returned, once it has."""
        first = self.state.cells[SP] - len(self._result_types)
        if self.depth or first < 0:
            return ()
        return cell_reader(self._result_types).unpack_from(self.state.stack, 8 * first)

    @property
    def count(self) -> int:
        return self.state.cells[COUNT]

    @property
    def depth(self) -> int:
        return self.state.cells[DEPTH]

    def check_limits(self) -> None:
        """Raises a Trap if the machine may not take another step."""
        cells = self.state.cells
        if cells[COUNT] >= cells[FUEL_END]:
            trap: Trap = OutOfFuel("out of fuel")
        elif not self.machine.must_stop():
            return
        else:
            trap = (
                Interrupted("interrupted") if cells[ALERT] else Timeout("timeout: the time limit was reached")
            )
        locate(trap, self.state)
        raise trap

    def run(self, budget: int, stops: Collection[int] = ()) -> None:
        """Run that many instructions, or until a pc in `stops`. Raises a located Trap."""
        plain = self.machine.shared.steps
        for pc in stops:
            # The interpreter stops before what it cannot afford, so a breakpoint needs no test of its own.
            op, operand, _, needs = plain[pc]
            self._steps[pc] = op, operand, FOREVER, needs
        try:
            self._interpret(budget)
        finally:
            for pc in stops:
                self._steps[pc] = plain[pc]
        if stops and not self.finished:
            self._interpret(0)  # the stop may lie inside a source instruction

    def _interpret(self, budget: int) -> None:
        end, stop = self.count + budget, Stop.SLOW
        try:
            while stop is Stop.SLOW:
                stop = self.machine.interpreter.run(max(0, end - self.count))
                if stop is Stop.SLOW and self.machine.must_stop():
                    end = self.count
        except Halt as halt:
            self.machine.exit_status, stop = halt.status, Stop.HALTED
        except Trap as trap:
            locate(trap, self.state)
            forget_spans()  # the debugger keeps the trap
            raise
        self.finished = stop is not Stop.BUDGET
