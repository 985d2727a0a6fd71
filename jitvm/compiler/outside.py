"""Output, input and host calls: the instructions that reach out of the machine."""

from __future__ import annotations

from collections.abc import Sequence

from interp.instructions import OPS, Type
from jitvm.compiler import abi, memory
from jitvm.compiler.abi import Reason
from jitvm.compiler.emitter import TOUCHES_ONLY_STATE, Emitter
from jitvm.compiler.ssa import Node, const

NATIVE_TYPES = {"i64": "i64", "i32": "i32", "f64": "double"}


def write(e: Emitter, op: str, operand: int | str | None, cells: list[Node]) -> None:
    newlines = const(op.endswith("print") * 1)
    suffix = TOUCHES_ONLY_STATE
    match op, operand:
        case "write.text", str(text):
            data = text.encode()
            symbol = e.unit.texts.setdefault(data, f"@text.{len(e.unit.texts)}")
            writer, arguments = "jitvm_write", [Node("named", "ptr", [], symbol), const(len(data))]
        case "write.memory", int(index):
            length = e.convert(cells[1], "i64")
            writer, arguments, suffix = "jitvm_write", [memory.span(e, index, cells[0], length), length], ""
        case "write.byte", _:
            writer, arguments = "jitvm_write_byte", [e.convert(cells[0], "i64")]
        case "f64.print" | "f64.write", _:
            writer, arguments = "jitvm_write_float", [e.convert(cells[0], "double"), newlines]
        case _:
            writer, arguments = "jitvm_write_integer", [e.convert(cells[0], "i64"), newlines]
    e.guard(e.call(writer, "i1", e.state, *arguments, suffix=suffix), Reason.OUTPUT)
    e.side_effect()
    if writer == "jitvm_write":
        memory.after_bulk(e, arguments[1])
    elif writer == "jitvm_write_float":
        memory.hurry(e, const(abi.TICK >> 10))


def read(e: Emitter, op: str) -> None:
    _unless_checked(e)
    _call_python(e, abi.INPUT_SERVICES[op], [], [OPS[op].gives or "i64"])


def call_host(e: Emitter, index: int) -> None:
    wanted = e.program.imports[index]
    pure = e.unit.direct_imports.get(index, False)
    if not pure:
        _unless_checked(e)
    arguments = e.pop(len(wanted.parameters))
    if index not in e.unit.direct_imports:
        _call_python(e, abi.FIRST_IMPORT + index, arguments, wanted.results)
        return
    function = e.load("ptr", e.element(e.fixed(abi.SERVICES, "ptr"), abi.FIRST_IMPORT + index), "services")
    typed = [
        e.convert(a, "exact" if t == "f64" else t) for a, t in zip(arguments, wanted.parameters, strict=True)
    ]
    listed = ", ".join(f"{argument.type} {{{n}}}" for n, argument in enumerate(typed, 1))
    result = NATIVE_TYPES[wanted.results[0]] if wanted.results else "void"
    value = e.emit(
        "do", result, function, *typed, data=f"call {result} {{0}}({listed})" + pure * ", !tbaa !<errno>"
    )
    if wanted.results:
        e.push(value)
    if not pure:
        memory.hurry(e, const(abi.TICK >> 4))
        e.test_budget(e.pc + 1)


def _unless_checked(e: Emitter) -> None:
    # The checker runs these once, in the interpreter, between two slices.
    e.guard(e.compare("eq", e.get(abi.CHECKED), 0), Reason.HOST)


def _call_python(e: Emitter, service: int, arguments: list[Node], results: Sequence[Type]) -> None:
    e.save_variables()
    sp = e.height()
    for n, argument in enumerate(arguments):
        e.store(e.convert(argument, "i64"), e.slot(e.plus(sp, n)), "stack")
    room = e.plus(e.room, -e.values.frame.level)
    succeeded = e.call("jitvm_host", "i1", e.state, const(service), e.budget(), room, sp)
    e.values.budget, e.values.owed = const(-1), 0
    # If it raised, stop as the interpreter would: at the call, counted, with its arguments in place.
    e.push(*arguments)
    e.side_effect()
    e.checkpoint(e.pc)
    e.guard(succeeded, Reason.HOST)
    e.pop(len(arguments))
    e.side_effect()
    e.load_variables(e.values.variables)
    e.push(*(e.load(NATIVE_TYPES[kind], e.slot(sp), "stack") for kind in results))
    e.test_budget(e.pc + 1)
