"""A function's registers.

A register that is a local variable becomes a core local of that name. A temporary stays a Builder
value, and gets a core local only if it is still needed after a jump.
"""

from __future__ import annotations

from collections.abc import Collection

from jitvm.builder import Variable
from jitvm.frontends.script.cells import RECORD
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.facts import Registers
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.runtime.heap import record
from jitvm.frontends.script.runtime.strings import join
from jitvm.frontends.script.tree import Symbol

# Past this, variables share core locals, since a wide frame lowers the depth to which all calls can nest.
MAX_NAMED = 200


def joined(rt: Unit, held: Held) -> Held:
    """Make the string, if it is still in pieces."""
    return Held(join(rt, *(piece.cell for piece in held.pieces)), t.MADE) if held.pieces else held


class Window:
    """Register ~n goes with register n: it has the receiver while n has a method about to be called."""

    def __init__(self, rt: Unit) -> None:
        self.rt = rt
        self.types: Registers = []  # before the instruction in hand
        self.temporaries: dict[int, Held] = {}
        self.locals: dict[int, tuple[Symbol, Variable]] = {}
        self.variables: dict[tuple[int, str], Variable] = {}

    def __getitem__(self, register: int) -> Held:
        held = self.loosely(register)
        if held.pieces:
            held = self.temporaries[register] = joined(self.rt, held)
        return held

    def loosely(self, register: int) -> Held:
        """A string may be left in pieces."""
        rt, types = self.rt, self.types[register]
        if types in rt.singles:
            return rt.known(rt.singles[types], types)
        if register not in self.locals:
            held = self.temporaries[register]
            return Held(held.cell, held.types & types, *held[2:])
        symbol, variable = self.locals[register]
        if symbol in rt.constants:
            return rt.constant(rt.constants[symbol])
        return (
            Held(rt.get(variable), types)
            if symbol.boxed
            else Held(variable, types, None, not symbol.assigned)
        )

    def __setitem__(self, register: int, held: Held) -> None:
        if register not in self.locals:
            self.temporaries[register] = held
            return
        symbol, variable = self.locals[register]
        if symbol.boxed:
            self.rt.put(variable, 0, joined(self.rt, held).cell)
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
        def detached(other: Held) -> Held:
            if other.pieces:
                return other._replace(pieces=tuple(map(detached, other.pieces)))
            return other._replace(cell=variable.get(), stable=False) if other.cell is variable else other

        cell = joined(self.rt, held).cell
        if cell is not variable:
            for register, other in self.temporaries.items():
                if other.pieces or other.cell is variable:
                    self.temporaries[register] = detached(other)
            variable.set(cell)

    def start(self, symbol: Symbol, variable: Variable | None = None) -> None:
        """A temporary becomes a local, in `variable` if that is given."""
        held = joined(self.rt, self.temporaries.pop(symbol.index))
        if variable is None:
            variable = self.variable(symbol.index, symbol.name)
        if held.constant is not None and not symbol.assigned:
            self.rt.constants[symbol] = held.constant
        self.assign(variable, Held(record(self.rt, RECORD, held.cell)) if symbol.boxed else held)
        self.locals[symbol.index] = symbol, variable

    def save(self, live: int, merged: Collection[int]) -> None:
        """Put the temporaries below `live` where the code after a label will look for them."""
        for register in [r for r in self.temporaries if max(r, ~r) < live]:
            held = self.temporaries[register]
            if register in merged or not held.stable:
                self.assign(variable := self.variable(register), held)
                self.temporaries[register] = Held(variable, held.types)

    def resume(self, live: int, merged: Collection[int]) -> None:
        """After a label. Only the `merged` registers can differ from one way there to another."""
        self.temporaries = {
            register: held
            for register, held in self.temporaries.items()
            if max(register, ~register) < live
            and (held.stable or held.cell is self.variables.get((register, "")))
        }
        self.temporaries.update((register, Held(self.variable(register))) for register in merged)
