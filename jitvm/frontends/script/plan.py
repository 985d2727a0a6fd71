"""What the text of a whole script shows, before any types are inferred.

Property names are never computed, so the text shows every field, method and member that a name can mean.
"""

from __future__ import annotations

from collections import Counter

from interp.errors import LoadError, Location
from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.cells import CLASS_INIT, FUNCTION, GLOB_SHAPE, MAX_SHAPES, METHOD
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.tree import FunctionTree, Node, Shape, Symbol


def is_private(name: str) -> bool:
    return not "A" <= name[0] <= "Z"


def is_surely_set(symbol: Symbol, reader: FunctionTree) -> bool:
    """For a global that is declared further down than the code that reads it."""
    return reader.kind != "file" and symbol.era <= reader.era


class Plan:
    def __init__(self, modules: list[Module], embedded: bool) -> None:
        self.modules = modules
        self.embedded = embedded
        self.standard = {module.name for module in modules if module.path is None}
        targets = {found.module for module in modules for found in module.imports.values()}
        self.imported = [module for module in modules if module in targets]
        self.module_of = {prototype: module for module in modules for prototype in module.body.with_nested()}
        self.read: set[str] = set()  # the names of properties
        self.assigned: dict[str, None] = {}
        self.methods = {"init": CLASS_INIT}  # the offset of each in a class
        self.shapes: dict[Shape, int] = {}  # the number of each
        for prototype, module in self.module_of.items():
            self._survey(prototype, module)
        for module in self.imported:
            for name in self.assigned.keys() & module.globals.keys():
                module.globals[name].assigned = True
        self.once: set[FunctionTree | Shape] = set()  # declared at the top level, and so made only once
        self.fixed: dict[tuple[Shape, str], Prototype] = {}  # methods that every instance has, for good
        self._find_fixed()
        self.preset: dict[Shape, dict[str, bool]] = {}
        self.constructors: dict[Prototype, Shape] = {}  # each `init` that makes its own instance
        for (shape, name), method in self.fixed.items():
            if name == "init":
                self.preset[shape] = _preset_by(method.tree)
                if name not in self.read:
                    self.constructors[method] = shape

    def closure_tag(self, prototype: Prototype) -> int:
        takes_receiver = prototype.tree.kind == "method" and prototype not in self.constructors
        return (METHOD if takes_receiver else FUNCTION) + prototype.arity

    def may_lack(self, shape: Shape, name: str) -> bool:
        """Whether an instance can be seen without this field."""
        return name not in self.preset.get(shape, ()) and (name not in shape.defaults or name in shape.late)

    def _survey(self, prototype: Prototype, module: Module) -> None:
        code = prototype.code
        for pc, instruction in enumerate(code):
            match instruction.op:
                case "GET_PROPERTY":
                    self.read.add(code[pc - 1].note)
                case "SET_PROPERTY":
                    self.assigned[code[pc - 1].note] = None
                case "METHOD":
                    self.methods.setdefault(code[pc - 1].note, CLASS_INIT + 8 * len(self.methods))
                case "CLASS" if len(self.shapes) == MAX_SHAPES:
                    place = Location(module.path or module.name, instruction.line)
                    raise LoadError(f"too many classes: the limit is {MAX_SHAPES:,}", place)
                case "CLASS":
                    self.shapes[instruction.note] = len(self.shapes) + 1 if module.path else GLOB_SHAPE

    def _find_fixed(self) -> None:
        """A method is fixed if its class gets it before any code can run, and nothing can replace it."""
        prototypes = {prototype.tree: prototype for prototype in self.module_of}
        declared = Counter((_owner(node), node.value) for module in self.modules for node in module.methods)
        for node in (node for module in self.modules for node in module.body.tree.body):
            if node.kind == "class":
                self.once.add(node.value)
            elif node.kind in ("define", "method") and node.parts[1].kind == "closure":
                self.once.add(tree := node.parts[1].value)
                shape = _owner(node) if node.kind == "method" else None
                timely = shape and shape in self.once and shape.era == tree.era
                if shape and timely and declared[shape, node.value] == 1 and not declared[None, node.value]:
                    self.fixed[shape, node.value] = prototypes[tree]


def _owner(method: Node) -> Shape | None:
    symbol: Symbol = method.parts[0].parts[0]
    return None if symbol.assigned else symbol.shape


def _preset_by(init: FunctionTree) -> dict[str, bool]:
    """The fields that `init` assigns before anything else can see the instance.

    With each goes whether that is also before the collector can.
    """
    preset: dict[str, bool] = {}
    assert init.itself
    if init.itself.captured or init.itself.assigned:
        return preset

    def is_receiver(node: Node) -> bool:
        return node.kind == "this" or (node.kind == "variable" and node.parts[0] is init.itself)

    def keeps_it_unseen(root: Node) -> bool:
        unseen = [root]
        for node in unseen:
            if is_receiver(node) or node.kind in ("return", "switch"):
                return False
            if not (node.kind == "property" and is_receiver(node.parts[0]) and node.value in preset):
                unseen += (part for part in node.parts if isinstance(part, Node))
        return True

    quiet = not any(parameter.boxed for parameter in init.parameters)  # nothing has been allocated
    for node in init.body:
        name = None
        if node.kind == "evaluate" and node.parts[0].kind == "assign":
            target, value = node.parts[0].parts
            if target.kind == "property" and is_receiver(target.parts[0]):
                name, node = target.value, value
        if not keeps_it_unseen(node):
            break
        quiet = quiet and name is not None and node.kind in ("constant", "variable")
        if name:
            preset.setdefault(name, quiet)
    return preset
