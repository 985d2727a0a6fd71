"""What the runtime's routines are written with."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jitvm.builder import Builder, Function, Memory, Operand, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import ARGUMENTS, FALSE, HEADER, IMMEDIATES, NULL, STORAGE, Image
from jitvm.frontends.script.interface import FIRST_HOLE, IMPORTS, STATE
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.plan import Plan

MAX_HEAP = 1 << 31
LINE = 64  # bytes; the collector frees whole lines


class Routine:
    """A core function of cells, defined by a Python function of the Runtime and its parameters.

    Keyword arguments are known when it is built, and each combination makes a version of its own.
    """

    def __init__(self, define: Callable[..., Any], gives_result: bool) -> None:
        self.define = define
        self.gives_result = gives_result
        self.parameters = define.__code__.co_varnames[1 : define.__code__.co_argcount]

    def __call__(self, rt: Runtime, *arguments: Operand, **known: Any) -> Value:
        result: Value = self.version(rt, len(arguments) - len(self.parameters), **known)(*arguments)
        return result

    def version(self, rt: Runtime, further: int = 0, export: bool = False, **known: Any) -> Function:
        key = (self, further, *known.values())
        if key not in rt.routines:
            words = [self.define.__name__, *(word for word in known.values() if isinstance(word, str))]
            names = (*self.parameters, *(f"argument{n}" for n in range(further)))
            rt.routines[key] = rt.b.function(
                "$" + " ".join(words), dict.fromkeys(names, "i64"), ["i64"] * self.gives_result, export=export
            )
            rt.unbuilt.append((rt.routines[key], self.define, known))
        return rt.routines[key]


def routine(define: Callable[..., Any]) -> Routine:
    return Routine(define, gives_result=True)


def procedure(define: Callable[..., None]) -> Routine:
    return Routine(define, gives_result=False)


class Runtime:
    """One program's runtime, as it is being built."""

    def __init__(self, builder: Builder, plan: Plan) -> None:
        self.b = builder
        self.plan = plan
        self.heap = builder.memory(cells.HEAP, maximum=MAX_HEAP)
        self.work = builder.memory(cells.WORK, maximum=MAX_HEAP)  # text being built, or the mark stack
        self.lines = builder.memory("lines", maximum=MAX_HEAP)  # a byte for each line of the heap
        self.caches = builder.memory("caches")
        self.cache_bytes = 0
        self.image = Image(cells.CONSTANTS)
        self.characters = 0  # the first of the 256 strings of one byte, once something needs them
        self.routines: dict[Any, Function] = {}
        self.unbuilt: list[tuple[Function, Callable[..., Any], dict[str, Any]]] = []
        self.globals: dict[Module, dict[str, Variable]] = {}
        self.module_cells: dict[Module, int] = {}
        self._state: dict[str, Variable] = {}
        self._imports: dict[str, Function] = {}

    def finish(self) -> None:
        """Build the routines that were called, and those that they call."""
        for function, define, known in self.unbuilt:
            with function as parameters:
                self.b.at(0)
                result = define(self, *parameters, **known)
                if result is not None:
                    self.b.return_(result)
        data = bytearray(cells.CONSTANTS) + self.image.data
        end = len(data) + LINE - 1 & -LINE
        data += bytes(end + 8 - len(data))
        for address, word in (
            (cells.CONSTANT_OBJECTS, self.image.count),
            (cells.CONSTANTS_END, end),
            (cells.EMPTY - HEADER, HEADER),
            (cells.HOLES + 8 * (FIRST_HOLE.bit_length() - 1), end),
            (end, FIRST_HOLE),
        ):
            data[address : address + 8] = word.to_bytes(8, "little")
        # The heap's last line is never used, so that reading a word at the end of a string stays inside.
        self.heap.preload(bytes(data), end + FIRST_HOLE + LINE)
        self.caches.preload(bytes(self.cache_bytes))

    def state(self, name: str) -> Variable:
        """One of the runtime's own globals."""
        if name not in self._state:
            self._state[name] = self.b.global_("$" + name, STATE[name])
        return self._state[name]

    def host(self, name: str, *arguments: Operand) -> Any:
        if name not in self._imports:
            self._imports[name] = self.b.import_(name, *IMPORTS[name])
        return self._imports[name](*arguments)

    def string(self, text: str) -> int:
        return self.image.string(text.encode(errors="replace"))

    def fail(self, message: str, first: Operand = NULL, second: Operand = NULL) -> None:
        """Trap. In the message, {0} and {1} stand for the two values, and {arity} for the first one's."""
        self.host("script.fail", self.string(message), first, second)
        self.b.trap(message)

    def op(self, mnemonic: str, *arguments: Operand) -> Value:
        result: Value = self.b.op(mnemonic, *arguments)
        return result

    def address(self, cell: Value, offset: Operand = 0) -> Value:
        base = self.op("extend32_u", cell)
        return base if isinstance(offset, int) and not offset else base + offset

    def get(self, cell: Value, offset: Operand = 0, format: str = "i64") -> Value:
        return self.heap.load(self.address(cell, offset), format)

    def put(self, cell: Value, offset: Operand, value: Operand, format: str = "i64") -> None:
        self.heap.store(self.address(cell, offset), value, format)

    def length(self, cell: Value) -> Value:
        """Of a string or a list."""
        return self.get(cell, cells.LENGTH, "u32")

    def storage(self, cell: Value) -> Value:
        """The address of a string's bytes, a list's items or a map's entries."""
        return self.get(cell, STORAGE, "u32")

    def argument(self, index: Operand) -> Value:
        return self.heap.load(index * 8 + ARGUMENTS)

    def below(self, index: Operand, limit: Operand) -> Value:
        """Unsigned, so that a negative index is not below anything."""
        return self.op("lt_u", index, limit)

    def is_number(self, cell: Value) -> Value:
        """NaN too, which the quicker `x == x` leaves out."""
        return self.below(cell, IMMEDIATES << 32)

    def larger(self, first: Any, second: Operand) -> Value:
        return self.b.select(first > second, first, second)

    def smaller(self, first: Any, second: Operand) -> Value:
        return self.b.select(first < second, first, second)

    def reserve(self, memory: Memory, size: Value) -> None:
        with self.b.if_(size > memory.size()):
            memory.grow(size + (size >> 2) - memory.size())

    @contextmanager
    def each(self, start: Operand, end: Value, stride: int = 8) -> Iterator[Variable]:
        """Loop over addresses, which are too small to need the care that `for_` takes over wrapping."""
        at = self.b.variable("at", start)
        with self.b.while_(lambda: at < end):
            yield at
            at += stride


def tag_of(cell: Value) -> Value:
    return cell >> 32


def in_group(cell: Value, group: int) -> Value:
    return cell >> 48 == group >> 16


def tagged(tag: int, address: Value) -> Value:
    return address | tag << 32


def as_float(cell: Value) -> Value:
    return cell.reinterpret("f64")


def as_cell(number: Value) -> Value:
    """The cell of a float, or of an integer as a script's number."""
    return (number if number.type == "f64" else number.to("f64")).reinterpret("i64")


def as_boolean(truth: Value) -> Value:
    return truth.reinterpret("i64") + FALSE
