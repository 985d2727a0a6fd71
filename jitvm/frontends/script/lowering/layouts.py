"""Where the fields of each shape lie.

A field that is not declared, but that inference sees assigned, gets a place like a declared one, and is
UNSET until then. Only where it cannot tell which of many shapes gets which of many fields do they go in
a map beside the instance.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from jitvm.frontends.script.cells import FIELDS, GLOB_SHAPE, HEADER, OVERFLOW
from jitvm.frontends.script.inference.facts import Facts
from jitvm.frontends.script.plan import is_private
from jitvm.frontends.script.tree import Shape

MOST_DOUBTFUL = 4  # fields that get a place though they may be meant for another shape


class Layout(NamedTuple):
    offsets: dict[str, int]
    overflow: frozenset[str]
    size: int  # with the header


def lay_out_shapes(facts: Facts) -> dict[Shape, Layout]:
    plan, (sure, doubtful) = facts.plan, _assigned_fields(facts)
    layouts = {}
    for shape, number in plan.shapes.items():
        placed = dict.fromkeys((*shape.defaults, *plan.preset.get(shape, ()), *sure[shape]))
        others = [name for name in (plan.assigned if facts.vague else doubtful[shape]) if name not in placed]
        if len(others) <= MOST_DOUBTFUL:
            placed, others = placed | dict.fromkeys(others), []
        first = FIELDS if others or number == GLOB_SHAPE else OVERFLOW
        offsets = {name: first + 8 * index for index, name in enumerate(placed)}
        layouts[shape] = Layout(offsets, frozenset(others), HEADER + first + 8 * len(offsets))
    return layouts


def _assigned_fields(facts: Facts) -> tuple[dict[Shape, dict[str, None]], ...]:
    """Those assigned where the target can have only that shape, and those where it can have others."""
    found: tuple[dict[Shape, dict[str, None]], ...] = defaultdict(dict), defaultdict(dict)
    for prototype, before in () if facts.vague else facts.registers.items():
        this = facts[prototype, 0]
        for pc, instruction in enumerate(prototype.code):
            if instruction.op == "SET_PROPERTY" and (registers := before[pc]):
                name, target = prototype.code[pc - 1].note, registers[instruction.a]
                shapes = facts.atoms.each(target & (this if is_private(name) else facts.atoms.of["instance"]))
                for atom in shapes:
                    found[len(shapes) > 1][atom.what][name] = None
    return found
