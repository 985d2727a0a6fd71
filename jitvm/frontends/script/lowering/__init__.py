"""From register bytecode and its inferred types to the core.

layouts.py     where the fields of each class lie
unit.py        the program being built, and a value in it
dispatch.py    choosing code by type, with only the tests that inference has left open
window.py      one function's registers, as core locals and values
arithmetic.py  operators and tests
indexing.py    lists, strings and maps
closures.py    calling a value that may be anything
builtins.py    the built-in functions and methods
objects.py     properties
calls.py       calls of which something is known
function.py    walks one function's instructions

The commonest case of each instruction is inline and the rest is a call into the runtime, so the
profile keeps what never happens out of native code.
"""

from __future__ import annotations

from interp.errors import LoadError, Location
from interp.parts import Parts
from jitvm.frontends.script import cells
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.facts import Facts
from jitvm.frontends.script.lowering import closures
from jitvm.frontends.script.lowering.builtins import builtin_cell
from jitvm.frontends.script.lowering.function import FunctionLowering
from jitvm.frontends.script.lowering.unit import Unit
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.runtime.collector import visit
from jitvm.frontends.script.runtime.host import host_function
from jitvm.frontends.script.runtime.kit import procedure
from jitvm.frontends.script.scanner import shown

NEVER_COLLECTED = t.NULL | t.BOOLEAN | t.NUMBER | t.SHORT | t.LITERAL | t.HOST


def lower(facts: Facts, prelude: Parts) -> Parts:
    rt, plan = Unit(facts, prelude), facts.plan
    for module in plan.modules:
        _declare_globals(rt, module)
    for module in plan.modules:
        source = None
        if module.path is not None:
            source = 0 if module is plan.modules[0] else rt.b.source(module.path, shown(module.text))
        for prototype in module.body.with_nested():
            try:
                FunctionLowering(rt, source, prototype).lower()
            except ValueError as error:
                place = Location(module.path or module.name, prototype.tree.token.line)
                raise LoadError(f"this function is too complex: {error}", place) from None
    if plan.embedded:
        closures.receive.version(rt, export=True)
        closures.apply.version(rt, export=True)
    tracer = visit_globals.version(rt).number
    rt.build_routines()
    watched = plan.embedded or not plan.standard.isdisjoint(("gc", "fs"))
    rt.preload({cells.TRACER: tracer, cells.WATCHED: watched})
    return Parts(**rt.b.fields(), main=rt.functions[plan.modules[0].body].number, dialect="script")


def _declare_globals(rt: Unit, module: Module) -> None:
    """The script's globals keep their names in the core. A module's get its name before theirs."""
    initial = dict.fromkeys(module.globals, cells.UNSET)
    if module in rt.plan.imported:
        initial |= {name: cells.UNSET for name in rt.plan.assigned if rt.facts[module, name]}
    for name, types in rt.facts.given[module].items():
        atom = rt.atoms.only(types)
        initial[name] = builtin_cell(rt, atom) if atom else host_function(rt, f"{module.name}.{name}")
    earlier = list(rt.globals)
    namesakes = sum(other.name == module.name for other in earlier[1:])
    prefix = f"{module.name}{f'/{namesakes + 1}' if namesakes else ''}." if earlier else ""
    rt.globals[module] = {
        name: rt.b.global_(prefix + name if name.isidentifier() else f"{prefix}<{index}>", cell)
        for index, (name, cell) in enumerate(initial.items())
    }


@procedure
def visit_globals(rt: Unit) -> None:
    """And the classes among the constants, which code can name without any global."""
    plain = NEVER_COLLECTED | sum(rt.singles) | rt.of["builtin"]
    for module, variables in rt.globals.items():
        for name, variable in variables.items():
            if rt.plan.embedded or rt.facts[module, name] & ~plain:
                visit(rt, variable)
    for atom in rt.atoms.each(rt.of["class"]):
        if atom.bit in rt.singles:
            visit(rt, rt.singles[atom.bit])
