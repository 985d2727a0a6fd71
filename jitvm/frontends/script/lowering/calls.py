"""The inline code of calls. One that can reach only one function is direct."""

from __future__ import annotations

from functools import partial
from typing import Any

from jitvm.builder import Value
from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.cells import NULL
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering import objects
from jitvm.frontends.script.lowering.builtins import apply_builtin
from jitvm.frontends.script.lowering.closures import call_generally, construct, enter
from jitvm.frontends.script.lowering.dispatch import Arm, choose, require
from jitvm.frontends.script.lowering.unit import Held, Unit

MOST_DIRECT = 6  # methods that one site chooses among, before it looks in the class

# For each type of receiver, the method that it is sure to have: the script's, or a built-in one.
Methods = list[tuple[int, Prototype | str]]


def call(rt: Unit, callee: Held, receiver: Held | None, arguments: list[Held]) -> Any:
    """`receiver` is what the callee was a property of."""
    cell, given, each = callee.cell, [held.cell for held in arguments], rt.atoms.each
    arms: list[Arm] = []
    for kind in ("function", "method") if receiver else ("function",):
        first = [receiver.cell] if receiver and kind == "method" else []
        fitting = [atom for atom in each(callee.types & rt.of[kind]) if atom.what.arity == len(given)]
        fitting = [atom for atom in fitting if atom.what not in rt.plan.constructors]
        if len(fitting) == 1:
            arms.append((fitting[0].bit, partial(rt.functions[fitting[0].what], cell, *first, *given)))
        elif fitting:
            arms.append((sum(atom.bit for atom in fitting), partial(enter, rt, cell, [*first, *given])))
    if not rt.facts.vague and len(each(callee.types)) <= MOST_DIRECT:
        arms.append((rt.of["class"], partial(_construct, rt, callee, given)))
    for kind in ("builtin", "builtin method") if receiver else ("builtin",):
        if atom := rt.atoms.only(callee.types & rt.of[kind]):
            receivers = [receiver] if receiver and kind == "builtin method" else []
            arms.append((atom.bit, partial(apply_builtin, rt, atom.what, receivers, arguments)))
    if not callee.types & ~sum(types for types, _ in arms) & ~t.NULL:
        return choose(rt, callee, arms, lambda: rt.fail("not callable: {0}", cell), fails=True)
    general = partial(call_generally, rt, cell, receiver.cell if receiver else NULL, given)
    return choose(rt, callee, arms, general, fails=False)


def _construct(rt: Unit, callee: Held, given: list[Value]) -> Any:
    atom = rt.atoms.only(callee.types & rt.of["class"])
    init = rt.plan.fixed.get((atom.what, "init")) if atom else None
    if init and init in rt.plan.constructors and init.arity == len(given):
        return rt.functions[init](NULL, *given)  # it has no upvalues, and so no use for its closure
    return construct(rt, callee.cell, *given)


def find_methods(rt: Unit, target: Held, name: str) -> Methods | None:
    """If the receiver's type alone settles what is called, check that it has the method, and return them.

    Nothing that the arguments then do can change the answer, so no callee need be kept meanwhile.
    """
    methods: Methods = []
    for receivers, method in rt.facts.builtin_methods(name):
        if target.types & receivers:
            if not (atom := rt.atoms.only(method)):
                return None
            methods.append((receivers, atom.what))
    for way, types in objects.ways(rt, target.types, name, 0).items():
        if way.offset or way.method != "sure":
            return None
        methods += [(bit, rt.plan.fixed[shape, name]) for bit, _, shape in rt.atoms.each(types)]
    if len(methods) > MOST_DIRECT or objects.modules_with(rt, target.types, name):
        return None
    require(rt, target, sum(types for types, _ in methods), partial(objects.undefined, rt, target.cell, name))
    return methods


def invoke(rt: Unit, methods: Methods, receiver: Held, arguments: list[Held]) -> Any:
    def run(types: int, method: Prototype | str) -> Any:
        if isinstance(method, str):
            return apply_builtin(rt, method, [receiver._replace(types=receiver.types & types)], arguments)
        closure, given = rt.singles[rt.closure_type(method)], [held.cell for held in arguments]
        if method.arity != len(given):
            return call_generally(rt, rt.b.constant(closure), receiver.cell, given)
        return rt.functions[method](closure, receiver.cell, *given)

    checked = receiver._replace(types=receiver.types & sum(types for types, _ in methods))
    arms: list[Arm] = [(types, partial(run, types, method)) for types, method in methods]
    return choose(rt, checked, arms, partial(rt.b.trap, "unreachable"), fails=True)
