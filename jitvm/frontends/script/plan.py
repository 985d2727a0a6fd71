"""What is known about a whole script before any of it is lowered.

Property names are never computed, so the text shows every field, method and member that a name can mean.
"""

from __future__ import annotations

from collections import defaultdict

from interp.errors import LoadError, Location
from jitvm.frontends.script.bytecode import Prototype, Shape
from jitvm.frontends.script.cells import CLASS_METHODS, FUNCTION, GLOB_SHAPE, MAX_SHAPES, METHOD
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.tree import Symbol


def closure_tag(prototype: Prototype) -> int:
    return (METHOD if prototype.tree.kind == "method" else FUNCTION) + prototype.arity


def is_private(name: str) -> bool:
    return not "A" <= name[0] <= "Z"


class Plan:
    def __init__(self, modules: list[Module], embedded: bool) -> None:
        self.modules = modules
        self.embedded = embedded
        self.standard = {module.name for module in modules if module.path is None}
        targets = {found.module for module in modules for found in module.imports.values()}
        self.imported = [module for module in modules if module in targets]
        self.properties: set[str] = set()  # all that are named
        self.assigned: dict[str, int] = {}  # those that may be added to an object, numbered
        self.methods: dict[str, int] = {}  # the offset of each in a class
        self.shapes: dict[str, list[Shape]] = defaultdict(list)  # those that declare each field
        self.shape_count = 0
        self.closure_tags: set[int] = set()
        for module in modules:
            for prototype in module.body.with_nested():
                self._survey(prototype, module)
        self.defaults_offset = CLASS_METHODS + 8 * len(self.methods)
        for module in self.imported:
            for name in self.assigned.keys() & module.globals.keys():
                module.globals[name].assigned = True
                module.globals[name].sources.append(None)
        self.numeric = _always_numbers([symbol for module in modules for symbol in module.symbols])

    def has_member(self, name: str) -> bool:
        """Whether it can be a field of an instance or a member of a module."""
        in_module = any(name in module.globals or name in module.functions for module in self.imported)
        return in_module or name in self.shapes or name in self.assigned

    def _survey(self, prototype: Prototype, module: Module) -> None:
        if prototype is not module.body:
            self.closure_tags.add(closure_tag(prototype))
        for pc, instruction in enumerate(prototype.code):
            if instruction.op in ("GET_PROPERTY", "SET_PROPERTY", "METHOD"):
                name = prototype.constants[prototype.code[pc - 1].b].decode()
                self.properties.add(name)
                if instruction.op == "SET_PROPERTY":
                    self.assigned.setdefault(name, len(self.assigned))
                elif instruction.op == "METHOD":
                    self.methods.setdefault(name, CLASS_METHODS + 8 * len(self.methods))
            elif instruction.op == "CLASS":
                finished = instruction.note[0]
                for shape in (finished, *finished.early):
                    self.shape_count += 1
                    shape.number = self.shape_count if module.path else GLOB_SHAPE
                    for field in shape.fields:
                        self.shapes[field].append(shape)
                if self.shape_count > MAX_SHAPES:
                    place = Location(module.path or module.name, instruction.line)
                    raise LoadError(f"too many classes: the limit is {MAX_SHAPES:,}", place)


def _always_numbers(symbols: list[Symbol]) -> set[Symbol]:
    """Suppose that every variable holds only numbers, then strike out those that are given anything else."""
    fed: dict[Symbol, list[Symbol]] = defaultdict(list)
    doubted = []
    for symbol in symbols:
        for inputs in symbol.sources or [None]:
            if inputs is None:
                doubted.append(symbol)
            for source in inputs or ():
                fed[source].append(symbol)
    numeric = set(symbols)
    while doubted:
        symbol = doubted.pop()
        numeric.discard(symbol)
        doubted += fed.pop(symbol, ())
    return numeric
