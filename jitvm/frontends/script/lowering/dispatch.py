"""Choosing code by the type of a value, with only the tests that inference has left open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from jitvm.builder import Value
from jitvm.frontends.script import cells
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.runtime.kit import in_group, tag_of

MOST_TESTS = 3  # of an instance's shape, before a jump table is better

Code = Callable[[], Any]
# Some types, and the code for them. Of the value's types with one tag, an arm has all or none; only a
# module can be told from its like.
Arm = tuple[int, Code]

PLAIN_TAGS = {t.STRING: cells.STRING, t.FILE: cells.FILE}
KIND_TAGS = {
    "list": cells.LIST,
    "map": cells.MAP,
    "class": cells.CLASS,
    "module": cells.MODULE,
    "builtin": cells.BUILTIN,
    "builtin method": cells.BUILTIN_METHOD,
}


def tags_of(rt: Unit, types: int) -> list[int]:
    tags = [tag for kind, tag in PLAIN_TAGS.items() if types & kind]
    tags += (tag for kind, tag in KIND_TAGS.items() if types & rt.of[kind])
    tags += (cells.INSTANCES + rt.plan.shapes[atom.what] for atom in rt.atoms.each(types & rt.of["instance"]))
    closures = rt.atoms.each(types & (rt.of["function"] | rt.of["method"]))
    return list(dict.fromkeys([*tags, *(rt.plan.closure_tag(atom.what) for atom in closures)]))


def is_among(rt: Unit, held: Held, wanted: int) -> Value:
    """1 or 0."""
    cell, wanted, rest, instances = held.cell, held.types & wanted, held.types & ~wanted, rt.of["instance"]
    if rest == t.NULL:
        return cell != cells.NULL
    if not wanted & ~t.NUMBER:
        return rt.is_number(cell)
    if not rest & ~t.NUMBER:
        return rt.is_number(cell) == 0
    if wanted in rt.singles:
        return cell == rt.singles[wanted]
    if not wanted & ~instances and not rest & instances:
        return in_group(cell, cells.INSTANCES)
    tag = tag_of(cell)
    return reduce(or_, (tag == each for each in tags_of(rt, wanted)))


def either(rt: Unit, test: Value, usual: Code, rare: Code, gives: bool = True) -> Any:
    """The rare code comes first, so that the usual code need not jump over it."""
    if gives:
        return rt.b.select(test == 0, rare, usual)
    with rt.b.if_(test == 0):
        rare()
    with rt.b.else_():
        usual()
    return None


def choose(
    rt: Unit, held: Held, arms: Sequence[Arm], otherwise: Code, fails: bool, gives: bool = True
) -> Any:
    """Run the first arm that fits. If `otherwise` always `fails`, it need give no value."""
    instances = rt.of["instance"]
    arms = [(types & held.types, code) for types, code in arms if types & held.types]
    if not arms:
        result = otherwise()
        return rt.b.constant(cells.NULL) if fails else result
    (first, code), *others = sorted(arms, key=lambda arm: bool(arm[0] & instances))
    rest = held._replace(types=held.types & ~first)
    if not rest.types:
        return code()
    shapes = reduce(or_, (types for types, _ in arms))
    if first & instances and rest.types & instances and shapes.bit_count() > MOST_TESTS:
        result = rt.b.scratch()
        with rt.b.switch(tag_of(held.cell)):
            default = (0, lambda: choose(rt, held, [], otherwise, fails, gives))
            for types, each in (*arms, default) if held.types & ~shapes else (*arms[1:], (0, code)):
                with rt.b.case(*tags_of(rt, types)):
                    result.set(each()) if gives else each()
        return result.get() if gives else None
    if fails and not others:
        with rt.b.if_(is_among(rt, held, first) == 0):
            otherwise()
        return code()
    return either(
        rt, is_among(rt, held, first), code, lambda: choose(rt, rest, others, otherwise, fails, gives), gives
    )


def require(rt: Unit, held: Held, wanted: int, fail: Code) -> Held:
    """Go on only with one of the types `wanted`."""
    rest, instances = held.types & ~wanted, rt.of["instance"]
    if rest:
        parts = [wanted] if rest == t.NULL else [wanted & ~instances, wanted & instances]
        choose(rt, held, [(part, lambda: None) for part in parts], fail, fails=True, gives=False)
    return held._replace(types=held.types & wanted)
