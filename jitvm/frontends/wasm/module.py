"""A module as a Program: lazy for running, and whole for the tools."""

from __future__ import annotations

import marshal
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from interp.errors import LoadError, Location, Offset
from interp.lazy import LazyCode, LazyProgram
from interp.program import Function, Linkage, Program, Source, Variable, digest_of
from jitvm.frontends.wasm import listing
from jitvm.frontends.wasm.binary import FUNCREF, I64, TYPE_NAMES, Refusal, spell_types
from jitvm.frontends.wasm.layout import CELL_SHIFT, CORE_TYPES, FIRST_TABLE, Layout, core_types
from jitvm.frontends.wasm.lowering import Lowering
from jitvm.frontends.wasm.sections import Sections

DIALECT = "wasm"
# Below this size, validating is quicker than asking the cache whether it was done before.
WORTH_REMEMBERING = 20_000


class WebAssembly(Program):
    """What both forms have in common. The line of a place is an offset in the module."""

    exact_types = True  # until its code is replaced
    sections: Sections

    @property
    def binary(self) -> bytes:
        """The module, as a bytecode file holds it."""
        if not self.exact_types:
            raise ValueError("a module whose code was changed cannot be saved")
        return self.sections.data

    def numbered_lines(self, source: int) -> dict[int, str]:
        return dict(listing.lines(self.sections, [function.name for function in self.functions]))

    def spell_line(self, number: int) -> str:
        return hex(number)

    def replace(self, **changes: Any) -> Program:
        return _changed(self, {**self.expanded().fields(), **changes})

    def location(self, pc: int) -> Location:
        if not (offset := self.code[pc].place.line):
            return Location(self.name)
        return Offset(self.name, offset, 0, listing.instruction_at(self.sections, offset))

    def reword(self, message: str, pc: int, top: int) -> str:
        op, operand, _, _ = self.code[pc]
        if op == "call.indirect" and message.startswith("bad call"):
            while self.code[pc].op != "push":
                pc -= 1
            return self._bad_call(self.code[pc].operand, top ^ self.code[pc].operand)
        found = re.fullmatch(r"(?s)bad address: (\d+) bytes at (-?\d+), and memory .* has (\d+)", message)
        if not found:
            return message
        length, address, size = map(int, found.groups())
        if op.endswith(".at") or operand == 0 or (op == "memory.copy" and operand[0] == 0):
            return f"bad address: out of bounds: {length:,} bytes at {address:,}, and the memory has {size:,}"
        first, count = address >> CELL_SHIFT & 0xFFFF_FFFF, length >> CELL_SHIFT
        which = f"element {first:,}" if count == 1 else f"{count:,} elements at {first:,}"
        return f"bad address: out of bounds: {which}, and the table has {size >> CELL_SHIFT:,}"

    def _bad_call(self, wanted: int, reference: int) -> str:
        if not reference:
            return "bad call: uninitialized element: the table holds null there"
        function, module = reference & 0xFFFF_FFFF, self.sections
        types = module.functions[function], list(module.type_numbers)[(wanted >> 32) - 1]
        found, expected = (f"({spell_types(t.parameters)}) -> ({spell_types(t.results)})" for t in types)
        return f"bad call: type mismatch: {self.functions[function].name} is {found}, not {expected}"


class Module(WebAssembly, LazyProgram):
    """Validates `data`. With `cache`, a large module that passed before is not validated again."""

    def __init__(self, data: bytes, name: str, cache: bool = False) -> None:
        digest = digest_of(b"WebAssembly", data)
        try:
            self.sections = sections = Sections(data)
            remembered = cache and len(data) >= WORTH_REMEMBERING
            heights = _validate_once(sections, digest) if remembered else _validate(sections)
        except Refusal as refusal:
            place = Location(name) if refusal.offset is None else Offset(name, refusal.offset)
            raise LoadError(refusal.problem, place) from None
        layout = Layout(sections)
        lowering = Lowering(layout, heights)
        functions, exports = _functions(lowering)
        commands = {
            name: n for name, n in exports.items() if not functions[n].arity and not functions[n].results
        }
        LazyProgram.__init__(
            self,
            LazyCode(lowering.bounds, lowering.section),
            functions,
            digest,
            main=commands.get("_start"),
            globals=layout.globals,
            memories=layout.memories,
            imports=layout.imports,
            sources=[Source(name)],
            dialect=DIALECT,
        )
        start = lowering.routine_numbers.get("set up"), sections.start, commands.get("_initialize")
        self.linkage = _linkage(sections, tuple(index for index in start if index is not None))

    def __reduce__(self) -> tuple[Any, ...]:
        return Module, (self.sections.data, self.name)

    def expanded(self) -> Program:
        fields = self.packed_fields()
        return _Whole(
            self, {**fields, "functions": listing.with_local_names(self.sections, fields["functions"])}
        )


class _Whole(WebAssembly):
    def __init__(self, module: WebAssembly, fields: dict[str, Any]) -> None:
        super().__init__(**fields)
        self.sections, self.linkage = module.sections, module.linkage

    def __reduce__(self) -> tuple[Any, ...]:
        return _changed, (Module(self.sections.data, self.name), self.fields())


def _changed(module: WebAssembly, fields: dict[str, Any]) -> Program:
    copy = _Whole(module, fields)
    copy.exact_types = False
    return copy


def _validate(sections: Sections) -> list[list[int]]:
    from jitvm.frontends.wasm.validator import Validator

    return Validator(sections).check_all()


def _validate_once(sections: Sections, digest: str) -> list[list[int]]:
    from jitvm.storage import cache

    key = cache.key(f"valid {digest}")
    if (found := cache.fetch(key)) is not None:
        return list(marshal.loads(found))
    heights = _validate(sections)
    cache.store(key, marshal.dumps(heights))
    return heights


def _functions(lowering: Lowering) -> tuple[list[Function], dict[str, int]]:
    """The core's functions, and the number of each export. One with a second name gets a second row."""
    module, layout, entries = lowering.module, lowering.layout, lowering.bounds
    by_type: dict[int, list[Variable]] = {kind: [] for kind in TYPE_NAMES}

    @cache
    def frame(types: bytes) -> tuple[Variable, ...]:
        for kind, made in by_type.items():
            made += (Variable(f"${n}", CORE_TYPES[kind]) for n in range(len(made), types.rfind(kind) + 1))
        return tuple([by_type[kind][n] for n, kind in enumerate(types)])

    frames = [signature.parameters for signature in module.functions[: len(layout.imports)]]
    frames += [body.locals for body in module.bodies]
    names = layout.names["function"] | module.function_names
    functions = [
        Function(
            names.get(n) or f"$function{n}", entries[n], len(parameters), frame(types), core_types(results)
        )
        for n, ((parameters, results), types) in enumerate(zip(module.functions, frames, strict=True))
    ]
    for n, routine in enumerate(lowering.routines, len(functions)):
        variables = frame(bytes([I64]) * routine.locals)
        functions.append(Function(f"${routine.name}", entries[n], routine.arity, variables, routine.results))
    exports = {}
    for name, index in _exports(module, "function"):
        if functions[index].name != name:
            functions.append(functions[index])
            index = len(functions) - 1
        functions[index] = functions[index]._replace(name=name, exported=True)
        exports[name] = index
    return functions, exports


def _exports(module: Sections, wanted: str) -> Iterator[tuple[str, int]]:
    return ((name, index) for name, (kind, index) in module.exports.items() if kind == wanted)


def _linkage(module: Sections, start: tuple[int, ...]) -> Linkage:
    def names(kind: str, first: int = 0) -> dict[str, int]:
        imported = ((name, index) for index, name in enumerate(module.imports[kind]))
        return {name: first + index for name, index in (*imported, *_exports(module, kind))}

    return Linkage(
        start,
        tuple(module.imports["global"]),
        frozenset(index for index, variable in enumerate(module.globals) if not variable.mutable),
        frozenset(FIRST_TABLE + n for n, table in enumerate(module.tables) if table.type == FUNCREF),
        frozenset(module.imports["memory"] + module.imports["table"]),
        {"global": names("global"), "memory": names("table", FIRST_TABLE) | names("memory")},
        exit_traps=True,
    )
