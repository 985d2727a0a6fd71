"""Calls to the host, for what is rare or needs the operating system."""

from __future__ import annotations

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script.cells import ARGUMENTS, HEADER, HOST, NULL, PAYLOAD, PENDING, boxed
from jitvm.frontends.script.runtime.heap import allocate, safepoint
from jitvm.frontends.script.runtime.kit import Runtime, procedure, routine, tag_of
from jitvm.frontends.script.runtime.lists import item_address
from jitvm.frontends.script.runtime.maps import rebuild


def host_function(rt: Runtime, name: str, tag: int = HOST) -> int:
    return boxed(tag, rt.string(name) & PAYLOAD)


@procedure
def pass_arguments(rt: Runtime, *arguments: Variable) -> None:
    """The collector does not look at ARGUMENTS, so a callee takes them before its first safepoint."""
    safepoint(rt)
    for index, argument in enumerate(arguments):
        rt.put(ARGUMENTS, 8 * index, argument)


def call_service(rt: Runtime, name: str, *arguments: Operand) -> Value:
    pass_arguments(rt, *arguments)
    result = call_host(rt, host_function(rt, name), NULL, len(arguments))
    return result


@routine
def call_host(rt: Runtime, function: Variable, receiver: Variable, count: Variable) -> Value:
    result = rt.b.variable("result", rt.host("script.call", function, receiver, count))
    with rt.b.if_(tag_of(result) == PENDING):
        block = allocate(rt, rt.address(result, HEADER), collects=False) + HEADER
        result.set(rt.host("script.deliver", block))
        maps = block + HEADER
        with rt.each(rt.storage(maps), item_address(rt, maps, rt.length(maps))) as at:
            rebuild(rt, rt.get(at))
    return result
