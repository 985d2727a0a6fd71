"""Two other ways to lower a script, for finding faults in what is inferred about it."""

from functools import reduce
from operator import or_
from unittest import mock

from jitvm.frontends.script import cells, inference
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering.dispatch import tags_of
from jitvm.frontends.script.lowering.window import Window
from jitvm.frontends.script.runtime.kit import as_float, tag_of

REFUTED = "a value is not of its inferred type"
TAGS = {t.ITERATOR: cells.ITERATOR, t.BOUND: cells.BOUND, t.HOST: cells.HOST, t.PYTHON: cells.PYTHON}
TAGS |= {t.HOST_METHOD: cells.HOST_METHOD}


def without_inference():
    return mock.patch.multiple(inference, STEPS_EACH=0, STEPS_BESIDES=0)


def asserting_types():
    """Every read of a register traps unless the value is of the type that was inferred."""
    read = Window.loosely

    def checked(window, register):
        held, rt = read(window, register), window.rt
        if not held.pieces:
            rt.b.trap(REFUTED, when=is_of(rt, held.cell, held.types & window.types[register]) == 0)
        return held

    return mock.patch.object(Window, "loosely", checked)


def is_of(rt, cell, types):
    number, tag, address = as_float(cell), tag_of(cell), rt.address(cell)
    tests = {
        t.NULL: lambda: cell == cells.NULL,
        t.BOOLEAN: lambda: (cell == cells.TRUE) | (cell == cells.FALSE),
        t.WHOLE: lambda: rt.is_number(cell) & ((rt.op("f64.floor", number) < number) == 0),
        t.REAL: lambda: rt.is_number(cell),
        t.SHORT: lambda: (tag == cells.STRING) & (cell <= cells.short_string(b"")),
        t.LITERAL: lambda: (tag == cells.STRING) & (address < rt.get(cells.CONSTANTS_END)),
    }
    tags = [*tags_of(rt, types & ~(t.SHORT | t.LITERAL)), *(TAGS[kind] for kind in TAGS if types & kind)]
    passed = [*(test() for kind, test in tests.items() if types & kind), *(tag == each for each in tags)]
    return reduce(or_, passed, rt.b.constant(0))
