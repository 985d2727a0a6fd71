"""Closures, and calling whatever is not a script function with the right number of parameters.

The core function of a closure takes the closure, then the receiver if it is a method, then the arguments.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.bytecode import Shape
from jitvm.frontends.script.cells import ARGUMENTS, METHOD, NULL
from jitvm.frontends.script.runtime.heap import gather_roots
from jitvm.frontends.script.runtime.host import call_host, call_service, pass_arguments
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, in_group, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.objects import any_instance, new_instance

BOUND_RECEIVER = NEXT_DEFERRED = 8


def enter(rt: Runtime, closure: Value, arguments: Sequence[Operand]) -> Any:
    return rt.b.call_indirect(rt.get(closure, 0, "u32"), [closure, *arguments], "i64")


def call_generally(rt: Runtime, callee: Value, receiver: Operand, arguments: Sequence[Operand]) -> Any:
    pass_arguments(rt, *arguments)
    return call_any(rt, callee, receiver, len(arguments))


def _wrong_count(rt: Runtime, callee: Value, count: Value) -> None:
    rt.fail("wrong number of arguments: {0} takes {arity}, not {1}", callee, as_cell(count))


@routine
def call_any(rt: Runtime, callee: Variable, receiver: Variable, count: Variable) -> None:
    """The arguments are at ARGUMENTS."""
    b, plan = rt.b, rt.plan
    with b.if_(tag_of(callee) == cells.BOUND):
        receiver.set(rt.get(callee, BOUND_RECEIVER))
        callee.set(rt.get(callee))
    if plan.shape_count:
        with b.if_(tag_of(callee) == cells.CLASS):
            receiver.set(any_instance(rt, callee))
            initialiser = rt.get(callee, plan.methods["init"]) if "init" in plan.methods else b.constant(0)
            with b.if_(initialiser == 0):
                with b.if_(count):
                    _wrong_count(rt, callee, count)
                b.return_(receiver)
            callee.set(initialiser)
    tag = tag_of(callee)
    with b.if_(in_group(callee, cells.CLOSURES)):
        with b.if_(tag & 255 == count), b.switch(tag):
            for known in sorted(plan.closure_tags):
                with b.case(known):
                    arguments = [rt.argument(index) for index in range(known & 255)]
                    b.return_(enter(rt, callee, [receiver] * (known >= METHOD) + arguments))
        _wrong_count(rt, callee, count)
    with b.switch(tag):
        with b.case(cells.BUILTIN, cells.BUILTIN_METHOD):
            b.return_(b.call_indirect(rt.address(callee), [receiver, count], "i64"))
        if plan.standard:
            with b.case(cells.HOST, cells.HOST_METHOD):
                b.return_(call_host(rt, callee, receiver, count))
        if plan.embedded:
            # Python may call back, and a collection in there cannot see the frames out here.
            with b.case(cells.PYTHON):
                b.return_(call_host(rt, callee, gather_roots(rt), count))
    rt.fail("not callable: {0}", callee)


@routine
def construct(rt: Runtime, owner: Variable, *arguments: Variable, shape: Shape) -> Any:
    """Call a class whose declaration is known."""
    b, methods = rt.b, rt.plan.methods
    initialiser = rt.get(owner, methods["init"]) if "init" in methods else b.constant(0)
    if not arguments:
        with b.if_(initialiser == 0):
            b.return_(new_instance(rt, owner, shape=shape))
    if "init" in methods:
        with b.if_(tag_of(initialiser) == METHOD + len(arguments)):
            b.return_(enter(rt, initialiser, [new_instance(rt, owner, shape=shape), *arguments]))
    return call_generally(rt, owner, NULL, arguments)


@procedure
def run_deferred(rt: Runtime, chain: Variable) -> None:
    with rt.b.while_(chain):
        enter(rt, rt.get(chain), [])
        chain.set(rt.get(chain, NEXT_DEFERRED))


@routine
def receive(rt: Runtime) -> Value:
    """For the embedder: the value that it has ready."""
    return call_service(rt, "receive")


@procedure
def apply(rt: Runtime) -> None:
    """For the embedder: call the first of the values it has ready, and leave the result at ARGUMENTS."""
    values = receive(rt)
    count = rt.length(values) - 1
    rt.heap.copy(ARGUMENTS, item_address(rt, values, rt.b.constant(1)), count * 8)
    rt.heap.store(ARGUMENTS, call_any(rt, rt.heap.load(rt.storage(values)), NULL, count))
