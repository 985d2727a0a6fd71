"""A stopped interpreter's frames, variables and stack, as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from interp.errors import printable
from interp.host import from_cell
from interp.instructions import ELEMENTS, Type
from interp.program import Variable
from interp.state import BASE, FUNCTION, LOCAL, PC, SP
from jitvm.tools.outline import Outline
from jitvm.vm import VM, machine_of

# A cell has no type. In a program that uses floats, one that reads as a float in this range is shown so:
# as an integer it would have 19 digits.
PLAUSIBLE_FLOATS = 1e-30, 1e30
SHOWN_ELEMENTS = 16
_FORMATS = dict(zip(ELEMENTS, "dfqQiIhHbB", strict=True))


class Frame(NamedTuple):
    fp: int
    function: int
    pc: int  # for a caller, that of its call
    base: int


class Variables:
    def __init__(self, vm: VM, outline: Outline) -> None:
        self._vm, self._outline = vm, outline
        self._program, self._state = vm.program, machine_of(vm).state
        self._has_floats = any(instruction.op.startswith(("f64.", "f32.")) for instruction in outline.code)
        self.globals = self._named(vm.program.globals)

    def _named(self, variables: tuple[Variable, ...]) -> dict[int, Variable]:
        """Leaves out the variables that a script's compiler made up."""
        return {
            index: variable
            for index, variable in enumerate(variables)
            if not (self._outline.by_line and _is_made_up(variable.name))
        }

    def locals(self, frame: Frame) -> dict[int, Variable]:
        return self._named(self._program.functions[frame.function].locals)

    def arrays(self, frame: Frame) -> dict[str, str]:
        """The frame's array parameters, each with its first elements."""
        shown = {}
        for name, element, _, memory in self._program.functions[frame.function].arrays:
            with self._state.memory(memory).cast(_FORMATS[element]) as items:  # type: ignore[call-overload]
                first = [*map(repr, items[:SHOWN_ELEMENTS]), *["..."] * (len(items) > SHOWN_ELEMENTS)]
                shown[name] = f"{element}[{len(items)}] [{', '.join(first)}]"
        return shown

    def frames(self) -> Iterator[Frame]:
        """The user's own frames, innermost first."""
        records = self._state.frames
        for number, fp in enumerate(self._state.records()):
            pc = records[fp + PC] - bool(number)
            if not self._outline.is_support(pc):
                yield Frame(fp, records[fp + FUNCTION], pc, records[fp + BASE])

    def local_cell(self, frame: Frame, index: int) -> int:
        return self._state.frames[frame.fp + LOCAL - index]

    def global_cell(self, index: int) -> int:
        return self._state.cells[self._state.globals_at + index]

    def is_stale(self, frame: Frame, index: int) -> bool:
        """A script's local that will not be read is not set yet, or may hold what has been collected."""
        return self._outline.by_line and not self._program.flow.live(frame.pc) >> index & 1

    def show(self, cell: int, kind: Type = "i64") -> str:
        if self._outline.by_line:
            from jitvm.script import describe_cell

            return printable(describe_cell(self._vm, cell))
        low, high = PLAUSIBLE_FLOATS
        if kind == "f32":
            return f"{from_cell(cell, kind):.9g}"
        if kind == "f64" or (self._has_floats and low < abs(from_cell(cell, "f64")) < high):
            return repr(from_cell(cell, "f64"))
        return str(cell)

    def stack(self, most: int, base: int = 0) -> tuple[int, list[str]]:
        """The top cells above `base`, and before them the number that were left out."""
        top = self._state.cells[SP]
        first = max(base, top - most)
        return first - base, [self.show(cell) for cell in self._state.stack[first:top]]


def _is_made_up(name: str) -> bool:
    return (
        name.startswith("$") or "<" in name or name.rstrip("0123456789") in ("_", "_r", "_this", "_deferred")
    )
