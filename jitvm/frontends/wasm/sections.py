"""Reading and validating all of a module but the instructions of its functions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from jitvm.frontends.wasm import binary, opcodes
from jitvm.frontends.wasm.binary import (
    F32,
    F64,
    FUNCREF,
    I32,
    I64,
    TYPE_NAMES,
    Reader,
    Refusal,
    Signature,
    invalid,
    malformed,
    unsupported,
    within_limit,
)

MAGIC = b"\0asm"
MAX_PAGES = 1 << 16
KINDS = ("function", "table", "memory", "global")
_GZIP = b"\x1f\x8b"
_TAG = 4
_GC_TYPE_FORMS = (0x4E, 0x4F, 0x50, 0x5E, 0x5F)
_EXTENDED_CONSTANTS = (0x6A, 0x6B, 0x6C, 0x7C, 0x7D, 0x7E)


class Constant(NamedTuple):
    """A cell; or, if `imported`, the index of the imported global that holds it."""

    value: int
    imported: bool = False


class Extent(NamedTuple):
    """A table in elements, or a memory in pages."""

    minimum: int
    maximum: int | None
    type: int = 0


class Global(NamedTuple):
    type: int
    mutable: bool
    initial: Constant | None  # None if the host gives it


class Data(NamedTuple):
    content: bytes
    offset: Constant | None  # None if passive


class Elements(NamedTuple):
    type: int
    content: list[Constant]
    table: int
    offset: Constant | None  # None if passive


class Body(NamedTuple):
    locals: bytes  # the parameters first
    start: int
    end: int


class Sections:
    """What a module declares. Each index space has its imports first. Raises Refusal."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.types: list[Signature] = []
        self.type_numbers: dict[Signature, int] = {}  # from 1, the same for equal types
        self.functions: list[Signature] = []
        self.tables: list[Extent] = []
        self.memories: list[Extent] = []
        self.globals: list[Global] = []
        self.imports: dict[str, list[str]] = {kind: [] for kind in KINDS}  # as "module.name"
        self.exports: dict[str, tuple[str, int]] = {}
        self.interface: list[tuple[int, str, str, str, int]] = []  # both, with their offsets, to list
        self.start: int | None = None
        self.elements: list[Elements] = []
        self.data_count: int | None = None
        self.bodies: list[Body] = []
        self.segments: list[Data] = []
        self.referenced: set[int] = set()  # the functions that `ref.func` may name in code
        self.function_names: dict[int, str] = {}
        self.local_names = 0, 0  # the offsets of their list, which only tools read
        self._read(Reader(data, 0, len(data), "the file"))

    def reference(self, function: int) -> int:
        """The cell of a funcref: the number of its type above that of its function. Null is 0."""
        return self.type_numbers[self.functions[function]] << 32 | function

    def _read(self, file: Reader) -> None:
        if not self.data:
            raise malformed("the file is empty", 0)
        if self.data.startswith(_GZIP):
            raise malformed("it is compressed with gzip; unpack it first", 0)
        if not MAGIC.startswith(self.data[:4]):
            raise malformed(f"it starts with {self.data[:24]!r}, not WebAssembly's magic number", 0)
        version = file.take(8)[4:]
        if version[2:] == b"\1\0":
            raise unsupported("the component model", 4)
        if version != b"\1\0\0\0":
            raise malformed(f"unknown binary version {int.from_bytes(version, 'little')}", 4)
        expected: dict[int, tuple[str, Callable[[Reader], None]]] = {  # in the order they must come
            1: ("type", self._types),
            2: ("import", self._imports),
            3: ("function", self._functions),
            4: ("table", self._tables),
            5: ("memory", self._memories),
            6: ("global", self._globals),
            7: ("export", self._exports),
            8: ("start", self._start),
            9: ("element", self._elements),
            12: ("data count", self._data_count),
            10: ("code", self._code),
            11: ("data", self._data),
        }
        remaining = list(expected)
        while file.at < file.end:
            start, kind = file.at, file.byte()
            if kind == 0:
                self._custom(file.inner("a custom section"))
                continue
            if kind == 13:
                raise unsupported(binary.EXCEPTIONS, start)
            if kind not in expected:
                raise malformed(f"unknown section id {kind}", start)
            name, read = expected[kind]
            if kind not in remaining:
                raise malformed(f"the {name} section is repeated or out of order", start)
            del remaining[: remaining.index(kind) + 1]
            read(section := file.inner(f"the {name} section"))
            if section.at != section.end:
                raise malformed(f"the {name} section goes on past its contents", section.at)
        self._require_bodies(len(self.bodies), file.at)
        if self.data_count not in (None, len(self.segments)):
            raise malformed("the data count and the data section disagree", file.at)

    def _custom(self, r: Reader) -> None:
        if r.name() != "name":
            return
        with suppress(Refusal):  # a fault in a custom section does not spoil the module
            while r.at < r.end:
                kind, part = r.byte(), r.inner("a list of names")
                if kind == 2:
                    self.local_names = part.at, part.end
                for _ in part.count("functions") if kind == 1 else ():
                    index = part.number()
                    self.function_names[index] = part.name()

    def _types(self, r: Reader) -> None:
        for _ in r.count("types"):
            if (form := r.byte()) in _GC_TYPE_FORMS:
                raise unsupported(binary.GC, r.at - 1)
            if form != 0x60:
                raise malformed(f"{form:#04x} does not start a function type", r.at - 1)
            sides = [bytes(r.value_type() for _ in r.count(what)) for what in ("parameters", "results")]
            self.types.append(signature := Signature(*sides))
            self.type_numbers.setdefault(signature, len(self.type_numbers) + 1)

    def _imports(self, r: Reader) -> None:
        for _ in r.count("imports"):
            start, name, kind = r.at, f"{r.name()}.{r.name()}", self._kind(r)
            self.interface.append((start, "import", name, kind, len(self.imports[kind])))
            self.imports[kind].append(name)
            if kind == "function":
                self.functions.append(self.types[r.index("type", len(self.types))])
            elif kind == "table":
                self._table(r)
            elif kind == "memory":
                self._memory(r)
            else:
                self.globals.append(Global(r.value_type(), self._mutable(r), None))

    def _kind(self, r: Reader) -> str:
        if (kind := r.byte()) == _TAG:
            raise unsupported(binary.EXCEPTIONS, r.at - 1)
        if kind >= len(KINDS):
            raise malformed(f"{kind:#04x} is not a kind of import or export", r.at - 1)
        return KINDS[kind]

    def _mutable(self, r: Reader) -> bool:
        if (flag := r.byte()) > 1:
            raise malformed(f"a global's mutability is {flag}, not 0 or 1", r.at - 1)
        return bool(flag)

    def _functions(self, r: Reader) -> None:
        types = self.types
        self.functions += [types[r.index("type", len(types))] for _ in r.count("functions")]

    def _tables(self, r: Reader) -> None:
        for _ in r.count("tables"):
            if self.data[r.at : r.at + 2] == b"\x40\0":  # a table with a first value
                raise unsupported(binary.TYPED_REFERENCES, r.at)
            self._table(r)

    def _table(self, r: Reader) -> None:
        start, kind = r.at, r.reference_type()
        self.tables.append(table := self._extent(r)._replace(type=kind))
        within_limit(len(self.tables), "tables", start)
        within_limit(table.minimum, "table elements", start)

    def _memories(self, r: Reader) -> None:
        for _ in r.count("memories"):
            self._memory(r)

    def _memory(self, r: Reader) -> None:
        start, memory = r.at, self._extent(r)
        if max(memory.minimum, memory.maximum or 0) > MAX_PAGES:
            raise invalid(f"a memory has at most {MAX_PAGES:,} pages (4 GiB)", start)
        if self.memories:
            raise unsupported(binary.MULTIPLE_MEMORIES, start)
        self.memories.append(memory)

    def _extent(self, r: Reader) -> Extent:
        start, flags = r.at, r.byte()
        if flags > 7:
            raise malformed(f"{flags:#04x} does not start a size and a maximum", start)
        if flags > 1:
            raise unsupported(binary.MEMORY64 if flags & 4 else binary.THREADS, start)
        extent = Extent(r.number(), r.number() if flags else None)
        if extent.maximum is not None and extent.minimum > extent.maximum:
            raise invalid(f"the size {extent.minimum:,} is above the maximum {extent.maximum:,}", start)
        return extent

    def _globals(self, r: Reader) -> None:
        for _ in r.count("globals"):
            kind = r.value_type()
            self.globals.append(Global(kind, self._mutable(r), self._constant(r, kind)))

    def _constant(self, r: Reader, wanted: int) -> Constant:
        start, kind = r.at, None
        while (op := r.byte()) != opcodes.END:
            found, constant = self._constant_instruction(r, op)
            kind = found if kind is None else 0  # a second is wrong, but what follows may name a feature
        if kind != wanted:
            raise invalid(f"type mismatch: the constant expression must give one {TYPE_NAMES[wanted]}", start)
        return constant

    def _constant_instruction(self, r: Reader, op: int) -> tuple[int, Constant]:
        start = r.at - 1
        match op:
            case opcodes.I32_CONST:
                return I32, Constant(r.number(32, signed=True))
            case opcodes.I64_CONST:
                return I64, Constant(r.number(64, signed=True))
            case opcodes.F32_CONST:
                return F32, Constant(int.from_bytes(r.take(4), "little", signed=True))
            case opcodes.F64_CONST:
                return F64, Constant(int.from_bytes(r.take(8), "little", signed=True))
            case opcodes.REF_NULL:
                return r.reference_type(), Constant(0)
            case opcodes.REF_FUNC:
                return FUNCREF, self._function_reference(r)
            case opcodes.GLOBAL_GET:
                index = r.index("imported global", len(self.imports["global"]))
                if self.globals[index].mutable:
                    raise invalid(f"a constant expression reads global {index}, which is mutable", start)
                return self.globals[index].type, Constant(index, imported=True)
        if op in _EXTENDED_CONSTANTS:
            raise unsupported("extended constant expressions", start)
        if op in opcodes.OPCODES or op == opcodes.PREFIX:
            raise invalid("a constant expression is required", start)
        raise opcodes.unknown_opcode(op, start)

    def _function_reference(self, r: Reader) -> Constant:
        self.referenced.add(index := r.index("function", len(self.functions)))
        return Constant(self.reference(index))

    def _exports(self, r: Reader) -> None:
        counts = len(self.functions), len(self.tables), len(self.memories), len(self.globals)
        for _ in r.count("exports"):
            start, name, kind = r.at, r.name(), self._kind(r)
            index = r.index(kind, counts[KINDS.index(kind)])
            if name in self.exports:
                raise invalid(f"duplicate export name {name!r:.60}", start)
            self.exports[name] = kind, index
            self.interface.append((start, "export", name, kind, index))
            if kind == "function":
                self.referenced.add(index)

    def _start(self, r: Reader) -> None:
        start, self.start = r.at, r.index("function", len(self.functions))
        if any(self.functions[self.start]):
            raise invalid("the start function cannot have parameters or results", start)

    def _elements(self, r: Reader) -> None:
        for _ in r.count("element segments"):
            start, flags = r.at, r.number()
            if flags > 7:
                raise malformed(f"{flags} is not a kind of element segment", start)
            active, by_expression = not flags & 1, flags & 4
            table = r.number() if active and flags & 2 else 0
            offset = self._constant(r, I32) if active else None
            kind = r.reference_type() if flags & 3 and by_expression else FUNCREF
            if flags & 3 and not by_expression and r.byte():
                raise malformed("an element segment's kind must be 0", r.at - 1)
            content = [
                self._constant(r, kind) if by_expression else self._function_reference(r)
                for _ in r.count("table elements")
            ]
            if active and table >= len(self.tables):
                raise invalid(f"unknown table {table:,}", start)
            if active and self.tables[table].type != kind:
                raise invalid(f"type mismatch: table {table} does not hold {TYPE_NAMES[kind]}", start)
            only_declares = flags & 3 == 3
            self.elements.append(Elements(kind, [] if only_declares else content, table, offset))

    def _data_count(self, r: Reader) -> None:
        self.data_count = r.number()

    def _require_bodies(self, count: int, offset: int) -> None:
        declared = len(self.functions) - len(self.imports["function"])
        if count != declared:
            raise malformed(f"{declared:,} functions are declared, and {count:,} have code", offset)

    def _code(self, r: Reader) -> None:
        self._require_bodies(len(r.count("functions")), r.at)
        data, total = self.data, 0
        known: dict[tuple[bytes, bytes], bytes] = {}  # many functions declare the same locals
        for parameters, _ in self.functions[len(self.imports["function"]) :]:
            start = r.skip(within_limit(r.number(), "bytes in a function", r.at))
            # Right if each number takes one byte; if not, it is the key of nothing.
            code = start + 1 + 2 * data[start] if start < r.at else start + 1
            types = known.get((parameters, data[start:code])) if code <= r.at else None
            if types is None:
                body = Reader(data, start, r.at, "a function")
                types, code = self._locals(body, parameters), body.at
                known[parameters, data[start:code]] = types
            total += len(types)
            within_limit(total, "locals in all", start)
            self.bodies.append(Body(types, code, r.at))

    def _locals(self, r: Reader, parameters: bytes) -> bytes:
        types = bytearray(parameters)
        for _ in r.count("locals"):
            start, count = r.at, r.number()
            within_limit(len(types) + count, "locals", start)
            types += bytes([r.value_type()]) * count
        return bytes(types)

    def _data(self, r: Reader) -> None:
        for _ in r.count("data segments"):
            start, flags = r.at, r.number()
            if flags > 2:
                raise malformed(f"{flags} is not a kind of data segment", start)
            memory = r.number() if flags == 2 else 0
            offset = None if flags == 1 else self._constant(r, I32)
            if offset and memory >= len(self.memories):
                raise invalid(f"unknown memory {memory:,}", start)
            self.segments.append(Data(r.take(r.number()), offset))
