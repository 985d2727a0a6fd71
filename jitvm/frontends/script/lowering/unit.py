"""The program being built for one script, and a value in it."""

from __future__ import annotations

from typing import Any, NamedTuple

from interp.parts import Parts
from jitvm.builder import Function, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.cells import CLASS, CLASS_INIT, HEADER, OVERFLOW, PAYLOAD, UNSET
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.facts import Facts
from jitvm.frontends.script.lowering.layouts import lay_out_shapes
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.runtime.kit import Runtime, as_cell
from jitvm.frontends.script.runtime.maps import lay_out_template
from jitvm.frontends.script.scanner import shown
from jitvm.frontends.script.tree import Shape, Symbol


class Held(NamedTuple):
    """A cell, and what is known about it."""

    cell: Value
    types: int = t.ANYTHING
    constant: Any = None  # its float or bytes
    stable: bool = False  # `cell` gives the same wherever it is used
    pieces: tuple[Held, ...] = ()  # for a string that is not made yet, in place of `cell`

    def within(self, types: int) -> bool:
        return not self.types & ~types


class Unit(Runtime):
    def __init__(self, facts: Facts, prelude: Parts) -> None:
        plan, main = facts.plan, facts.plan.modules[0]
        super().__init__(main.path or "", shown(main.text), "gc" in plan.standard, prelude)
        self.facts = facts
        self.plan = plan
        self.atoms = facts.atoms
        self.of = facts.atoms.of
        self.layouts = lay_out_shapes(facts)
        self.functions = {prototype: self._declare(prototype) for prototype in plan.module_of}
        self.globals: dict[Module, dict[str, Variable]] = {}
        self.constants: dict[Symbol, float | bytes] = {}  # as far as lowering has come
        self.remembered: dict[Any, Any] = {}  # what was worked out for one site, and may serve another
        self.classes = {shape: self._lay_out_class(shape) for shape in plan.shapes}
        self.singles: dict[int, int] = {}  # the cell of each atom that is only ever one object
        for shape in plan.shapes:
            if shape in plan.once:
                self.singles[self.atoms.bit("class", shape)] = self.classes[shape]
        for prototype in plan.module_of:
            if prototype.tree in plan.once:
                closure = self.image.object(plan.closure_tag(prototype), [self.closure_head(prototype)])
                self.singles[self.closure_type(prototype)] = closure
        for module in plan.imported:
            named = self.image.object(CLASS, [self.string(module.name)])
            self.singles[self.atoms.bit("module", module)] = self.image.object(cells.MODULE, [named])

    def _declare(self, prototype: Prototype) -> Function:
        """It takes the closure, then the receiver if it has one, then the arguments."""
        tree = prototype.tree
        if tree.kind == "file":
            return self.b.function(tree.title)
        own = [parameter.name for parameter in tree.parameters]
        if self.plan.closure_tag(prototype) >= cells.METHOD:
            own.insert(0, tree.itself.name if tree.itself and tree.itself.name not in own else "this")
        return self.b.function(tree.title, dict.fromkeys(["<closure>", *own], "i64"), "i64")

    def _lay_out_class(self, shape: Shape) -> int:
        """The class itself, if it is made only once, and otherwise what each is a copy of."""
        layout = self.layouts[shape]
        head = [self.string(shape.name), self.plan.shapes[shape] | layout.size << 32]
        zeros = len(self.plan.methods) + (layout.size - HEADER - OVERFLOW) // 8 - len(layout.offsets)
        return self.image.object(CLASS, [*head, *[0] * zeros, *[UNSET] * len(layout.offsets)])

    def default_offset(self, offset: int) -> int:
        """Where a class keeps what a new instance has at this offset."""
        return CLASS_INIT + 8 * len(self.plan.methods) + offset - OVERFLOW

    def closure_head(self, prototype: Prototype) -> int:
        return self.functions[prototype].number | (self.string(prototype.tree.name) & PAYLOAD) << 32

    def closure_type(self, prototype: Prototype) -> int:
        return self.atoms.bit("function", prototype) | self.atoms.bit("method", prototype)

    def template(self, keys: tuple[bytes, ...]) -> tuple[int, int]:
        if ("template", keys) not in self.remembered:
            self.remembered["template", keys] = lay_out_template(self.image, keys)
        found: tuple[int, int] = self.remembered["template", keys]
        return found

    def constant(self, value: float | bytes) -> Held:
        cell = self.b.constant(self.image.string(value) if isinstance(value, bytes) else value)
        return Held(cell if isinstance(value, bytes) else as_cell(cell), t.type_of(value), value, True)

    def known(self, cell: int, types: int) -> Held:
        return Held(self.b.constant(cell), types, None, True)

    def unknown(self, cell: Value) -> Held:
        return Held(cell, self.atoms.everything)
