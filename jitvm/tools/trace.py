"""A run, a step at a time: an instruction, or a line of a script."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from interp.errors import printable
from interp.program import Variable
from interp.state import SP
from jitvm.tools.outline import Outline
from jitvm.tools.peaks import Peaks
from jitvm.tools.stepper import Stepper
from jitvm.tools.variables import Frame, Variables
from jitvm.vm import VM

SHOWN_CELLS = 8


class Step(NamedTuple):
    """What one step left behind."""

    pc: int
    cells_below: int
    stack: list[str]  # its top
    changes: list[tuple[str, str]]  # variables with new values; after a call, the parameters


class _Snapshot(NamedTuple):
    frame: Frame | None
    locals: dict[int, int]
    globals: dict[int, int]


class Tracer:
    """Iterating runs the program. A step's output is sent after the step has been given."""

    def __init__(
        self, vm: VM, fuel: int | None = None, timeout: float | None = None, call: Sequence[Any] = ()
    ) -> None:
        self.outline = Outline(vm.program)
        self.peaks = Peaks(0, 1)
        self._variables = Variables(vm, self.outline)
        self._stepper = Stepper(vm, call)
        self._stepper.machine.allow(fuel, timeout)

    def __iter__(self) -> Iterator[Step]:
        stepper = self._stepper
        try:
            stepper.run(0)
            before = self._snapshot()
            while not stepper.finished:
                pc = stepper.state.pc
                self._step()
                after = self._snapshot()
                if not self.outline.is_support(pc):
                    stack = (0, []) if self.outline.by_line else self._variables.stack(SHOWN_CELLS)
                    yield Step(pc, *stack, list(self._changes(before, after)))
                stepper.machine.output.flush()
                before = after
        finally:
            stepper.machine.output.flush()

    def _step(self) -> None:
        """Also ends at a return into the middle of a script's line, so that the rest is told as that line."""
        stepper, outline = self._stepper, self.outline
        depth = stepper.depth
        while True:
            stepper.check_limits()
            stepper.run(1)
            self.peaks = self.peaks._replace(stack=max(self.peaks.stack, stepper.state.cells[SP]))
            if stepper.finished:
                return
            pc = stepper.state.pc
            if pc in outline.steps or (stepper.depth < depth and not outline.is_support(pc)):
                self.peaks = self.peaks._replace(call_depth=max(self.peaks.call_depth, stepper.depth))
                return

    def _snapshot(self) -> _Snapshot:
        variables = self._variables
        frame = next(variables.frames(), None)
        cells = (
            {index: variables.local_cell(frame, index) for index in variables.locals(frame)} if frame else {}
        )
        return _Snapshot(frame, cells, {index: variables.global_cell(index) for index in variables.globals})

    def _changes(self, before: _Snapshot, after: _Snapshot) -> Iterator[tuple[str, str]]:
        def change(variable: Variable, cell: int) -> tuple[str, str]:
            return printable(variable.name), self._variables.show(cell, variable.type)

        if before.frame and after.frame and after.frame.fp >= before.frame.fp:
            function = self.outline.program.functions[after.frame.function]
            is_call = after.frame.fp > before.frame.fp
            for index, cell in after.locals.items():
                if index < function.arity if is_call else cell != before.locals.get(index):
                    yield change(function.locals[index], cell)
        for index, cell in after.globals.items():
            if cell != before.globals[index]:
                yield change(self._variables.globals[index], cell)
