"""From register bytecode to the core.

function.py    walks one function's instructions
window.py      its registers, as core locals and values
arithmetic.py  operators and tests
sites.py       indexing, properties and calls

The commonest case of each instruction is inline and the rest is a call into the runtime, so the
profile keeps what never happens out of native code.
"""

from __future__ import annotations

from interp.errors import LoadError, Location
from interp.program import Program
from jitvm.builder import Builder
from jitvm.frontends.script.cells import UNSET
from jitvm.frontends.script.lowering.function import FunctionLowering, declare
from jitvm.frontends.script.lowering.window import Knowledge
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.plan import Plan
from jitvm.frontends.script.runtime import builtins, calls
from jitvm.frontends.script.runtime.host import host_function
from jitvm.frontends.script.runtime.kit import Runtime
from jitvm.frontends.script.runtime.objects import module_cell
from jitvm.frontends.script.scanner import shown


def lower(modules: list[Module], embedded: bool) -> Program:
    main = modules[0]
    builder = Builder(main.path or "", shown(main.text))
    rt = Runtime(builder, Plan(modules, embedded))
    known = Knowledge()
    for module in modules:
        _declare_globals(rt, module)
        known.functions.update((p, declare(builder, p)) for p in module.body.with_nested())
    for module in modules:
        source = None
        if module.path is not None:
            source = 0 if module is main else builder.source(module.path, shown(module.text))
        for prototype in module.body.with_nested():
            try:
                FunctionLowering(rt, known, module, source, prototype).lower()
            except ValueError as error:
                place = Location(module.path or module.name, prototype.tree.token.line)
                raise LoadError(f"this function is too complex: {error}", place) from None
    if embedded:
        calls.receive.version(rt, export=True)
        calls.apply.version(rt, export=True)
    rt.finish()
    return builder.build(known.functions[main.body], dialect="script")


def _declare_globals(rt: Runtime, module: Module) -> None:
    """The script's globals keep their names in the core. A module's get its name before theirs."""
    initial = dict.fromkeys(module.globals, UNSET)
    reachable = rt.plan.properties if module in rt.plan.imported else set()
    for name, function in builtins.PREDEFINED.items():
        if module.path is not None and (name in initial or name in reachable):
            initial[name] = builtins.function_cell(rt, function)
    for name in module.functions:
        if name == "collect" and name in reachable:
            initial[name] = builtins.function_cell(rt, builtins.collect_now)
        elif name in reachable:
            initial[name] = host_function(rt, f"{module.name}.{name}")
    earlier = list(rt.globals)
    namesakes = sum(other.name == module.name for other in earlier[1:])
    prefix = f"{module.name}{f'/{namesakes + 1}' if namesakes else ''}." if earlier else ""
    rt.globals[module] = {
        name: rt.b.global_(prefix + name if name.isidentifier() else f"{prefix}<{index}>", cell)
        for index, (name, cell) in enumerate(initial.items())
    }
    if module in rt.plan.imported:
        rt.module_cells[module] = module_cell(rt, module.name)
