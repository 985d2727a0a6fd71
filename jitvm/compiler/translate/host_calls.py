"""Input and host calls: the instructions that ask something outside the machine."""

from __future__ import annotations

from collections.abc import Sequence

from interp.instructions import OPS
from jitvm.compiler import abi
from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa.nodes import STACK, STATE, TABLES, Area, Const, Node, Predicate
from jitvm.compiler.ssa.types import DECLARED, I1, PTR, VOID
from jitvm.compiler.translate.emitter import Emitter


def read(e: Emitter, op: str) -> None:
    _unless_checked(e)
    _call_python(e, abi.INPUT_SERVICES[op], [], [OPS[op].gives or "i64"])


def call_host(e: Emitter, index: int) -> None:
    wanted, direct = e.program.imports[index], e.unit.plan.survey.direct_imports
    pure = direct.get(index, False)
    if not pure:
        _unless_checked(e)
    arguments = e.pop(len(wanted.parameters))
    if index not in direct:
        _call_python(e, abi.FIRST_IMPORT + index, arguments, wanted.results)
        return
    if not pure:
        e.call("jitvm_release_gil", VOID, e.state, area=STATE)
    function = e.load(PTR, e.element(e.get(abi.C_FUNCTIONS, PTR), index), TABLES)
    typed = [
        e.convert(a, DECLARED[kind], exact=True) for a, kind in zip(arguments, wanted.parameters, strict=True)
    ]
    result = DECLARED[wanted.results[0]] if wanted.results else VOID
    value = e.call(function, result, *typed, area=Area("errno") if pure else None)
    if wanted.results:
        e.push(value)
    if not pure:
        e.hurry(Const(abi.TICK >> 4))
        e.test_budget(e.pc + 1)


def _unless_checked(e: Emitter) -> None:
    # The checker runs these once, in the reference interpreter, between two slices.
    e.guard(e.compare(Predicate.EQ, e.get(abi.CHECKED), 0), Reason.HOST)


def _call_python(e: Emitter, service: int, arguments: list[Node], results: Sequence[str]) -> None:
    e.save_variables()
    sp = e.height()
    e.store_cells(sp, arguments)
    position = e.plus(sp, e.values.frame.level * abi.ONE_FRAME)
    succeeded = e.call("jitvm_host", I1, e.state, Const(service), e.budget(), position, Const(1))
    e.take_budget(Const(0))
    # If it raised, stop as the interpreter would: at the call, counted, with its arguments in place.
    e.push(*arguments)
    e.side_effect()
    e.checkpoint(e.pc)
    e.guard(succeeded, Reason.HOST)
    e.pop(len(arguments))
    e.load_variables(e.values.variables)
    e.push(*(e.load(DECLARED[kind], e.element(e.slot(sp), n), STACK) for n, kind in enumerate(results)))
    e.test_budget(e.pc + 1)
