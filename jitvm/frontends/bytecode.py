"""The bytecode file: a whole Program, with its sources. docs/bytecode.md gives the layout."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, TypeVar

from interp import verifier
from interp.errors import LoadError, Location
from interp.instructions import INDEX_SHIFTS, INTERNAL, OPS, Operand
from interp.program import Array, Function, Import, Instruction, Memory, Place, Program, Source, Variable

# The high byte and the line ends show at once a transfer that treated the file as text.
MAGIC = b"\x89JVB\r\n\x1a\n"
VERSION = 2
HEADER = struct.Struct("<8sIIQ")  # magic, version, the body's CRC-32, the body's length

Item = TypeVar("Item")

_TYPES = ("i64", "i32", "f64", "f32")
_SIGNED = (Operand.INTEGER, Operand.FLOAT, Operand.SINGLE)
_TUPLES = (Operand.MEMORIES, Operand.LABELS, Operand.SIGNATURE, Operand.COUNTS, Operand.ACCESS)
_SINCE_2 = (Operand.COUNTS, Operand.ACCESS)
_MAX_LOCALS_IN_1 = 4096
_MODULE = b"\x04wasm"  # as the dialect: the rest is a WebAssembly module


def write(program: Program) -> bytes:
    """The same program always gives the same bytes."""
    if binary := getattr(program, "binary", None):
        version, body = 2, _Writer().module(program.name, binary)
    else:
        program = program.expanded()
        version = _version(program)
        body = _Writer().program(program, version)
    return HEADER.pack(MAGIC, version, zlib.crc32(body), len(body)) + body


def _version(program: Program) -> int:
    """The oldest format that can hold the program, so that older releases open what they can run."""
    frames = {id(function.locals): function.locals for function in program.functions}.values()
    types = {variable.type for variables in (program.globals, *frames) for variable in variables}
    types.update(
        *(f.results for f in program.functions), *(i.parameters + i.results for i in program.imports)
    )
    ops = [OPS[name] for name in {instruction.op for instruction in program.code}]
    newer = (
        "f32" in types
        or any(
            op.operand in _SINCE_2 or "f32" in (op.takes, op.gives) or op.group == "32-bit floats"
            for op in ops
        )
        or any(op.name in INDEX_SHIFTS for op in ops)
        or any(function.arrays for function in program.functions)
        or any(len(wanted.results) > 1 for wanted in program.imports)
        or max(map(len, frames)) > _MAX_LOCALS_IN_1
    )
    return 2 if newer else 1


def read(data: bytes, name: str) -> Program:
    """Raises LoadError unless the file is whole and holds a program that verifies."""
    try:
        reader, version = _Reader(_body(data)), HEADER.unpack_from(data)[1]
        return reader.module() if version > 1 and reader.data.startswith(_MODULE) else reader.program(version)
    except LoadError as error:
        # The verifier speaks of the source, but it is this file that is at fault.
        problem = f"damaged bytecode: {error.message}" if error.location else error.message
        raise LoadError(problem, Location(name)) from None


def _body(data: bytes) -> bytes:
    if not data.startswith(MAGIC):
        raise LoadError("not a jitvm bytecode file")
    if len(data) < HEADER.size:
        raise LoadError("damaged bytecode: the file is truncated inside its header")
    _, version, checksum, length = HEADER.unpack_from(data)
    if version > VERSION:
        raise LoadError(f"bytecode format version {version} needs a newer jitvm; this one reads {VERSION}")
    if version < 1:
        raise _damaged("there is no format version 0")
    body = data[HEADER.size :]
    if len(body) != length:
        fault = "is truncated" if len(body) < length else "goes on past its end"
        raise _damaged(f"the file {fault}: it has {len(data):,} bytes of {HEADER.size + length:,}")
    if zlib.crc32(body) != checksum:
        raise _damaged("the checksum does not match")
    return body


def _damaged(problem: str) -> LoadError:
    return LoadError(f"damaged bytecode: {problem}")


class _Writer:
    def __init__(self) -> None:
        self.data = bytearray()

    def number(self, value: int) -> None:
        while value > 0x7F:
            self.data.append(value & 0x7F | 0x80)
            value >>= 7
        self.data.append(value)

    def signed(self, value: int) -> None:
        self.number(value << 1 ^ value >> 63)

    def blob(self, data: bytes) -> None:
        self.number(len(data))
        self.data += data

    def text(self, text: str) -> None:
        self.blob(text.encode(errors="surrogatepass"))

    def type(self, kind: str) -> None:
        self.number(_TYPES.index(kind))

    def several(self, items: Collection[Item], write_one: Callable[[Item], None]) -> None:
        self.number(len(items))
        for item in items:
            write_one(item)

    def module(self, name: str, binary: bytes) -> bytes:
        self.data += _MODULE
        self.text(name)
        self.blob(binary)
        return bytes(self.data)

    def program(self, program: Program, version: int) -> bytes:
        self.text(program.dialect)
        self.text(program.prompt)
        self.number(0 if program.main is None else program.main + 1)
        self.several(program.sources, self.source)
        self.several(program.globals, self.variable)
        self.several(program.memories, self.memory)
        self.several(program.imports, self.host_function)
        frames: dict[tuple[Variable, ...], int] = {}  # front ends give many functions the same locals
        shared = {id(function.locals): function.locals for function in program.functions}
        numbers = {key: frames.setdefault(frame, len(frames)) for key, frame in shared.items()}
        self.several(frames, lambda frame: self.several(frame, self.local))
        self.several(
            program.functions, lambda function: self.function(function, numbers[id(function.locals)])
        )
        self.several(program.labels.items(), self.label)
        ops = {op: index for index, op in enumerate(dict.fromkeys(i.op for i in program.code))}
        if any(OPS[op].group == INTERNAL for op in ops):
            raise ValueError("a program with probes cannot be saved")
        self.several(ops, self.text)
        self.several(program.code, lambda instruction: self.instruction(instruction, ops[instruction.op]))
        if version >= 2:
            arrays = [(n, array) for n, function in enumerate(program.functions) for array in function.arrays]
            self.several(arrays, lambda pair: self.array(*pair))
        return bytes(self.data)

    def array(self, function: int, array: Array) -> None:
        self.number(function)
        self.text(array.name)
        self.text(array.element)
        self.number(array.position)
        self.number(array.memory)

    def source(self, source: Source) -> None:
        self.text(source.name)
        self.text(source.text)

    def local(self, variable: Variable) -> None:
        self.text(variable.name)
        self.type(variable.type)

    def variable(self, variable: Variable) -> None:
        self.local(variable)
        self.signed(variable.initial)

    def memory(self, memory: Memory) -> None:
        self.text(memory.name)
        self.number(memory.size)
        self.number(memory.maximum)
        self.blob(memory.data)
        self.number(memory.external)

    def host_function(self, wanted: Import) -> None:
        self.text(wanted.name)
        self.several(wanted.parameters, self.type)
        self.several(wanted.results, self.type)

    def function(self, function: Function, frame: int) -> None:
        self.text(function.name)
        self.number(function.entry)
        self.number(function.arity)
        self.number(frame)
        self.several(function.results, self.type)
        self.number(function.exported)

    def label(self, label: tuple[str, int]) -> None:
        self.text(label[0])
        self.number(label[1])

    def instruction(self, instruction: Instruction, opcode: int) -> None:
        op, operand, cost, place = instruction
        self.number(opcode << 1 | cost)
        kind = OPS[op].operand
        if kind in _SIGNED:
            self.signed(operand)
        elif kind in _TUPLES:
            self.several(operand, self.number)
        elif kind is Operand.TEXT:
            self.text(operand)
        elif kind is not Operand.NONE:
            self.number(operand)
        self.number(place.source)
        self.number(place.line)
        self.number(place.column)
        self.text(place.text)


class _Reader:
    """Every item takes at least a byte of the file, so time and memory are in proportion to its size."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def number(self) -> int:
        value = shift = 0
        while self.at < len(self.data) and shift < 64:
            byte = self.data[self.at]
            self.at += 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value < 1 << 64:
                return value
            shift += 7
        raise _damaged(f"a number near byte {HEADER.size + self.at:,} has no end")

    def signed(self) -> int:
        value = self.number()
        return value >> 1 ^ -(value & 1)

    def length(self, most: int = 1 << 64) -> int:
        length = self.number()
        if length > min(most, len(self.data) - self.at):
            raise _damaged(f"a length near byte {HEADER.size + self.at:,} is too large: {length:,}")
        return length

    def blob(self) -> bytes:
        length = self.length()
        self.at += length
        return self.data[self.at - length : self.at]

    def text(self) -> str:
        try:
            return self.blob().decode(errors="surrogatepass")
        except UnicodeDecodeError:
            raise _damaged(f"text near byte {HEADER.size + self.at:,} is not UTF-8") from None

    def pick(self, table: tuple[Item, ...]) -> Item:
        index = self.number()
        if index >= len(table):
            raise _damaged(f"an index near byte {HEADER.size + self.at:,} is outside its table")
        return table[index]

    def flag(self) -> bool:
        return self.pick((False, True))

    def type(self) -> Any:
        return self.pick(_TYPES)

    def several(self, read_one: Callable[[], Item], most: int) -> tuple[Item, ...]:
        return tuple([read_one() for _ in range(self.length(most))])

    def module(self) -> Program:
        from jitvm.frontends.wasm.module import Module

        _, name, binary = self.text(), self.text(), self.blob()
        if self.at != len(self.data):
            raise _damaged("more follows the module")
        return Module(binary, name)

    def program(self, version: int) -> Program:
        dialect, prompt, main = self.text(), self.text(), self.number()
        sources = self.several(lambda: Source(self.text(), self.text()), verifier.MAX_FUNCTIONS)
        globals = self.several(self.variable, verifier.MAX_GLOBALS)
        memories = self.several(self.memory, verifier.MAX_MEMORIES)
        imports = self.several(lambda: Import(self.text(), self.types(), self.types()), verifier.MAX_IMPORTS)
        frames = self.several(self.frame, verifier.MAX_FUNCTIONS)
        functions = self.several(partial(self.function, frames), verifier.MAX_FUNCTIONS)
        labels = dict(self.several(lambda: (self.text(), self.number()), verifier.MAX_INSTRUCTIONS))
        opcodes = sum(self.several(self.opcodes, len(OPS)), ())
        code = self.several(partial(self.instruction, opcodes), verifier.MAX_INSTRUCTIONS)
        if version >= 2:
            functions = self.with_arrays(functions)
        if self.at != len(self.data) or not sources:
            raise _damaged("more follows the last instruction" if sources else "it names no source")
        return Program(
            code,
            functions,
            main=main - 1 if main else None,
            globals=globals,
            memories=memories,
            imports=imports,
            sources=sources,
            labels=labels,
            dialect=dialect,
            prompt=prompt,
        )

    def with_arrays(self, functions: tuple[Function, ...]) -> tuple[Function, ...]:
        arrays: list[list[Array]] = [[] for _ in functions]
        by_function = tuple(arrays)
        for _ in range(self.length()):
            self.pick(by_function).append(Array(self.text(), self.text(), self.number(), self.number()))
        return tuple(
            [f._replace(arrays=tuple(own)) if own else f for f, own in zip(functions, arrays, strict=True)]
        )

    def types(self) -> tuple[Any, ...]:
        return self.several(self.type, verifier.MAX_PARAMETERS)

    def frame(self) -> tuple[Variable, ...]:
        return self.several(lambda: Variable(self.text(), self.type()), verifier.MAX_LOCALS)

    def variable(self) -> Variable:
        return Variable(self.text(), self.type(), self.signed())

    def memory(self) -> Memory:
        return Memory(self.text(), self.number(), self.number(), self.blob(), self.flag())

    def function(self, frames: tuple[tuple[Variable, ...], ...]) -> Function:
        return Function(
            self.text(), self.number(), self.number(), self.pick(frames), self.types(), self.flag()
        )

    def opcodes(self) -> tuple[tuple[str, Callable[[], Any], int], ...]:
        """A mnemonic stands for two opcodes, at cost 0 and 1. Each knows how to read its operand."""
        name = self.text()
        if name not in OPS or OPS[name].group == INTERNAL:
            raise LoadError(f"unknown instruction {name!r:.40}: the file may need a newer jitvm")
        readers: dict[Operand, Callable[[], Any]] = {
            Operand.NONE: lambda: None,
            Operand.TEXT: self.text,
            **dict.fromkeys(_SIGNED, self.signed),
            **dict.fromkeys(_TUPLES, partial(self.several, self.number, verifier.MAX_NUMBER + 1)),
        }
        return tuple((OPS[name].name, readers.get(OPS[name].operand, self.number), cost) for cost in (0, 1))

    def instruction(self, opcodes: tuple[tuple[str, Callable[[], Any], int], ...]) -> Instruction:
        op, read_operand, cost = self.pick(opcodes)
        operand = read_operand()
        return Instruction(op, operand, cost, Place(self.number(), self.number(), self.number(), self.text()))
