"""What a call does to types, whether the callee is the script's, built in, or the host's."""

from __future__ import annotations

from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.facts import Facts

# The built-in functions and methods that keep nothing, and whose results are always of one type.
RESULTS = {
    **dict.fromkeys(("list.size", "map.size", "string.len", "string.find", "string.byte"), t.WHOLE),
    **dict.fromkeys(("math.floor", "math.ceil", "math.trunc", "math.round"), t.WHOLE),
    **dict.fromkeys(("string.upper", "string.lower", "string.trim", "string.sub", "string.replace"), t.MADE),
    **dict.fromkeys(("map.has", "gc.collect"), t.BOOLEAN),
    "list.join": t.MADE,
    "type": t.LITERAL,
    "number": t.REAL | t.NULL,
    "char": t.SHORT,
}
DATA = t.NULL | t.BOOLEAN | t.REAL | t.MADE | t.FILE


class Calls:
    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self._comparing: set[tuple[int, int]] = set()

    def call(self, callee: int, receiver: int, arguments: list[int]) -> int:
        """The type of the result. `receiver` is for the methods among the callees."""
        facts, result = self.facts, 0
        if callee & t.BOUND:
            callee, receiver = callee | facts.read("bound"), receiver | facts.read("receivers")
        if callee & (t.HOST | t.HOST_METHOD | t.PYTHON):
            result = facts.read("outside")
            for argument in arguments if callee & t.PYTHON else ():
                facts.write("outside", argument)
        for _, kind, what in facts.each(callee):
            if kind in ("function", "method"):
                result |= self.enter(what, arguments)
            elif kind == "class":
                result |= facts.atoms.bit("instance", what)
                for init in facts.each(facts.read((what, "init", "method"))):
                    self.enter(init.what, arguments)
            elif kind in ("builtin", "builtin method"):
                result |= RESULTS.get(what) or self.builtin(what, receiver, arguments)
        return result

    def enter(self, prototype: Prototype, arguments: list[int]) -> int:
        if prototype.arity != len(arguments):
            return 0
        self.facts.reach(prototype)
        for number, argument in enumerate(arguments, 1):
            self.facts.write((prototype, number), argument)
        return self.facts.read((prototype, "result"))

    def builtin(self, name: str, receiver: int, arguments: list[int]) -> int:
        facts, every = self.facts, 0
        lists, maps = receiver & facts.atoms.of["list"], receiver & facts.atoms.of["map"]
        for argument in arguments:
            every |= argument
        match name:
            case "list.push":
                facts.spread(lists, "items", every)
                return t.WHOLE
            case "list.pop":
                facts.spread(lists, "shrinks", 1)
                return facts.gather(lists, "items")
            case "list.sort":
                self.compare(every, facts.gather(lists, "items"))
                return lists
            case "map.get":
                return facts.gather(maps, "items") | (arguments[1] if len(arguments) == 2 else t.NULL)
            case "map.remove":
                facts.spread(maps, "shrinks", 1)
                return t.BOOLEAN
            case "map.keys" | "string.split":
                made = facts.atoms.bit("list", name)
                facts.write((made, "items"), facts.gather(maps, "keys") if name == "map.keys" else t.MADE)
                return made
            case "iter":
                facts.write("iterated", every)
                return t.ITERATOR | (0 if len(arguments) == 1 else t.NULL)
            case "next":
                subjects = facts.read("iterated")
                return t.NULL | facts.visited_in(subjects) | (t.MADE if subjects & t.FILE else 0)
            case "math.abs" | "math.min" | "math.max":
                return every & t.NUMBER
        assert name.startswith("math.")
        return t.REAL

    def compare(self, comparer: int, items: int) -> None:
        if (comparer, items) not in self._comparing:  # the comparer could be a bound `sort`
            self._comparing.add((comparer, items))
            self.call(comparer, 0, [items, items])
            self._comparing.remove((comparer, items))

    def run_host(self) -> None:
        """The host makes plain data. An embedder can also call, and hand back, all that it is shown."""
        facts, plan, atoms = self.facts, self.facts.plan, self.facts.atoms
        its_list, its_map = atoms.bit("list", "outside"), atoms.bit("map", "outside")
        facts.write("outside", DATA | its_list | its_map | (t.PYTHON if plan.embedded else 0))
        outside = facts.read("outside")
        facts.spread(its_list | its_map, "items", outside)
        facts.write((its_map, "keys"), outside)
        facts.write((its_map, "computed"), outside)
        for module in plan.modules:
            if module.path is None and module.name == "os":
                facts.write((module, "argv"), outside)
        if not plan.embedded:
            return
        main = plan.modules[0]
        shown = facts.gather(outside & (atoms.of["list"] | atoms.of["map"]), "items")
        shown |= facts.gather(outside & atoms.of["map"], "keys")
        for name in (*main.globals, *facts.given[main], *plan.assigned):
            shown |= facts.read((main, name))
        for count in sorted({0, 1, 2, *(prototype.arity for prototype in plan.module_of)}):
            shown |= self.call(outside, 0, [outside] * count)
        facts.write("outside", shown)
