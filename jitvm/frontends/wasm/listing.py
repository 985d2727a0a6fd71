"""A module's instructions as text, for messages and tools. Nothing here is on the way to running one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from interp.errors import printable
from interp.numeric import bits_float, cell_single
from interp.program import Function, Variable
from jitvm.frontends.wasm import opcodes
from jitvm.frontends.wasm.binary import TYPE_NAMES, Reader, Refusal, Signature, spell_types
from jitvm.frontends.wasm.opcodes import OPCODES
from jitvm.frontends.wasm.sections import Body, Sections

DEEPEST_INDENT = 12


def lines(module: Sections, names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The imports, the exports and every function's code, each line with its offset in the module."""
    for offset, text in _lines(module, names):
        yield offset, printable(text)


def _lines(module: Sections, names: Sequence[str]) -> Iterator[tuple[int, str]]:
    for offset, word, name, kind, index in module.interface:
        types = _types(module.functions[index], b"") if kind == "function" else ""
        yield offset, f'{word} "{name}" ({kind} {index}){types}'
    for index, body in enumerate(module.bodies, len(module.imports["function"])):
        types = _types(module.functions[index], body.locals)
        yield body.start - 1, f"func ${names[index].removeprefix('$')} (;{index};){types}"
        r, depth = Reader(module.data, body.start, body.end, "a function"), 1
        while r.at < r.end:
            offset, op = r.at, module.data[r.at]
            depth -= op in (opcodes.END, opcodes.ELSE)
            yield offset, "  " * min(depth, DEEPEST_INDENT) + _instruction(module, r)
            depth += opcodes.BLOCK <= op <= opcodes.ELSE


def _types(signature: Signature, variables: bytes) -> str:
    parameters, results = signature
    parts = {"param": parameters, "result": results, "local": variables[len(parameters) :]}
    return "".join(
        f" ({word} {spell_types(types).replace(',', '')})" for word, types in parts.items() if types
    )


def with_local_names(module: Sections, functions: list[Function]) -> list[Function]:
    """The functions, with the names that the module gives to their locals."""
    named: dict[int, tuple[Variable, ...]] = {}  # by entry, which a function's other names share
    r = Reader(module.data, *module.local_names, "the names of locals")
    with suppress(Refusal):
        for _ in r.count("functions"):
            function = functions[r.index("function", len(module.functions))]
            names = {r.number(): r.name() for _ in r.count("locals")}
            if function.entry not in named:
                variables = enumerate(function.locals)
                named[function.entry] = tuple(v._replace(name=names.get(n, v.name)) for n, v in variables)
    return [function._replace(locals=named.get(function.entry, function.locals)) for function in functions]


def instruction_at(module: Sections, offset: int) -> str:
    return _instruction(module, Reader(module.data, offset, len(module.data), "the file"))


def instruction_before(module: Sections, body: Body, end: int) -> tuple[int, str]:
    """The instruction that holds the byte before `end`. It has no text if it cannot be read."""
    r = Reader(module.data, body.start, body.end, "a function")
    start, text = r.at, ""
    with suppress(Refusal):
        while r.at < end:
            start, text = r.at, ""
            text = _instruction(module, r)
    return start, text


def _instruction(module: Sections, r: Reader) -> str:
    if (code := r.byte()) == opcodes.PREFIX:
        code = opcodes.PREFIXED + r.number()
    if code not in OPCODES:
        raise opcodes.unknown_opcode(code)
    name, immediates, _, _ = OPCODES[code]
    spelt = [_immediate(module, r, kind) for kind in immediates]
    if code == opcodes.CALL_INDIRECT:
        spelt = [spelt[1], f"(type {spelt[0]})"]
    elif code == opcodes.TABLE_INIT:
        spelt.reverse()
    return " ".join(filter(None, [name, *spelt]))


def _immediate(module: Sections, r: Reader, kind: str) -> str:
    match kind:
        case "function":
            index = r.number()
            return f"${module.function_names[index]}" if index in module.function_names else str(index)
        case "access":
            _, offset = r.number(), r.number()
            return f"offset={offset}" if offset else ""
        case "i32" | "i64":
            return str(r.number(int(kind[1:]), signed=True))
        case "f32":
            return f"{cell_single(int.from_bytes(r.take(4), 'little')):.9g}"
        case "f64":
            return repr(bits_float(int.from_bytes(r.take(8), "little", signed=True)))
        case "block":
            number = r.number(33, signed=True)
            result = TYPE_NAMES.get(number + 0x80)
            return f"(type {number})" if number >= 0 else f"(result {result})" if result else ""
        case "labels":
            return " ".join([str(r.number()) for _ in range(len(r.count("labels in a br_table")) + 1)])
        case "types":
            return f"(result {' '.join([TYPE_NAMES[r.value_type()] for _ in r.count('results')])})"
        case "type":
            return TYPE_NAMES[r.reference_type()].removesuffix("ref")
        case "memory":
            r.byte()
            return ""
    return str(r.number())
