"""Calling a value that may be anything."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import ARGUMENTS, CLASS_INIT, FUNCTION, HEADER, METHOD, NULL, OVERFLOW
from jitvm.frontends.script.lowering.unit import Unit
from jitvm.frontends.script.runtime.collector import gather_roots
from jitvm.frontends.script.runtime.heap import allocate, safepoint
from jitvm.frontends.script.runtime.host import call_host, call_service, pass_arguments
from jitvm.frontends.script.runtime.kit import as_cell, in_group, procedure, routine, tag_of

BOUND_RECEIVER = NEXT_DEFERRED = 8


def enter(rt: Unit, closure: Value, arguments: Sequence[Operand]) -> Any:
    return rt.b.call_indirect(rt.get(closure, 0, "u32"), [closure, *arguments], "i64")


def call_generally(rt: Unit, callee: Value, receiver: Operand, arguments: Sequence[Operand]) -> Any:
    pass_arguments(rt, *arguments)
    return call_any(rt, callee, receiver, len(arguments))


def _wrong_count(rt: Unit, callee: Value, count: Value) -> None:
    rt.fail("wrong number of arguments: {0} takes {arity}, not {1}", callee, as_cell(count))


@routine
def new_instance(rt: Unit, owner: Variable) -> Value:
    """It never collects."""
    size = rt.get(owner, cells.CLASS_SIZE, "u32")
    made = allocate(rt, size, collects=False) + HEADER
    rt.put(made, 0, owner)
    rt.heap.copy(made + OVERFLOW, rt.address(owner, rt.default_offset(OVERFLOW)), size - (HEADER + OVERFLOW))
    return made | rt.get(owner, cells.CLASS_SHAPE, "u32") + cells.INSTANCES << 32


@routine
def call_any(rt: Unit, callee: Variable, receiver: Variable, count: Variable) -> None:
    """The arguments are at ARGUMENTS."""
    b, plan = rt.b, rt.plan
    with b.if_(tag_of(callee) == cells.BOUND):
        receiver.set(rt.get(callee, BOUND_RECEIVER))
        callee.set(rt.get(callee))
    if plan.shapes:
        with b.if_(tag_of(callee) == cells.CLASS):
            initialiser = rt.get(callee, CLASS_INIT)
            with b.if_(initialiser == 0):
                with b.if_(count):
                    _wrong_count(rt, callee, count)
                b.return_(new_instance(rt, callee))
            with b.if_(tag_of(initialiser) >= METHOD):  # and not a constructor
                receiver.set(new_instance(rt, callee))
            callee.set(initialiser)
    tag = tag_of(callee)
    with b.if_(in_group(callee, cells.CLOSURES)):
        with b.if_(tag & 255 == count), b.switch(tag):
            for known in sorted({plan.closure_tag(p) for p in plan.module_of if p.tree.kind != "file"}):
                with b.case(known):
                    arguments = [rt.get(ARGUMENTS, 8 * index) for index in range(known & 255)]
                    b.return_(enter(rt, callee, [receiver] * (known >= METHOD) + arguments))
        _wrong_count(rt, callee, count)
    with b.switch(tag):
        with b.case(cells.BUILTIN, cells.BUILTIN_METHOD):
            b.return_(b.call_indirect(rt.address(callee), [receiver, count], "i64"))
        with b.case(cells.HOST, cells.HOST_METHOD):
            b.return_(call_host(rt, callee, receiver, count))
        if plan.embedded:
            # Python may call back, and a collection in there cannot see the frames out here.
            with b.case(cells.PYTHON):
                b.return_(call_host(rt, callee, gather_roots(rt), count))
    rt.fail("not callable: {0}", callee)


@routine
def construct(rt: Unit, owner: Variable, *arguments: Variable) -> Any:
    """Call a class whose `init` is not known."""
    b = rt.b
    safepoint(rt)
    initialiser = rt.get(owner, CLASS_INIT)
    if not arguments:
        with b.if_(initialiser == 0):
            b.return_(new_instance(rt, owner))
    with b.if_(tag_of(initialiser) == METHOD + len(arguments)):
        b.return_(enter(rt, initialiser, [new_instance(rt, owner), *arguments]))
    with b.if_(tag_of(initialiser) == FUNCTION + len(arguments)):
        b.return_(enter(rt, initialiser, arguments))
    _wrong_count(rt, b.select(initialiser, initialiser, owner), b.constant(len(arguments)))


@procedure
def run_deferred(rt: Unit, chain: Variable) -> None:
    with rt.b.while_(chain):
        enter(rt, rt.get(chain), [])
        chain.set(rt.get(chain, NEXT_DEFERRED))


@routine
def receive(rt: Unit) -> Value:
    """For the embedder: the value that it has ready."""
    return call_service(rt, "receive")


@procedure
def apply(rt: Unit) -> None:
    """For the embedder: call the first of the values it has ready, and leave the result at ARGUMENTS."""
    values = receive(rt)
    count = rt.length(values) - 1
    rt.heap.copy(ARGUMENTS, rt.storage(values) + 8, count * 8)
    rt.put(ARGUMENTS, 0, call_any(rt, rt.get(rt.storage(values)), NULL, count))
