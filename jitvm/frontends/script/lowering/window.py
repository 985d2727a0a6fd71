"""A function's registers, and what is known about their contents.

A register that is a local variable becomes a core local of that name. A temporary stays a Builder
value, and gets a core local only if it is still needed after a jump.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from jitvm.builder import Function, Value, Variable
from jitvm.frontends.script.bytecode import Prototype, Shape
from jitvm.frontends.script.cells import SINGLE, STRING
from jitvm.frontends.script.runtime.heap import new_record
from jitvm.frontends.script.runtime.kit import Runtime, as_cell
from jitvm.frontends.script.tree import Symbol

NUMBER, BOOLEAN = 1, 2  # kinds, besides the tags
# Past this, variables share core locals, since a wide frame lowers the depth to which all calls can nest.
MAX_NAMED = 200


class Held(NamedTuple):
    """A cell. `kind` is its tag, NUMBER or BOOLEAN, and 0 if it could be anything.

    `detail` is a constant's float or bytes, a closure's Prototype, or the Shape of a class or instance.
    """

    cell: Value
    kind: int = 0
    detail: Any = None


class Knowledge:
    """What lowering a function tells about those inside it, which are lowered later."""

    def __init__(self) -> None:
        self.functions: dict[Prototype, Function] = {}
        self.fixed: dict[Symbol, Held] = {}  # the first value of each variable that is never assigned
        self.receivers: dict[Prototype, Shape] = {}


def constant(rt: Runtime, value: float | bytes | int) -> Held:
    """A number, a string, or the cell of null or a boolean."""
    if isinstance(value, bytes):
        return Held(rt.b.constant(rt.image.string(value)), STRING, value)
    if isinstance(value, float):
        return Held(as_cell(rt.b.constant(value)), NUMBER, value)
    return Held(rt.b.constant(value), SINGLE)


class Window:
    """Register ~n goes with register n: it has the receiver while n has a method about to be called."""

    def __init__(self, rt: Runtime, known: Knowledge) -> None:
        self.rt = rt
        self.known = known
        self.temporaries: dict[int, Held] = {}
        self.locals: dict[int, tuple[Symbol, Variable]] = {}
        self.variables: dict[tuple[int, str], Variable] = {}
        self.numbers: set[Value] = set()  # cells that have passed a test since the last label

    def describe(self, symbol: Symbol, cell: Value) -> Held:
        """A variable's value, with what is known about all that it ever holds."""
        first = self.known.fixed.get(symbol)
        if first and isinstance(first.detail, float | bytes):
            return constant(self.rt, first.detail)
        if symbol in self.rt.plan.numeric:
            return Held(cell, NUMBER)
        return Held(cell, first.kind, first.detail) if first else Held(cell)

    def __getitem__(self, register: int) -> Held:
        if register in self.locals:
            symbol, variable = self.locals[register]
            held = self.describe(symbol, self.rt.get(variable) if symbol.boxed else variable)
        else:
            held = self.temporaries.get(register) or Held(self.variable(register))
        return Held(held.cell, NUMBER) if not held.kind and held.cell in self.numbers else held

    def __setitem__(self, register: int, held: Held) -> None:
        if register not in self.locals:
            self.temporaries[register] = held
            return
        symbol, variable = self.locals[register]
        if symbol.boxed:
            self.rt.put(variable, 0, held.cell)
        else:
            self.assign(variable, held)

    def variable(self, register: int, name: str = "") -> Variable:
        key = (register, name)
        if key not in self.variables and len(self.variables) >= MAX_NAMED:
            key = (register, "")
        if key not in self.variables:
            self.variables[key] = self.rt.b.variable(
                key[1] or (f"_r{register}" if register >= 0 else "_this")
            )
        return self.variables[key]

    def assign(self, variable: Variable, held: Held) -> None:
        if held.cell is variable:
            return
        for register, other in self.temporaries.items():
            if other.cell is variable:
                self.temporaries[register] = other._replace(cell=variable.get())
        variable.set(held.cell)
        (self.numbers.add if held.kind == NUMBER else self.numbers.discard)(variable)

    def start(self, symbol: Symbol, variable: Variable | None = None) -> None:
        """A temporary becomes a local, in `variable` if that is given."""
        held = self[symbol.index]
        self.temporaries.pop(symbol.index, None)
        if variable is None:
            variable = self.variable(symbol.index, symbol.name)
        if not symbol.assigned:
            self.known.fixed[symbol] = held
        self.assign(variable, Held(new_record(self.rt, held.cell)) if symbol.boxed else held)
        self.locals[symbol.index] = symbol, variable

    def save(self, live: int) -> None:
        """Put the temporaries below `live` where the code after a label will look for them."""
        for register in [r for r in self.temporaries if max(r, ~r) < live]:
            held, variable = self.temporaries[register], self.variable(register)
            self.assign(variable, held)
            self.temporaries[register] = held._replace(cell=variable)

    def forget(self) -> None:
        self.temporaries.clear()
        self.numbers.clear()
