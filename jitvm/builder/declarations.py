"""What a Builder declares besides variables: functions, memories and heaps."""

from __future__ import annotations

from collections.abc import Sequence
from types import TracebackType
from typing import Any, NamedTuple

from interp import program
from interp.instructions import NO_FALL_THROUGH, OPS, Type
from interp.verifier import MAX_LOCALS
from jitvm.builder.arrays import FORMATS, Array, Call, passed
from jitvm.builder.body import Body, Cursor
from jitvm.builder.layout import lay_out
from jitvm.builder.values import Operand, Value, Variable, compute, compute_all, new_local, type_of

UNDEFINED = -1  # the entry of a function that has no body yet


class Parts(NamedTuple):
    """The program so far."""

    code: list[program.Instruction]
    functions: list[program.Function]
    globals: list[program.Variable]
    memories: list[program.Memory]
    imports: list[program.Import]
    sources: list[program.Source]


class Function:
    """A function of the program, or one imported from its host.

    Calling it adds a call to the function being built, and gives None, a value, or a tuple of
    values. `with function as (a, b):` defines its body, once, before or after it is first called,
    and even in the middle of another function. `number` is what `Builder.call_indirect` takes.
    """

    parameters: tuple[str, ...]

    def __init__(self, cursor: Cursor, parts: Parts, index: int, imported: bool = False) -> None:
        self._cursor = cursor
        self._parts = parts
        self._index = index
        self._imported = imported
        self._started = False
        self._arrays = () if imported else parts.functions[index].arrays
        if imported:
            self.name, self.parameters, self.results = parts.imports[index]
        else:
            declared = parts.functions[index]
            self.name, self.results = declared.name, declared.results
            kinds: list[str] = [local.type for local in declared.locals[: declared.arity]]
            for array in self._arrays:
                kinds.insert(array.position, f"{array.element}[]")
            self.parameters = tuple(kinds)

    def __repr__(self) -> str:
        return f"<Function {self.name}({', '.join(self.parameters)})>"

    @property
    def number(self) -> int:
        """What `Builder.call_indirect` takes to call it."""
        if self._imported:
            raise TypeError(f"{self.name}() is imported and has no number; wrap it in a function")
        if self._arrays:
            raise TypeError(f"{self.name}() takes arrays, so it has no number and is only called by name")
        return self._index

    def __call__(self, *arguments: Operand | Array) -> Any:
        body = self._cursor.body
        if len(arguments) != len(self.parameters):
            raise TypeError(f"{self.name}() takes {len(self.parameters)} arguments, not {len(arguments)}")
        what = f"an argument of {self.name}()"
        taken, arrays = [], []
        kind: Any
        for value, kind in zip(arguments, self.parameters, strict=True):
            if kind[-1] == "]":
                arrays.append(passed(body, value, kind, what))
            else:
                taken.append(body.take(value, kind, what))
        callee = Call(self._index, tuple(arrays)) if arrays else self._index
        return compute_all(body, "call.host" if self._imported else "call", callee, taken, self.results)

    def __enter__(self) -> tuple[Any, ...]:
        cursor = self._cursor
        cursor.require_open()
        if self._imported or self._started or self._parts.functions[self._index].entry != UNDEFINED:
            raise ValueError(f"{self.name}() is already defined")
        self._started = True
        body = Body(cursor, self.name, self.results, cursor.body.place if cursor.bodies else cursor.place)
        cursor.bodies.append(body)
        declared = self._parts.functions[self._index]
        parameters: list[Variable | Array] = [new_local(body, p.name, p.type) for p in declared.locals]
        for number, array in enumerate(self._arrays):
            parameters.insert(array.position, Array(body, number, array))
        return tuple(parameters)

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        body = self._cursor.bodies.pop()
        self._started = False
        if error is not None:
            return
        if any(label._wanted and not label._placed for label in body.labels):
            raise ValueError(f"{self.name}() jumps to a label that was never placed")
        if body.reachable and self.results:
            raise ValueError(f"{self.name}() can reach its end without return_")
        if body.reachable:
            body.add("ret", 0)
        code, functions = self._parts.code, self._parts.functions
        if self._arrays:  # `build` places the copies
            code = self._cursor.templates[self._index] = []
        entry = len(code)
        laid_out = lay_out(body.operations, body.locals, entry)
        if laid_out[-1].op not in NO_FALL_THROUGH or _jumps_past(laid_out, entry + len(laid_out)):
            laid_out.append(program.Instruction("trap", "unreachable", 1, body.place))
        if len(body.locals) > MAX_LOCALS:
            raise ValueError(f"{self.name}() needs more than {MAX_LOCALS:,} variables and temporaries")
        code += laid_out
        functions[self._index] = functions[self._index]._replace(entry=entry, locals=tuple(body.locals))
        body.operations.clear()


def _jumps_past(code: Sequence[program.Instruction], end: int) -> bool:
    """Only code that can never run does so, but the verifier holds it to the same rules."""
    return any(
        end in operand if op == "switch" else operand == end and op[0] == "j" for op, operand, _, _ in code
    )


class Memory:
    """Bytes that the program addresses from 0. Touching any outside them traps.

    A `format` is "i64", "i32", "u32", "i16", "u16", "i8", "u8", "f64" or "f32". Loading "i64" or
    "u32" gives an i64, the float formats an f64, and the others an i32.
    """

    def __init__(self, cursor: Cursor, parts: Parts, index: int) -> None:
        self._cursor = cursor
        self._parts = parts
        self._index = index
        self.name = parts.memories[index].name

    def __repr__(self) -> str:
        return f"<Memory {self.name}>"

    def load(self, address: Operand, format: str = "i64") -> Value:
        """The number at a byte address."""
        body, op = self._cursor.body, _instructions(format)[0]
        taken = (body.take(address, "i64", "an address"),)
        return compute(body, op, self._index, taken, OPS[op].gives or "i64")

    def store(self, address: Operand, value: Operand, format: str | None = None) -> None:
        """Store a number, by default in the format of its own type. A narrow format keeps the low bits."""
        body, op = self._cursor.body, _instructions(format or type_of(value))[1]
        kind: Type = "f64" if op[0] == "f" else "i64"
        if op == "f32.store" and type_of(value) == "f32":
            op, kind = "store32", "f32"  # its cell is its bits
        taken = body.take(address, "i64", "an address"), body.take(value, kind, "the stored value")
        body.add(op, self._index, taken)

    def size(self) -> Value:
        """The present size in bytes."""
        return compute(self._cursor.body, "memory.size", self._index, (), "i64")

    def room(self) -> Value:
        """The bytes that it can still grow by, given its maximum and the VM's limit."""
        return compute(self._cursor.body, "memory.room", self._index, (), "i64")

    def grow(self, length: Operand) -> None:
        """Add zero bytes at the end. Traps with OutOfMemory if there is no room."""
        self._bulk("memory.grow", self._index, length)

    def fill(self, address: Operand, byte: Operand, length: Operand) -> None:
        """Set `length` bytes."""
        self._bulk("memory.fill", self._index, address, byte, length)

    def copy(self, target: Operand, start: Operand, length: Operand, source: Memory | None = None) -> None:
        """Copy `length` bytes to `target` from `start` in this memory, or in `source`. They may overlap."""
        source = source or self
        if not isinstance(source, Memory) or source._cursor is not self._cursor:
            raise TypeError("the source must be a memory of this Builder")
        self._bulk("memory.copy", (self._index, source._index), target, start, length)

    def write(self, address: Operand, length: Operand) -> None:
        """Send bytes to the program's output."""
        self._bulk("write.memory", self._index, address, length)

    def preload(self, data: bytes, size: int = 0) -> None:
        """Replace the bytes that the memory starts with, enlarging it to hold them, or to `size`.

        This is for constants that are known only once the code is written.
        """
        self._cursor.require_open()
        declared, data = self._parts.memories[self._index], bytes(memoryview(data))
        if declared.external:
            raise ValueError(f"memory {self.name!r} is external: its bytes are the host's")
        size = max(declared.size, len(data), size.__index__())
        maximum = max(declared.maximum, size)
        self._parts.memories[self._index] = declared._replace(size=size, maximum=maximum, data=data)

    def _bulk(self, op: str, operand: Any, *arguments: Operand) -> None:
        body = self._cursor.body
        body.add(op, operand, [body.take(argument, "i64", f"an argument of {op}") for argument in arguments])


def _instructions(format: str) -> tuple[str, str]:
    if format not in FORMATS:
        raise ValueError(f"unknown format {format!r}: the formats are {', '.join(FORMATS)}")
    return FORMATS[format]


class Heap(NamedTuple):
    """A memory and its allocator. A double or wild free traps, and so does exhaustion."""

    memory: Memory
    allocate: Function  # (size) -> address
    free: Function  # (address)
    reallocate: Function  # (address, size) -> address
