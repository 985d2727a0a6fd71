"""Compiling one place: plan and translate it on this thread, then give it to LLVM, here or on the queue.

However that ends, the place does not stay COMPILING. Nothing here holds a machine, so code that is on its
way keeps no VM alive.
"""

from __future__ import annotations

from functools import partial

from interp import system
from interp.process import from_signal_handler
from interp.program import Program
from interp.system import Unavailable
from jitvm.compiler.abi import Recipe, TooLarge
from jitvm.tiers.observer import Refusal
from jitvm.tiers.policy import Place, Policy, Status
from jitvm.tiers.region import Region

# How a bug in the compiler would show, and how it declines. A signal handler's exception must get through.
FAULTS = (ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)
REFUSALS = (*FAULTS, TooLarge, Unavailable, MemoryError)

_under_way: dict[Place, Status] = {}  # with the status that each had before


def compile_place(
    program: Program, policy: Policy, place: Place, cached: bool, background: bool, everything: bool
) -> None:
    """`cached` lets the disk cache stand in for LLVM. `everything` takes in the paths that never ran."""
    if place in _under_way:  # another thread was quicker
        return
    try:
        _under_way[place] = place.status
        recipe, cause = policy.begin(place)
        if everything:
            recipe, cause = Recipe(*recipe[:3], everything=True), "asked for"
        engine, old = policy.engine, place.region
        plan = engine.plan(program, recipe, old)
        if old and recipe == old.recipe and plan.extent() == old.built.extent:
            policy.finish(place, None)
            _release(place)
            return
        job = partial(_generate, policy, place, *engine.translate(plan, place.attempts - 1, cause), cached)
        if background:
            from jitvm.tiers.queue import QUEUE

            QUEUE.submit(job)
        else:
            job()
    except BaseException as error:
        _fail(policy, place, error)


def _generate(policy: Policy, place: Place, region: Region, ir: str, cached: bool) -> None:
    try:
        policy.engine.generate(region, ir, cached)
        policy.finish(place, region)
        _release(place)
    except BaseException as error:
        _fail(policy, place, error)


def _fail(policy: Policy, place: Place, error: BaseException) -> None:
    """An interpreter can still give the right answer, so a refusal does not end the run."""
    try:
        if not isinstance(error, REFUSALS) or from_signal_handler(error):
            raise error
        policy.give_up(place, Refusal.of(place.pc, error))
    finally:
        _release(place)
        del error  # or this frame and the traceback would hold each other


def _release(place: Place) -> None:
    before = _under_way.pop(place, None)
    if before and place.status is Status.COMPILING:
        place.status = before


def _release_all() -> None:
    """A forked child has none of the threads that were compiling."""
    for place in list(_under_way):
        _release(place)


system.after_fork_in_child(_release_all)
