"""Breakpoints, watches, and the ways to move through a run."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from itertools import count, islice
from typing import Any, Literal, NamedTuple

from interp.errors import Interrupted, OutOfFuel, Timeout, Trap
from interp.program import Variable
from interp.state import ALERT, FUEL_END, PC
from jitvm.tools.conditions import Condition, ConditionError
from jitvm.tools.history import History
from jitvm.tools.outline import Outline
from jitvm.tools.variables import Frame, Variables
from jitvm.vm import VM


class CommandError(Exception):
    """A request that cannot be met. The session goes on."""


class Breakpoint(NamedTuple):
    pcs: frozenset[int]
    condition: Condition | None = None


class Slot(NamedTuple):
    """Where a variable lives. A global has no frame."""

    variable: Variable
    number: int
    frame: Frame | None


class Watch(NamedTuple):
    """A local is watched in every call of its function."""

    slot: Slot
    pcs: frozenset[int]  # the instructions that may write it


class Event(NamedTuple):
    """Why a move ended."""

    kind: Literal["arrived", "breakpoint", "watch", "trap", "finished", "start"]
    number: int = 0  # of the breakpoint or watch
    change: tuple[str, str] = ("", "")  # a watched variable's old and new value
    trap: Trap | None = None
    problem: str = ""  # why a breakpoint's condition has no value


ARRIVED = Event("arrived")


class Debugger:
    """`fuel` is for the whole run, and `timeout` for each move."""

    def __init__(
        self, vm: VM, fuel: int | None = None, timeout: float | None = None, call: Sequence[Any] = ()
    ) -> None:
        self.program = vm.program
        self.outline = Outline(vm.program)
        self.variables = Variables(vm, self.outline)
        self.run = History(vm, call)
        self.points: dict[int, Breakpoint | Watch] = {}
        self.level = 0  # of the frame that is being looked at; 0 is the innermost
        self._numbers = count(1)
        self._fuel, self._timeout = fuel, timeout
        self._first = 0  # the count at the first step of the user's own

    def start(self) -> Event:
        """Go to the first instruction."""

        def move() -> Event:
            self.run.run(0)
            return self._go(self._at_step) if not self.run.finished and not self._at_step() else ARRIVED

        event = self._move(move)
        self._first = self.run.count
        return event

    def interrupt(self) -> None:
        self.run.state.cells[ALERT] = 1

    # Looking.

    def frame(self) -> Frame:
        found = None if self.run.finished else next(islice(self.variables.frames(), self.level, None), None)
        if found is None:
            raise CommandError("the program has finished; use back or restart")
        return found

    def select(self, levels_up: int) -> None:
        self.frame()
        level = min(max(0, self.level + levels_up), sum(1 for _ in self.variables.frames()) - 1)
        if level == self.level:
            raise CommandError(f"this is the {'outermost' if levels_up > 0 else 'innermost'} frame")
        self.level = level

    def locals(self) -> list[Slot]:
        frame = self.frame()
        return [Slot(variable, index, frame) for index, variable in self.variables.locals(frame).items()]

    def globals(self) -> list[Slot]:
        return [Slot(variable, index, None) for index, variable in self.variables.globals.items()]

    def find(self, name: str) -> Slot:
        """A script may have several variables of one name: those in use come first."""
        slots = [*([] if self.run.finished else self.locals()), *self.globals()]
        for slot in sorted(slots, key=self.is_stale):
            if slot.variable.name == name:
                return slot
        known = _some([slot.variable.name for slot in slots])
        raise CommandError(f"no variable {name!r} here; there are: {known}")

    def is_stale(self, slot: Slot) -> bool:
        return slot.frame is not None and self.variables.is_stale(slot.frame, slot.number)

    def value(self, slot: Slot) -> str:
        return self.variables.show(self._cell(slot), slot.variable.type)

    def _cell(self, slot: Slot) -> int:
        if slot.frame is None:
            return self.variables.global_cell(slot.number)
        return self.variables.local_cell(slot.frame, slot.number)

    # Breakpoints and watches.

    def add_breakpoint(self, where: str, condition: str | None = None) -> int:
        """`where` is LINE, FILE:LINE, a label or a function. In a module, a line is an offset."""
        file, _, line = where.rpartition(":")
        base = 16 if line.startswith("0x") else 10
        is_line = re.fullmatch(r"[0-9]{1,9}|0x[0-9a-fA-F]{1,9}", line)
        pcs = self._on_line(file, int(line, base)) if is_line else self._at_name(where)
        return self._add(Breakpoint(pcs, None if condition is None else self._condition(condition, pcs)))

    def _condition(self, text: str, pcs: frozenset[int]) -> Condition:
        try:
            condition = Condition(text)
        except ConditionError as error:
            raise CommandError(str(error)) from None
        owners = (self.outline.owners.get(self.program.flow.block_at(pc)) for pc in pcs)
        scopes = [self.variables.locals(Frame(0, owner, 0, 0)) for owner in owners if owner is not None]
        known = [variable.name for scope in (*scopes, self.variables.globals) for variable in scope.values()]
        known += ["top"] * (not self.outline.by_line)
        for name in condition.names:
            if name not in known:
                raise CommandError(f"no variable {name!r} at that place; there are: {_some(known)}")
        return condition

    def _shown(self, name: str) -> str:
        """A variable's value. Unless one has that name, `top` is the top of the stack."""
        if name != "top" or any(slot.variable.name == name for slot in (*self.locals(), *self.globals())):
            return self.value(self.find(name))
        for cell in self.variables.stack(1, self.frame().base)[1]:
            return cell
        raise CommandError("the stack is empty")

    def add_watch(self, name: str) -> int:
        slot = self.find(name)
        writers = ("local.set", "local.tee") if slot.frame else ("global.set",)
        pcs = (pc for pc, i in enumerate(self.program.code) if i.op in writers and i.operand == slot.number)
        return self._add(Watch(slot, frozenset(pcs)))

    def _add(self, point: Breakpoint | Watch) -> int:
        number = next(self._numbers)
        self.points[number] = point
        return number

    def _on_line(self, file: str, number: int) -> frozenset[int]:
        """A line without code stands for the next that has some."""
        outline, sources = self.outline, self.program.sources
        named = [n for n, source in enumerate(sources) if file in ("", source.name, outline.file(n))]
        if not named:
            raise CommandError(f"no file {file!r} in this program")
        source = named[0] if file or self.run.finished else outline.line(self.frame().pc).source
        lines = {pc: line.number for pc in outline.steps if (line := outline.line(pc)).source == source}
        nearest = min((line for line in lines.values() if line >= number), default=None)
        if nearest is None:
            raise CommandError(f"no code at or after line {self.program.spell_line(number)}")
        pcs = frozenset(pc for pc, line in lines.items() if line == nearest)
        return pcs if outline.by_line else frozenset([min(pcs)])

    def _at_name(self, name: str) -> frozenset[int]:
        places = {function.name: function.entry for function in self.program.functions} | self.program.labels
        bare = name.strip(".:@").lower()
        pc = places.get(
            name, next((at for key, at in places.items() if key.strip(".:@").lower() == bare), None)
        )
        code = self.program.code
        for _ in code:  # past a prologue
            if pc is None or pc >= len(code) or self.outline.is_support(pc):
                break
            if code[pc].cost:
                return frozenset([pc])
            pc = code[pc].operand if code[pc].op == "jump" else pc + 1
        raise CommandError(f"no label or function {name!r} with code")

    # Moving.

    def step(self) -> Event:
        return self._forward(lambda: self._go(self._at_step))

    def next(self) -> Event:
        def move() -> Event:
            depth = self._selected_depth()
            while True:
                event = self._leave(depth) if self.run.depth > depth else self._go(lambda: True)
                if event != ARRIVED or (self.run.depth <= depth and self._at_step()):
                    return event

        return self._forward(move)

    def finish(self) -> Event:
        def move() -> Event:
            event = self._leave(self._selected_depth() - 1)
            return self._go(self._in_own_code) if event == ARRIVED and not self._in_own_code() else event

        return self._forward(move)

    def resume(self) -> Event:
        return self._forward(lambda: self._go(lambda: False, leap_to=()))

    def back(self) -> Event:
        """Look for the last step before now, in ever longer stretches of the past."""
        run, end, reach = self.run, self.run.count, 1
        self.level = 0
        run.machine.allow(None, None)
        while end > self._first:
            begin, found = max(self._first, end - reach), None
            run.go_to(begin)
            while True:
                found = run.count if self._at_step() else found
                if run.count + 1 >= end:
                    break
                run.run(1)
            if found is not None:
                run.go_to(found)
                return ARRIVED
            end, reach = begin, reach * 16
        return self.restart()

    def restart(self) -> Event:
        self.level = 0
        self.run.go_to(self._first)
        return Event("start")

    def _at_step(self) -> bool:
        return self.run.state.pc in self.outline.steps

    def _in_own_code(self) -> bool:
        return not self.outline.is_support(self.run.state.pc)

    def _selected_depth(self) -> int:
        fp = self.frame().fp
        return self.run.depth - next(n for n, record in enumerate(self.run.state.records()) if record == fp)

    def _forward(self, move: Callable[[], Event]) -> Event:
        self.frame()
        return self._move(move)

    def _move(self, move: Callable[[], Event]) -> Event:
        run = self.run
        run.machine.allow(None if self._fuel is None else self._fuel - run.count, self._timeout)
        try:
            event = move()
        except (OutOfFuel, Timeout, Interrupted) as limit:
            event = Event("trap", trap=limit)
        except Trap as trap:
            run.go_to(run.count - 1)  # it was counted, and may be half done
            event = Event("trap", trap=trap)
        self.level = 0
        return Event("finished") if run.finished else event

    def _leave(self, depth: int) -> Event:
        """Run until no more than `depth` frames are left."""
        state = self.run.state
        caller = islice(state.records(), self.run.depth - depth, self.run.depth - depth + 1)
        return self._go(lambda: self.run.depth <= depth, leap_to=[state.frames[fp + PC] for fp in caller])

    def _go(self, arrived: Callable[[], bool], leap_to: Collection[int] | None = None) -> Event:
        """Take at least one step. With `leap_to`, `arrived` can only come true at those places."""
        run = self.run
        stops = {pc for point in self.points.values() for pc in self._stops(point)}.union(leap_to or ())
        while True:
            run.check_limits()
            watched = self._watched()
            if leap_to is None or run.state.pc in stops:
                run.run(1)
            else:
                watched = {}
                run.run(run.state.cells[FUEL_END] - run.count, stops)
            if run.finished:
                return Event("finished")
            if event := self._hit(watched):
                return event
            if arrived():
                return ARRIVED

    def _stops(self, point: Breakpoint | Watch) -> set[int]:
        """A watch stops before the source instruction that writes, to see the old value."""
        stops = set()
        for pc in point.pcs:
            while pc and not self.program.code[pc].cost:
                pc -= 1
            stops.add(pc)
        return stops

    def _watched(self) -> dict[int, tuple[Slot, int]]:
        """The watched variables that the next instruction can reach, with their cells."""
        found = {}
        for number, point in self.points.items():
            if isinstance(point, Watch):
                slot = point.slot
                if slot.frame:
                    frame = next(self.variables.frames(), None)
                    if frame is None or frame.function != slot.frame.function:
                        continue
                    slot = slot._replace(frame=frame)
                found[number] = slot, self._cell(slot)
        return found

    def _hit(self, watched: dict[int, tuple[Slot, int]]) -> Event | None:
        for number, (slot, old) in watched.items():
            if self._cell(slot) != old:
                return Event(
                    "watch", number, (self.variables.show(old, slot.variable.type), self.value(slot))
                )
        for number, point in self.points.items():
            if isinstance(point, Breakpoint) and self.run.state.pc in point.pcs:
                self.level = 0
                try:
                    if point.condition is None or point.condition.holds(self._shown):
                        return Event("breakpoint", number)
                except (ConditionError, CommandError) as error:
                    return Event("breakpoint", number, problem=str(error))
        return None


def _some(names: list[str]) -> str:
    return ", ".join(list(dict.fromkeys(names))[:12]) or "none"
