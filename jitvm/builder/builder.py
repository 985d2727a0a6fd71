"""The Builder itself: what a program declares, its output, its source positions, and `build`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from interp import instructions, program
from interp.host import plain_number
from interp.instructions import ELEMENTS, ENDS_BLOCK, INTERNAL, OPS, Type
from interp.program import Place, Program, Source
from interp.verifier import MAX_MEMORY_BYTES, MAX_PARAMETERS
from jitvm.builder.arithmetic import Arithmetic
from jitvm.builder.arrays import specialise
from jitvm.builder.body import PUSHES, WIDTHS, Cursor, cell_of, checked_text, checked_type
from jitvm.builder.control import Control
from jitvm.builder.declarations import UNDEFINED, Function, Heap, Memory, Parts
from jitvm.builder.values import Operand, Value, Variable, compute_all, type_of

Types = Type | Sequence[Type]

# The Builder keeps the stack, the variables and the flow of control in order, so `op` leaves them to it.
_MANAGED = frozenset(
    name
    for name, op in OPS.items()
    if (op.group in ("Stack", "Variables", "Calls", INTERNAL) or name in ENDS_BLOCK or "frame." in name)
    and name not in ("nop", "select", "halt", "trap")
)
_BITWISE_FLOATS = {f"{kind}.{op}": kind for kind in ("f64", "f32") for op in ("neg", "abs", "copysign")}


class Builder(Control, Arithmetic):
    """Makes a `Program` from Python calls.

        b = jitvm.Builder()
        fib = b.function("fib", {"n": "i64"}, "i64", export=True)
        with fib as (n,):
            with b.if_(n < 2):
                b.return_(n)
            b.return_(fib(n - 1) + fib(n - 2))
        jitvm.VM(b.build()).call("fib", 30)

    The program does things in the order of the calls that built it. A misuse raises TypeError,
    ValueError or OverflowError at the call that made it.

    `name` and `source` are the file name and text of the embedder's program, which `at` points into.
    """

    def __init__(self, name: str = "<builder>", source: str = "") -> None:
        self._cursor = Cursor()
        self._parts = Parts([], [], [], [], [], [])
        self._names: set[tuple[str, str]] = set()
        self.source(name, source)

    def function(
        self,
        name: str,
        parameters: Mapping[str, str] | None = None,
        results: Types = (),
        *,
        export: bool = False,
    ) -> Function:
        """Declare a function; `with` it defines its body. `VM.call` reaches those that are exported.

        `parameters` maps names to types. Those of arrays are "f64[]", "f32[]", and "i8[]" or "u8[]" up
        to "i64[]" or "u64[]". `results` is a type, or a sequence of them.
        """
        self._cursor.require_open()
        if not isinstance(parameters, Mapping | None):
            raise TypeError("parameters must map names to types, such as {'n': 'i64'}")
        numbers: dict[str, Any] = {}
        arrays: list[program.Array] = []
        for position, (parameter, kind) in enumerate((parameters or {}).items()):
            if isinstance(kind, str) and kind.endswith("[]"):
                label = checked_text(parameter, "a parameter's name")
                arrays.append(program.Array(label, _element(kind), position, UNDEFINED))
            else:
                numbers[parameter] = kind
        names = [checked_text(parameter, "a parameter's name") for parameter in numbers]
        locals_ = tuple(map(program.Variable, names, _types(list(numbers.values()))))
        kinds = _types(results)
        name = self._claim("export", name) if export else checked_text(name, "a function's name")
        declared = program.Function(name, UNDEFINED, len(locals_), locals_, kinds, export, tuple(arrays))
        self._parts.functions.append(declared)
        return Function(self._cursor, self._parts, len(self._parts.functions) - 1)

    def import_(self, name: str, parameters: Types = (), result: Type | None = None) -> Function:
        """Declare a function that `VM(imports=...)` gives, or one of libm's, such as "sin" or "pow"."""
        signature = _types(parameters), () if result is None else (checked_type(result),)
        self._parts.imports.append(program.Import(self._claim("import", name), *signature))
        return Function(self._cursor, self._parts, len(self._parts.imports) - 1, imported=True)

    def global_(self, name: str, initial: float = 0, type: Type | None = None) -> Variable:
        """A new global, of the type of the number `initial` unless `type` is given."""
        kind = checked_type(type or type_of(initial))
        cell = cell_of(initial, kind, "a global's initial value")
        self._parts.globals.append(program.Variable(self._claim("global", name), kind, cell))
        return Variable(self._cursor, kind, None, ("global.get", len(self._parts.globals) - 1))

    def memory(
        self,
        name: str,
        size: int = 0,
        *,
        maximum: int | None = None,
        data: bytes = b"",
        external: bool = False,
    ) -> Memory:
        """A new memory of `size` bytes, which starts as `data` and zeros and may grow to `maximum`.

        An `external` memory has no bytes of its own: it is whatever `VM.bind` gives it.
        """
        data = bytes(memoryview(data))
        size = max(_count(size, "size"), len(data))
        maximum = size if maximum is None else _count(maximum, "maximum")
        if maximum < size:
            raise ValueError(f"memory {name!r} has {size:,} bytes, which is more than its maximum")
        if external and maximum:
            raise ValueError(f"memory {name!r} is external, so it has no size, maximum or data")
        name = self._claim("memory", name)
        self._parts.memories.append(program.Memory(name, size, maximum, data, external))
        return Memory(self._cursor, self._parts, len(self._parts.memories) - 1)

    def heap(self, name: str = "heap", maximum: int = 1 << 30) -> Heap:
        """A new memory that grows up to `maximum` bytes, with `allocate`, `free` and `reallocate`."""
        from jitvm.heap import link_heap

        maximum, parts = _count(maximum, "maximum"), self._parts
        memory, *functions = link_heap(
            parts.code, parts.functions, parts.globals, parts.memories, self._claim("memory", name), maximum
        )
        return Heap(
            Memory(self._cursor, parts, memory), *(Function(self._cursor, parts, n) for n in functions)
        )

    def call_indirect(self, number: Operand, arguments: Sequence[Operand] = (), results: Types = ()) -> Any:
        """Call the function whose `Function.number` this is.

        It traps unless that function has as many parameters and results. Their types are not checked.
        """
        body, kinds = self._cursor.body, _types(results)
        if len(arguments) > MAX_PARAMETERS:
            raise ValueError(f"a call has at most {MAX_PARAMETERS:,} arguments")
        taken = [body.take(argument, None, "an argument") for argument in arguments]
        taken.append(body.take(number, "i64", "a function's number"))
        return compute_all(body, "call.indirect", (len(arguments), len(kinds)), taken, kinds)

    def write(self, *items: Operand | str) -> None:
        """Write numbers and text to the program's output, with nothing between them."""
        body = self._cursor.body
        for item in items:
            if isinstance(item, str):
                body.add("write.text", checked_text(item, "the text"))
            else:
                kind: Type = "i64" if type_of(item) in WIDTHS else "f64"
                op = "f64.write" if kind == "f64" else "write"
                body.add(op, None, (body.take(item, kind, "what is written"),))

    def print(self, *items: Operand | str) -> None:
        """Like `write`, and then a newline."""
        self.write(*items, "\n")

    def op(self, mnemonic: str, *arguments: Operand, operand: Memory | str | None = None) -> Any:
        """Any instruction that does not jump, call or move cells about. Gives its result, if it has one.

        `b.op("f64.sqrt", x)`, `b.op("div", a, b)`, `b.op("lt_u", i, n)`, `b.op("read")`.
        `operand` is the memory or text of an instruction that names one.
        """
        body, op = self._cursor.body, OPS.get(mnemonic)
        if op is None:
            raise ValueError(f"unknown instruction {mnemonic!r}")
        if mnemonic in _MANAGED:
            raise ValueError(f"{mnemonic} is the Builder's to emit: use its variables, calls and labels")
        if len(arguments) != op.pops:
            raise TypeError(f"{mnemonic} takes {op.pops} arguments, not {len(arguments)}")
        takes, gives = op.takes, op.gives or "i64"
        if mnemonic in _BITWISE_FLOATS:
            takes = gives = checked_type(_BITWISE_FLOATS[mnemonic])
        elif mnemonic.startswith("extend"):
            takes = "i64"
        elif mnemonic == "select":
            return self.select(arguments[2], *arguments[:2])
        held = (
            None if op.operand is instructions.Operand.NONE and operand is None else self._held(op, operand)
        )
        taken = [body.take(argument, takes, f"an argument of {mnemonic}") for argument in arguments]
        return compute_all(body, mnemonic, held, taken, [gives] * op.pushes)

    def constant(self, number: float, type: Type | None = None) -> Value:
        """A Python number as a value, for where no other operand tells its type."""
        self._cursor.require_open()
        kind = checked_type(type or type_of(number))
        leaf = PUSHES[kind], cell_of(number, kind, "a constant")
        return Value(self._cursor, kind, None, leaf)

    def source(self, name: str, text: str = "") -> int:
        """Add a further source file, and return its number for `at`."""
        self._cursor.require_open()
        text = checked_text(text, "a source").replace("\r\n", "\n")
        self._parts.sources.append(Source(checked_text(name, "a source's name"), text))
        return len(self._parts.sources) - 1

    def at(self, line: int, column: int = 0, *, source: int = 0) -> None:
        """Say where in the embedder's source the code that follows comes from, counting from 1.

        Traps, backtraces and profiles point there. Line 0 marks support code, whose traps are
        reported at its caller. The position holds until the next `at` or the end of the function.
        """
        cursor = self._cursor
        cursor.require_open()
        if (source := _count(source, "source")) >= len(self._parts.sources):
            raise ValueError(f"there is no source number {source}")
        place = Place(source, _count(line, "line"), _count(column, "column"))
        (cursor.body if cursor.bodies else cursor).place = place

    def build(self, main: Function | None = None, *, dialect: str = "jitvm") -> Program:
        """Finish. `jitvm.run` starts at `main`: by default the function of that name, if there is one.

        `dialect` names the embedder's language in statistics and tools.
        """
        cursor, parts = self._cursor, self._parts
        cursor.require_open()
        if cursor.bodies:
            raise ValueError(f"build must come after the `with` block of {cursor.body.name}()")
        for function in parts.functions:
            if function.entry == UNDEFINED:
                raise ValueError(f"{function.name}() is declared but never defined")
        if not parts.functions:
            raise ValueError("a program needs at least one function")
        if main is None:
            starts = (
                n for n, f in enumerate(parts.functions) if f.name == "main" and not (f.arity or f.arrays)
            )
            start = next(starts, None)
        elif not isinstance(main, Function) or main._cursor is not cursor or main.parameters:
            raise TypeError("main must be a function of this Builder that has no parameters")
        else:
            start = main.number
        if cursor.templates:  # on copies, so that a failure leaves this Builder as it was
            parts = parts._replace(
                code=parts.code[:], functions=parts.functions[:], memories=parts.memories[:]
            )
            specialise(cursor.templates, parts.code, parts.functions, parts.memories)
        built = Program(**parts._asdict(), main=start, dialect=checked_text(dialect, "the dialect"))
        cursor.built = True
        return built

    def _claim(self, kind: str, name: str) -> str:
        self._cursor.require_open()
        name = checked_text(name, "a name")
        if (kind, name) in self._names:
            raise ValueError(f"the {kind} {name!r} is already declared")
        self._names.add((kind, name))
        return name

    def _held(self, op: instructions.Op, operand: Any) -> Any:
        """An instruction's operand as a Program holds it."""
        if op.operand is instructions.Operand.TEXT:
            return checked_text(operand, f"the operand of {op.name}")
        if op.operand is instructions.Operand.NONE:
            raise TypeError(f"{op.name} has no operand")
        if not isinstance(operand, Memory) or operand._cursor is not self._cursor:
            raise TypeError(f"the operand of {op.name} must be a memory of this Builder")
        return (operand._index,) * 2 if op.operand is instructions.Operand.MEMORIES else operand._index


def _types(kinds: Types) -> tuple[Type, ...]:
    checked = (checked_type(kinds),) if isinstance(kinds, str) else tuple(map(checked_type, kinds))
    if len(checked) > MAX_PARAMETERS:
        raise ValueError(f"a function has at most {MAX_PARAMETERS:,} parameters and as many results")
    return checked


def _element(kind: str) -> str:
    if kind[:-2] not in ELEMENTS:
        raise ValueError(f"unknown type {kind!r}: the elements of an array are {', '.join(ELEMENTS)}")
    return kind[:-2]


def _count(number: Any, what: str) -> int:
    if type(number := plain_number(number)) is not int:
        raise TypeError(f"{what} must be an int, not {type(number).__name__}")
    if not 0 <= number <= MAX_MEMORY_BYTES:
        raise ValueError(f"{what} must be from 0 to {MAX_MEMORY_BYTES:,}, not {number}")
    return number
