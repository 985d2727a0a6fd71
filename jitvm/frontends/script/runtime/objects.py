"""Classes, instances and modules, and the general paths for their properties.

A declared field lies at an offset that the instance's tag tells. A method lies in the class, at an
offset that its name tells. A field that was added later lies in a record beside the instance, at an
offset that the class hands out, and that each place in the code caches for the last class it saw.
"""

from __future__ import annotations

from typing import Any

from jitvm.builder import Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.bytecode import Shape
from jitvm.frontends.script.cells import (
    ADDED,
    CLASS,
    CLASS_ADDED,
    EMPTY,
    FIELDS,
    HEADER,
    INSTANCES,
    MODULE,
    RECORD,
    UNSET,
    boxed,
)
from jitvm.frontends.script.plan import is_private
from jitvm.frontends.script.runtime.builtins import FILE_METHODS, METHODS, method_cell
from jitvm.frontends.script.runtime.heap import allocate, new_record, safepoint
from jitvm.frontends.script.runtime.host import host_function
from jitvm.frontends.script.runtime.kit import Runtime, in_group, procedure, routine, tag_of, tagged

NOTHING_ADDED = boxed(RECORD, EMPTY)
CACHE_SIZE, CACHED_OFFSET = 16, 8  # after the class
LINK_OFFSET, LINK_NEXT = 8, 16  # in a class's chain of added fields, after the name's number


def field_offset(shape: Shape, name: str) -> int:
    return FIELDS + 8 * shape.fields[name]


def instance_size(shape: Shape) -> int:
    return HEADER + FIELDS + 8 * len(shape.fields)


def new_cache(rt: Runtime, name: str) -> int:
    if name not in rt.plan.assigned:
        return 0
    rt.cache_bytes += CACHE_SIZE
    return rt.cache_bytes - CACHE_SIZE


def module_cell(rt: Runtime, name: str) -> int:
    return rt.image.object(MODULE, [rt.image.object(CLASS, [rt.string(name), 0, 0]), NOTHING_ADDED])


@routine
def new_class(rt: Runtime, name: Variable, fields: Variable) -> Value:
    safepoint(rt)
    length = fields * 8 + rt.plan.defaults_offset
    made = allocate(rt, length + HEADER)
    rt.heap.fill(made, 0, length)
    rt.heap.store(made, name)
    return tagged(CLASS, made)


@routine
def new_instance(rt: Runtime, owner: Variable, *, shape: Shape) -> Value:
    safepoint(rt)
    made = allocate(rt, instance_size(shape))
    rt.heap.store(made, owner)
    rt.heap.store(made + ADDED, NOTHING_ADDED)
    for name, index in shape.fields.items():
        rt.heap.store(made + field_offset(shape, name), rt.get(owner, rt.plan.defaults_offset + 8 * index))
    return tagged(INSTANCES + shape.number, made)


@routine
def any_instance(rt: Runtime, owner: Variable) -> Value:
    size = rt.get(owner, cells.CLASS_SIZE, "u32")
    made = allocate(rt, size)
    rt.heap.store(made, owner)
    rt.heap.store(made + ADDED, NOTHING_ADDED)
    rt.heap.copy(made + FIELDS, rt.address(owner, rt.plan.defaults_offset), size - (HEADER + FIELDS))
    return made | rt.get(owner, cells.CLASS_SHAPE, "u32") + INSTANCES << 32


@routine
def added_place(rt: Runtime, target: Variable, name: Variable, cache: Variable) -> Value:
    """The address of an added field, or 0 if the object has no place for it. The place may be UNSET."""
    b, owner = rt.b, rt.get(target)
    with b.if_(b.all(rt.caches.load(cache) != owner, lambda: fill_cache(rt, owner, name, cache) == 0)):
        b.return_(0)
    offset, record = rt.caches.load(cache + CACHED_OFFSET), rt.get(target, ADDED, "u32")
    return b.select(offset + HEADER < rt.heap.load(record - HEADER, "u32"), record + offset, 0)


@routine
def fill_cache(rt: Runtime, owner: Variable, name: Variable, cache: Variable) -> Value:
    """Returns whether any instance of the class was ever given this field."""
    b = rt.b
    link = b.variable("link", rt.get(owner, CLASS_ADDED))
    with b.while_(link):
        with b.if_(rt.get(link) == name):
            rt.caches.store(cache, 0)  # never half changed, even if the run is stopped here
            rt.caches.store(cache + CACHED_OFFSET, rt.get(link, LINK_OFFSET))
            rt.caches.store(cache, owner)
            b.return_(1)
        link.set(rt.get(link, LINK_NEXT))
    return b.constant(0)


@routine
def make_place(rt: Runtime, target: Variable, name: Variable, cache: Variable) -> Value:
    """Give an object room for this field, and for all others that its class has seen added."""
    b, heap, owner = rt.b, rt.heap, rt.get(target)

    def needed() -> Value:
        last = rt.get(owner, CLASS_ADDED)
        return b.select(last, lambda: rt.get(last, LINK_OFFSET) + 8, 0)

    with b.if_(b.all(rt.caches.load(cache) != owner, lambda: fill_cache(rt, owner, name, cache) == 0)):
        rt.put(owner, CLASS_ADDED, new_record(rt, name, needed(), rt.get(owner, CLASS_ADDED)))
    length, old = needed(), rt.get(target, ADDED, "u32")
    record = allocate(rt, length + HEADER)
    kept = heap.load(old - HEADER, "u32") - HEADER
    with rt.each(0, length) as at:
        heap.store(record + at, b.select(at < kept, lambda: heap.load(old + at), UNSET))
    rt.put(target, ADDED, tagged(RECORD, record))
    return added_place(rt, target, name, cache)


def _require_access(rt: Runtime, target: Value, insider: Value, name: str) -> None:
    """`insider` is the class whose method is asking, or 0. Modules have no secrets."""
    if is_private(name):
        with rt.b.if_(rt.b.all(rt.get(target) != insider, lambda: tag_of(target) != MODULE)):
            rt.fail(f"private field '{name}' of {{0}}: only its class's own methods can use it", target)


def _takes_fields(rt: Runtime, target: Value) -> Value:
    return rt.b.any(in_group(target, INSTANCES), lambda: tag_of(target) == MODULE)


def _members(rt: Runtime, name: str) -> list[tuple[int, Variable]]:
    return [(cell, rt.globals[m][name]) for m, cell in rt.module_cells.items() if name in rt.globals[m]]


@routine
def look_up(rt: Runtime, target: Variable, insider: Variable, cache: Variable, *, name: str) -> None:
    """A field, a member, or a method that is not yet bound."""
    b, plan = rt.b, rt.plan

    def return_unless(found: Any, absent: int) -> None:
        with b.if_(found != absent):
            b.return_(found)

    for shape in plan.shapes.get(name, ()):
        with b.if_(tag_of(target) == INSTANCES + shape.number):
            _require_access(rt, target, insider, name)
            b.return_(rt.get(target, field_offset(shape, name)))
    for module, member in _members(rt, name):
        with b.if_(target == module):
            return_unless(member, UNSET)
    if name in METHODS:
        with b.if_(tag_of(target) == METHODS[name].receiver):
            b.return_(method_cell(rt, name))
    if name in FILE_METHODS:
        with b.if_(tag_of(target) == cells.FILE):
            b.return_(host_function(rt, "file." + name, cells.HOST_METHOD))
    if name in plan.assigned:
        with b.if_(_takes_fields(rt, target)):
            place = added_place(rt, target, plan.assigned[name], cache)
            with b.if_(b.all(place, lambda: rt.heap.load(place) != UNSET)):
                _require_access(rt, target, insider, name)
                b.return_(rt.heap.load(place))
    if name in plan.methods:
        with b.if_(in_group(target, INSTANCES)):
            return_unless(rt.get(rt.get(target), plan.methods[name]), 0)
    rt.fail(f"undefined property '{name}' of {{0}}", target)


@routine
def bind(rt: Runtime, found: Variable, receiver: Variable) -> Value:
    tag = tag_of(found)
    is_method = rt.below(tag - cells.METHOD, 256) | (tag == cells.BUILTIN_METHOD) | (tag == cells.HOST_METHOD)
    return rt.b.select(is_method, lambda: new_record(rt, found, receiver, tag=cells.BOUND), found)


@procedure
def assign(
    rt: Runtime, target: Variable, value: Variable, insider: Variable, cache: Variable, *, name: str
) -> None:
    b, number = rt.b, rt.plan.assigned[name]
    with b.if_(_takes_fields(rt, target) == 0):
        rt.fail(f"cannot set property '{name}' of {{0}}", target)
    _require_access(rt, target, insider, name)
    for shape in rt.plan.shapes.get(name, ()):
        with b.if_(tag_of(target) == INSTANCES + shape.number):
            rt.put(target, field_offset(shape, name), value)
            b.return_()
    for module, member in _members(rt, name):
        with b.if_(target == module):
            member.set(value)
            b.return_()
    place = added_place(rt, target, number, cache)
    rt.heap.store(b.select(place, place, lambda: make_place(rt, target, number, cache)), value)
