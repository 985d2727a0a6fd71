"""Inferring, for a whole script, which values can reach each place.

types.py    sets of values, as bit masks
facts.py    the result, and what is kept between functions while it is worked out
library.py  what calls do: those of the script's functions, and of the built-in ones
flow.py     one function, an instruction at a time

This is abstract interpretation, of the kind called 0-CFA. A register's type is followed along each path,
so a test narrows it. A parameter, result, global, field or item has one type for the whole run. A
function is gone through again whenever a type that it read has grown, until none grows.

    func half(x) { return x / 2; }      x is a whole number, so it is not tested
    var v = Vec(half(3));               v is a Vec, so `v.X` is one load

Types only ever remove tests from code that the core still checks. A fault here could give a wrong
answer, but could not reach outside the script's own memory.
"""

from __future__ import annotations

from jitvm.frontends.script.inference.facts import Facts
from jitvm.frontends.script.inference.flow import Flow
from jitvm.frontends.script.inference.library import Calls
from jitvm.frontends.script.plan import Plan

# The steps allowed, for each instruction and besides. Past them, anything is taken to be anywhere.
STEPS_EACH, STEPS_BESIDES = 60, 100_000


def infer(plan: Plan) -> Facts:
    facts = Facts(plan)
    calls = Calls(facts)
    flows = {prototype: Flow(calls, prototype) for prototype in plan.module_of}
    allowed = STEPS_BESIDES + STEPS_EACH * sum(len(prototype.code) for prototype in flows)
    facts.reach(plan.modules[0].body)
    while facts.waiting:
        if facts.steps >= allowed:
            facts.give_up()
            break
        facts.reader = next(iter(facts.waiting))
        del facts.waiting[facts.reader]
        flows[facts.reader].run(allowed) if facts.reader else calls.run_host()
    return facts
