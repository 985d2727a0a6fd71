"""The properties of instances and modules.

A field lies at an offset that the instance's tag tells. A method lies in the class, at an offset that
its name tells. A module's member is a core global.
"""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import HEADER, NULL, OVERFLOW, PAYLOAD, UNSET
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering.builtins import builtin_cell
from jitvm.frontends.script.lowering.dispatch import Arm, choose, either
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.plan import is_private
from jitvm.frontends.script.runtime import maps
from jitvm.frontends.script.runtime.heap import allocate, cell_at, record
from jitvm.frontends.script.runtime.host import host_function
from jitvm.frontends.script.runtime.kit import in_group, procedure, routine, tag_of
from jitvm.frontends.script.tree import Shape

MOST_INLINE = 3  # ways to find one property, before a site calls a routine
IN_OVERFLOW, NOWHERE = -1, 0
ITSELF = -1  # in place of the type of `this`, where the target is `this`


class Way(NamedTuple):
    """How the instances of some shapes have a property."""

    offset: int
    may_lack: bool
    access: str  # "open", "denied", or "tested" where one shape may be of several classes
    method: str  # "sure", "maybe" or "none", if the field is lacking


def ways(rt: Unit, types: int, name: str, this: int) -> dict[Way, int]:
    """The types of the instances that have it in each way. Those that cannot have it are left out."""
    if (types, name, this) not in rt.remembered:
        found: dict[Way, int] = defaultdict(int)
        for bit, _, shape in rt.atoms.each(types & rt.of["instance"]):
            layout, may_lack = rt.layouts[shape], rt.plan.may_lack(shape, name)
            offset = layout.offsets.get(name, IN_OVERFLOW if name in layout.overflow else NOWHERE)
            access, method = "open", "none"
            if offset and is_private(name) and this != ITSELF:
                sure = this == bit and shape in rt.plan.once
                access = "open" if sure else "tested" if this & bit else "denied"
            if may_lack and name in rt.plan.methods and rt.facts[shape, name, "method"]:
                method = "sure" if (shape, name) in rt.plan.fixed else "maybe"
            if offset or method != "none":
                found[Way(offset, may_lack, access, method)] |= bit
        rt.remembered[types, name, this] = found
    result: dict[Way, int] = rt.remembered[types, name, this]
    return result


def modules_with(rt: Unit, types: int, name: str) -> list[t.Atom]:
    return [atom for atom in rt.atoms.each(types & rt.of["module"]) if name in rt.globals[atom.what]]


def undefined(rt: Unit, target: Value, name: str) -> None:
    rt.fail(f"undefined property '{name}' of {{0}}", target)


def _refuse(rt: Unit, target: Value, name: str) -> None:
    rt.fail(f"private field '{name}' of {{0}}: only its class's own methods can use it", target)


def _check_access(rt: Unit, target: Value, insider: Operand, name: str, way: Way) -> None:
    if way.access == "denied":
        _refuse(rt, target, name)
    elif way.access == "tested":
        with rt.b.if_(rt.get(target) != rt.get(insider)):
            _refuse(rt, target, name)


def _asker(target: Held, this: Held | None, name: str) -> tuple[Operand, int]:
    """The receiver of the method that names a property, and its type, as far as they matter."""
    if this is None or not is_private(name):
        return NULL, 0
    return this.cell, ITSELF if target.cell is this.cell else this.types


def get_property(rt: Unit, target: Held, name: str, this: Held | None, bound: bool) -> Any:
    """A method that is about to be called is not `bound`, so nothing is allocated."""
    insider, asker = _asker(target, this, name)
    arms = _getters(rt, target, insider, name, asker)
    if len(arms) > MOST_INLINE:
        found = look_up(rt, target.cell, insider, name=name, types=target.types, this=asker)
    else:
        found = choose(rt, target, arms, partial(undefined, rt, target.cell, name), fails=True)
    may_be_method = any(way.method != "none" for way in ways(rt, target.types, name, asker))
    may_be_method |= any(target.types & receivers for receivers, _ in rt.facts.builtin_methods(name))
    return bind(rt, found, target.cell) if bound and may_be_method else found


@routine
def look_up(rt: Unit, target: Variable, insider: Variable, *, name: str, types: int, this: int) -> Any:
    held = Held(target, types)
    return choose(
        rt, held, _getters(rt, held, insider, name, this), partial(undefined, rt, target, name), fails=True
    )


def _getters(rt: Unit, target: Held, insider: Operand, name: str, this: int) -> list[Arm]:
    b, cell = rt.b, target.cell

    def present(found: Value, absent: int) -> Value:
        with b.if_(found == absent):
            undefined(rt, cell, name)
        return found

    def built_in(method: int) -> Value:
        atom = rt.atoms.only(method)
        return b.constant(
            builtin_cell(rt, atom) if atom else host_function(rt, "file." + name, cells.HOST_METHOD)
        )

    def member(module: Module) -> Value:
        found = rt.globals[module][name].get()
        return found if name in rt.facts.given[module] else present(found, UNSET)

    def method(way: Way) -> Value:
        found = rt.get(rt.get(cell), rt.plan.methods[name])
        return found if way.method == "sure" else present(found, 0)

    def field(way: Way) -> Any:
        if way.offset == NOWHERE:
            return method(way)
        found = rt.get(cell, way.offset) if way.offset > 0 else get_overflow(rt, cell, rt.string(name))

        def allowed() -> Value:
            _check_access(rt, cell, insider, name, way)
            return found

        if way.method != "none":
            return either(rt, found != UNSET, allowed, partial(method, way))
        if way.may_lack:
            present(found, UNSET)
        return allowed()

    arms: list[Arm] = [
        (of, partial(built_in, each)) for of, each in rt.facts.builtin_methods(name) if of & target.types
    ]
    arms += [(atom.bit, partial(member, atom.what)) for atom in modules_with(rt, target.types, name)]
    return arms + [(types, partial(field, way)) for way, types in ways(rt, target.types, name, this).items()]


@routine
def bind(rt: Unit, found: Variable, receiver: Variable) -> Value:
    tag = tag_of(found)
    is_method = rt.below(tag - cells.METHOD, 256) | (tag == cells.BUILTIN_METHOD) | (tag == cells.HOST_METHOD)
    return rt.b.select(is_method, lambda: record(rt, cells.BOUND, found, receiver), found)


def set_property(rt: Unit, target: Held, name: str, this: Held | None, value: Value) -> None:
    insider, asker = _asker(target, this, name)
    if len(ways(rt, target.types, name, asker)) + len(modules_with(rt, target.types, name)) > MOST_INLINE:
        assign(rt, target.cell, insider, value, name=name, types=target.types, this=asker)
    else:
        assign.define(rt, target.cell, insider, value, name=name, types=target.types, this=asker)


@procedure
def assign(
    rt: Unit, target: Value, insider: Operand, value: Value, *, name: str, types: int, this: int
) -> None:
    def field(way: Way) -> None:
        _check_access(rt, target, insider, name, way)
        rt.put(target, way.offset, value) if way.offset > 0 else set_overflow(
            rt, target, rt.string(name), value
        )

    def refuse() -> None:
        if is_private(name) and types & rt.of["instance"]:
            with rt.b.if_(in_group(target, cells.INSTANCES)):
                _refuse(rt, target, name)
        rt.fail(f"cannot set property '{name}' of {{0}}", target)

    arms: list[Arm] = [
        (atom.bit, partial(rt.globals[atom.what][name].set, value)) for atom in modules_with(rt, types, name)
    ]
    arms += [(each, partial(field, way)) for way, each in ways(rt, types, name, this).items() if way.offset]
    choose(rt, Held(target, types), arms, refuse, fails=True, gives=False)


@routine
def get_overflow(rt: Unit, target: Variable, name: Variable) -> Value:
    table = rt.get(target, OVERFLOW)
    with rt.b.if_(table):
        at = maps.find(rt, table, name, keys="string")
        with rt.b.if_(at > 0):
            rt.b.return_(rt.get(at))
    return rt.b.constant(UNSET)


@procedure
def set_overflow(rt: Unit, target: Variable, name: Variable, value: Variable) -> None:
    with rt.b.if_(rt.get(target, OVERFLOW) == 0):
        rt.put(target, OVERFLOW, maps.empty_map(rt))
    maps.map_set(rt, rt.get(target, OVERFLOW), name, value, keys="string")


def new_map(rt: Unit, keys: tuple[bytes, ...]) -> Value:
    if not keys:
        return maps.empty_map(rt)
    return maps.new_map(rt, rt.template(keys)[0], maps.MAP_SIZE + HEADER + maps.ENTRY * len(keys))


@routine
def copy_class(rt: Unit, template: Variable) -> Value:
    size = rt.get(template, 0, "u32")
    start = allocate(rt, size)
    rt.heap.copy(start, template, size)
    return cell_at(start, cells.CLASS)


def new_class(rt: Unit, shape: Shape) -> Any:
    made = rt.classes[shape]
    return rt.b.constant(made) if shape in rt.plan.once else copy_class(rt, (made & PAYLOAD) - HEADER)


def new_instance_for_init(rt: Unit, shape: Shape) -> Value:
    """A field that `init` assigns before the collector can run is not filled twice."""
    layout, preset, owner = rt.layouts[shape], rt.plan.preset[shape], rt.classes[shape]
    start = allocate(rt, layout.size)
    rt.put(start, HEADER, owner)
    if layout.overflow:
        rt.put(start, HEADER + OVERFLOW, 0)
    for name, offset in layout.offsets.items():
        default = shape.defaults.get(name)
        first: Operand
        if name in preset or default is None:
            first = NULL if name in preset else UNSET
        elif default.kind != "constant":
            first = rt.get(owner & PAYLOAD, rt.default_offset(offset))
        elif default.value is None or isinstance(default.value, bool):
            first = NULL if default.value is None else cells.FALSE + default.value
        else:
            first = rt.constant(default.value).cell
        if not preset.get(name):
            rt.put(start, HEADER + offset, first)
    return cell_at(start, cells.INSTANCES + rt.plan.shapes[shape])
