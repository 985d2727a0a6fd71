"""The types of all that outlives one call of a function."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from jitvm.frontends.script import members
from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.types import Atom, Atoms
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.plan import Plan

Registers = list[int]  # the type of each; at ~n, that of the receiver which goes with a callee in n
SITES = {"BUILD_LIST": "list", "FILL_LIST": "list", "SLICE": "list", "BUILD_MAP": "map"}


class Facts:
    """`facts[place]` is the type of all that a place can hold. The places are:

    symbol                     a captured variable
    module, name               a global
    prototype, n               a parameter, with a method's receiver as 0
    prototype, "result"
    shape, name                a field
    shape, name, "method"
    bit, "items"               of a list, or the values of a map
    bit, "keys"
    bit, b"key"                a map's values that were stored under this literal
    bit, "computed"            and those stored under other strings
    bit, "grows" or "shrinks"  not a type: nonzero if a map can gain keys, or a list or map lose any
    "bound", "receivers"       of all bound methods
    "iterated"                 the subjects of all iterators
    "outside"                  what the host can give
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.atoms = atoms = Atoms()
        self.vague = False  # inference gave up
        self.steps = 0
        # The registers before each instruction of each function that can be called. None: it cannot run.
        self.registers: dict[Prototype, list[Registers | None]] = {}
        self.waiting: dict[Prototype | None, None] = {None: None}  # to be gone through; None is the host
        self.reader: Prototype | None = None
        self._types: dict[Any, int] = {}
        self._readers: dict[Any, dict[Prototype | None, None]] = defaultdict(dict)
        for name in members.FUNCTIONS:
            if "." not in name or name.partition(".")[0] in plan.standard:
                atoms.add("builtin", name)
        for name in members.METHODS:
            if name.partition(".")[2] in plan.read:
                atoms.add("builtin method", name)
        for origin in ("outside", "string.split", "map.keys"):
            atoms.add("list", 0, origin)
        atoms.add("map", (), "outside")
        for shape in plan.shapes:
            atoms.add("class", shape)
            atoms.add("instance", shape)
        for module in plan.imported:
            atoms.add("module", module)
        for prototype in plan.module_of:
            if prototype.tree.kind != "file":
                atoms.add("method" if prototype.tree.kind == "method" else "function", prototype)
            for pc, (op, _, b, _, _, _, note) in enumerate(prototype.code):
                if op in SITES:
                    start = note if op == "BUILD_MAP" else b if op == "BUILD_LIST" else 0
                    atoms.add(SITES[op], start, (prototype, pc))
        self.given = {module: self._given(module) for module in plan.modules}
        for module, given in self.given.items():
            self._types.update(((module, name), types) for name, types in given.items())

    def _given(self, module: Module) -> dict[str, int]:
        """The globals that a module has before it runs, as far as the script can name them."""
        named = self.plan.read if module in self.plan.imported else set()
        if module.path is None:
            functions = (name for name in members.STANDARD[module.name] if name in named)
            return {name: self.atoms.bit("builtin", f"{module.name}.{name}") or t.HOST for name in functions}
        own = module.globals
        names = [name for name in members.PREDEFINED if name in own or name in named]
        names += (name for name in members.UNLESS_DEFINED if name in own and not own[name].declared)
        return {
            name: self.atoms.bit("builtin", name)
            for name in names
            if name in members.PREDEFINED or not own[name].assigned
        }

    def __getitem__(self, place: Any) -> int:
        return self.atoms.everything if self.vague else self._types.get(place, 0)

    def read(self, place: Any) -> int:
        self._readers[place][self.reader] = None
        return self._types.get(place, 0)

    def write(self, place: Any, types: int) -> None:
        before = self._types.get(place, 0)
        if types & ~before:
            self._types[place] = before | types
            self.waiting.update(self._readers[place])

    def each(self, types: int) -> list[Atom]:
        found = self.atoms.each(types)
        self.steps += len(found) >> 1
        return found

    def gather(self, types: int, part: str) -> int:
        """The "items" or "keys" of these lists or maps."""
        found = 0
        for atom in self.each(types):
            found |= self.read((atom.bit, part))
        return found

    def spread(self, types: int, part: str, more: int) -> None:
        for atom in self.each(types):
            self.write((atom.bit, part), more)

    def visited_in(self, subject: int) -> int:
        """What iterating over a list or a map gives."""
        of = self.atoms.of
        return self.gather(subject & of["list"], "items") | self.gather(subject & of["map"], "keys")

    def reach(self, prototype: Prototype) -> None:
        if prototype not in self.registers:
            self.registers[prototype] = [None] * len(prototype.code)
            self.waiting[prototype] = None

    def give_up(self) -> None:
        self.vague = True
        for prototype in self.plan.module_of:
            anything = [self.atoms.everything] * (2 * prototype.registers)
            self.registers[prototype] = [anything] * len(prototype.code)

    def builtin_methods(self, name: str) -> list[tuple[int, int]]:
        """For a name, each type that has such a method built in, and the method."""
        of = self.atoms.of
        receivers = {"list": of["list"], "map": of["map"], "string": t.STRING}
        found = [(of, self.atoms.bit("builtin method", f"{kind}.{name}")) for kind, of in receivers.items()]
        found.append((t.FILE, t.HOST_METHOD if name in members.FILE_METHODS else 0))
        return [pair for pair in found if pair[1]]
