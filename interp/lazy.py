"""A program whose code is made a section at a time, when something first needs it.

Most of a large program never runs. Each section has a range of instruction indices from the start,
wide enough for its code. What the code leaves of the range is a gap, which nothing reaches.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, overload

from interp.flow import Flow, jump_targets
from interp.instructions import JUMPS
from interp.parts import Function, Instruction, Parts, Place, Row
from interp.program import Program
from interp.verifier import check_sizes

MAX_INDICES = 1 << 28  # instructions and gaps
GAP = Instruction("trap", "a gap between sections was reached", 0)
_new = tuple.__new__  # a third of the time of a named tuple's own constructor


class LazyCode(Sequence[Instruction]):
    """Section n lies from `bounds[n]` up to `bounds[n + 1]`, and `lower(n)` makes its rows.

    A row ends with its line, and becomes an Instruction only when it is asked for as one. Plain tuples
    take a third of the time and memory, and the cycle collector soon forgets them.

    Two threads may lower one section at once, so `lower` must give the same code each time. It must
    not hold the Program, whose VMs' shared data would then keep it alive.
    """

    def __init__(self, bounds: Sequence[int], lower: Callable[[int], Iterable[Row]]) -> None:
        self.bounds = bounds
        self.lowered: dict[int, tuple[Row, ...]] = {}
        self._lower = lower

    def __len__(self) -> int:
        return self.bounds[-1]

    @overload
    def __getitem__(self, pc: int) -> Instruction: ...
    @overload
    def __getitem__(self, pc: slice) -> tuple[Instruction, ...]: ...
    def __getitem__(self, pc: int | slice) -> Instruction | tuple[Instruction, ...]:
        if isinstance(pc, slice):
            return self._slice(range(len(self))[pc])
        number = bisect_right(self.bounds, pc) - 1
        rows = self.lowered.get(number) or self._section_rows(number)
        try:
            op, operand, cost, line = rows[pc - self.bounds[number]]
        except IndexError:
            return GAP
        return _new(Instruction, (op, operand, cost, _new(Place, (0, line, 0, ""))))

    def __iter__(self) -> Iterator[Instruction]:
        for number in range(len(self.bounds) - 1):
            yield from (code := self.instructions(number))
            yield from repeat(GAP, self.bounds[number + 1] - self.bounds[number] - len(code))

    def instructions(self, number: int) -> tuple[Instruction, ...]:
        return _instructions(self._section_rows(number))

    def rows(self, first: int, stop: int) -> tuple[Row, ...]:
        """They end where the code of the section that holds `first` does."""
        number = bisect_right(self.bounds, first) - 1
        return self._section_rows(number)[first - self.bounds[number] : stop - self.bounds[number]]

    def section(self, pc: int) -> range:
        number = bisect_right(self.bounds, pc) - 1
        return range(self.bounds[number], self.bounds[number] + len(self._section_rows(number)))

    def _section_rows(self, number: int) -> tuple[Row, ...]:
        if number not in self.lowered:
            if not 0 <= number < len(self.bounds) - 1:
                raise IndexError("instruction index out of range")
            rows = tuple(self._lower(number))
            if len(rows) > self.bounds[number + 1] - self.bounds[number]:
                raise AssertionError(f"section {number} outgrew its range")
            self.lowered.setdefault(number, rows)
        return self.lowered[number]

    def _slice(self, pcs: range) -> tuple[Instruction, ...]:
        if pcs and pcs.step == 1 and len(rows := self.rows(pcs.start, pcs.stop)) == len(pcs):
            return _instructions(rows)
        return tuple(self[pc] for pc in pcs)


def _instructions(rows: Iterable[Row]) -> tuple[Instruction, ...]:
    return tuple(
        [
            _new(Instruction, (op, operand, cost, _new(Place, (0, line, 0, ""))))
            for op, operand, cost, line in rows
        ]
    )


class LazyProgram(Program):
    """Its front end vouches that it would verify: nothing checks that until it is `expanded`.

    `digest` must tell it from every program that runs differently.
    """

    code: LazyCode

    def __init__(self, code: LazyCode, functions: Iterable[Function], digest: str, **fields: Any) -> None:
        Parts.__init__(self, (), functions, **fields)
        self.code = code
        self.digest = digest
        check_sizes(self, MAX_INDICES)

    def __reduce__(self) -> tuple[Any, ...]:
        return _ordinary, (self.packed_fields(),)

    def __repr__(self) -> str:
        return f"<jitvm.Program {self.name!r}: {self.dialect}, {len(self.functions)} functions>"

    def section(self, pc: int) -> range:
        return self.code.section(pc)

    def section_start(self, pc: int) -> int:
        return self.code.bounds[bisect_right(self.code.bounds, pc) - 1]

    def rows(self, first: int, stop: int) -> Sequence[Row]:
        return self.code.rows(first, stop)

    def expanded(self) -> Program:
        return Program(**self.packed_fields())

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.code, self.functions, self.code.section, self.code.rows)

    def packed_fields(self) -> dict[str, Any]:
        """The fields, with every section lowered and the gaps closed."""
        bounds = self.code.bounds
        code: list[Instruction] = []
        shifts = []
        for number in range(len(bounds) - 1):
            shifts.append(shift := len(code) - bounds[number])
            code += (_shifted(i, shift) if i.op in JUMPS else i for i in self.code.instructions(number))

        def moved(pc: int) -> int:
            return pc + shifts[bisect_right(bounds, pc) - 1]

        functions = [function._replace(entry=moved(function.entry)) for function in self.functions]
        labels = {name: moved(pc) for name, pc in self.labels.items()}
        return {**self.fields(), "code": code, "functions": functions, "labels": labels}


def _shifted(jump: Instruction, shift: int) -> Instruction:
    targets = tuple(target + shift for target in jump_targets(jump))
    return jump._replace(operand=targets if jump.op == "switch" else targets[0])


def _ordinary(fields: dict[str, Any]) -> Program:
    return Program(**fields)
