"""What the runtime's routines are written with."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from interp.instructions import OPS
from interp.parts import Parts
from jitvm.builder import Builder, Function, Memory, Operand, Value, Variable
from jitvm.builder.arrays import FORMATS
from jitvm.builder.values import compute
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import ARGUMENTS, FALSE, IMMEDIATES, NULL, STORAGE, Image
from jitvm.frontends.script.interface import IMPORTS, STATE

MAX_HEAP = 1 << 31
FIRST_HEAP = 1 << 18  # bytes, unless the constants need more than half of it
LINE = 64  # bytes; the collector frees whole lines


class Routine:
    """A core function of cells, defined by a Python function of the Runtime and its parameters.

    Keyword arguments are known when it is built, and each combination makes a version of its own.
    """

    def __init__(self, define: Callable[..., Any], results: int) -> None:
        self.define = define
        self.results = results
        self.parameters = define.__code__.co_varnames[1 : define.__code__.co_argcount]

    def __call__(self, rt: Runtime, *arguments: Operand, **known: Any) -> Value:
        result: Value = self.version(rt, len(arguments) - len(self.parameters), **known)(*arguments)
        return result

    def version(self, rt: Runtime, further: int = 0, export: bool = False, **known: Any) -> Function:
        key = (self, further, *known.values())
        if key not in rt.routines:
            words = [self.define.__name__, *(word for word in known.values() if isinstance(word, str))]
            name = "$" + " ".join(words) + f"/{further}" * bool(further)
            if name in rt.inherited:
                rt.routines[key] = rt.b.inherited(rt.inherited[name])
            else:
                names = dict.fromkeys((*self.parameters, *(f"argument{n}" for n in range(further))), "i64")
                rt.routines[key] = rt.b.function(name, names, ["i64"] * self.results, export=export)
                rt.unbuilt.append((rt.routines[key], self.define, known))
        return rt.routines[key]


class PairRoutine(Routine):
    """One with two results."""

    def __init__(self, define: Callable[..., None]) -> None:
        super().__init__(define, results=2)

    def __call__(self, rt: Runtime, *arguments: Operand, **known: Any) -> Any:
        return super().__call__(rt, *arguments, **known)


def routine(define: Callable[..., Any]) -> Routine:
    return Routine(define, results=1)


def procedure(define: Callable[..., None]) -> Routine:
    return Routine(define, results=0)


class Extender(Builder):
    """A Builder that can go on from another program's code, and reach an object's parts in one step."""

    _scratch: tuple[object, Variable] | None = None

    def inherit(self, earlier: Parts) -> None:
        self._parts.code.extend(earlier.code)
        self._parts.functions.extend(earlier.functions)

    def inherited(self, number: int) -> Function:
        return Function(self._cursor, self._parts, number)

    def load_at(self, memory: Memory, cell: Operand, offset: int, format: str) -> Value:
        body, op = self._cursor.body, FORMATS[format][0] + ".at"
        taken = (body.take(cell, "i64", "an address"),)
        return compute(body, op, (memory._index, offset), taken, OPS[op].gives or "i64")

    def store_at(self, memory: Memory, cell: Operand, offset: int, value: Operand, format: str) -> None:
        body = self._cursor.body
        taken = body.take(cell, "i64", "an address"), body.take(value, "i64", "the stored value")
        body.add(FORMATS[format][1] + ".at", (memory._index, offset), taken)

    def scratch(self) -> Variable:
        """The same local each time in one function, for a value that is read as soon as it is set."""
        body = self._cursor.body
        if self._scratch is None or self._scratch[0] is not body:
            self._scratch = body, self.variable("_")
        return self._scratch[1]

    def fields(self) -> dict[str, Any]:
        """What `build` would make a Program of. It has checked each operation as it was added."""
        parts = self._parts
        return {name: getattr(parts, name) for name in parts._fields}


class Runtime:
    """One program's runtime, as it is being built. A `counting` one counts objects, for the module gc."""

    def __init__(self, name: str, source: str, counting: bool, prelude: Parts | None = None) -> None:
        self.b = b = Extender(name, source)
        self.counting = counting
        self.heap = b.memory(cells.HEAP, maximum=MAX_HEAP)
        self.work = b.memory(cells.WORK, maximum=MAX_HEAP)  # text being built, or the mark stack
        self.lines = b.memory("lines", maximum=2 * MAX_HEAP // LINE)  # a byte for each line of the heap
        self.state = {name: b.global_("$" + name, first) for name, first in STATE.items()}
        self.imports = {name: b.import_(name, *signature) for name, signature in IMPORTS.items()}
        self.image = Image(cells.CONSTANTS)
        self.routines: dict[Any, Function] = {}
        self.unbuilt: list[tuple[Function, Callable[..., Any], dict[str, Any]]] = []
        self.inherited: dict[str, int] = {}
        if prelude:
            b.inherit(prelude)
            self.inherited = {function.name: number for number, function in enumerate(prelude.functions)}
            data = prelude.memories[0].data
            self.image.count = int.from_bytes(data[cells.CONSTANT_OBJECTS :][:8], "little")
            self.image.data += data[cells.CONSTANTS :]

    def build_routines(self) -> None:
        """Those that were called, and those that they call."""
        for function, define, known in self.unbuilt:
            with function as parameters:
                self.b.at(0)
                result = define(self, *parameters, **known)
                if result is not None:
                    self.b.return_(result)
        self.unbuilt.clear()

    def preload(self, words: dict[int, int]) -> None:
        """Start the heap with the constants, and with these words at these addresses before them."""
        data = bytearray(cells.CONSTANTS) + self.image.data
        end = len(data) + LINE - 1 & -LINE
        for address, word in {
            cells.CONSTANT_OBJECTS: self.image.count,
            cells.CONSTANTS_END: end,
            **words,
        }.items():
            data[address : address + 8] = word.to_bytes(8, "little")
        self.heap.preload(bytes(data), max(FIRST_HEAP, end + FIRST_HEAP // 2))

    def host(self, name: str, *arguments: Operand) -> Any:
        return self.imports[name](*arguments)

    def string(self, text: str) -> int:
        return self.image.string(text.encode(errors="replace"))

    def fail(self, message: str, first: Operand = NULL, second: Operand = NULL) -> None:
        """Trap. In the message, {0} and {1} stand for the two values, and {arity} for the first one's."""
        self.host("script.fail", self.string(message), first, second)
        self.b.trap("unreachable")

    def op(self, mnemonic: str, *arguments: Operand) -> Value:
        result: Value = self.b.op(mnemonic, *arguments)
        return result

    def address(self, cell: Value, offset: Operand = 0) -> Value:
        base = self.op("extend32_u", cell)
        return base if isinstance(offset, int) and not offset else base + offset

    def get(self, cell: Operand, offset: int = 0, format: str = "i64") -> Value:
        """From an object, or a bare address."""
        return self.b.load_at(self.heap, cell, offset, format)

    def put(self, cell: Operand, offset: int, value: Operand, format: str = "i64") -> None:
        self.b.store_at(self.heap, cell, offset, value, format)

    def length(self, cell: Operand) -> Value:
        """Of a string or a list."""
        return self.get(cell, cells.LENGTH, "u32")

    def storage(self, cell: Operand) -> Value:
        """The address of a string's bytes, a list's items or a map's entries."""
        return self.get(cell, STORAGE, "u32")

    def argument(self, index: Operand) -> Value:
        return self.get(index * 8, ARGUMENTS)

    def below(self, index: Operand, limit: Operand) -> Value:
        """Unsigned, so that a negative index is not below anything."""
        return self.op("lt_u", index, limit)

    def is_number(self, cell: Value) -> Value:
        """NaN too, which `x == x` leaves out."""
        return self.below(cell, IMMEDIATES << 32)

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


def as_float(cell: Value) -> Value:
    return cell.reinterpret("f64")


def as_cell(number: Value) -> Value:
    """The cell of a float, or of an integer as a script's number."""
    return (number if number.type == "f64" else number.to("f64")).reinterpret("i64")


def as_boolean(truth: Value) -> Value:
    return truth.reinterpret("i64") + FALSE
