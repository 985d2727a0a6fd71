"""Array parameters, and copying the functions that take them.

The machine has no pointers. The host lends the nth array of a call to the nth of some external
memories, the slots, and an instruction names the memory that it touches. So a function that takes
arrays is kept as a template, and `specialise` makes a copy for each choice of slots that reaches it:

    swap(xs, ys)  calls  copy(ys, xs)        swap on slots (0, 1) calls a copy on slots (1, 0)
"""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

from interp import program
from interp.instructions import ELEMENTS, INDEX_SHIFTS, JUMPS, OPS, Type
from jitvm.builder.body import Body
from jitvm.builder.values import Operand, Value, compute, type_of

# How a number is kept in memory: the instructions that load and store it.
FORMATS = {
    "i64": ("load", "store"),
    "i32": ("load32", "store32"),
    "u32": ("load32_u", "store32"),
    "i16": ("load16", "store16"),
    "u16": ("load16_u", "store16"),
    "i8": ("load8", "store8"),
    "u8": ("load8_u", "store8"),
    "f64": ("f64.load", "f64.store"),
    "f32": ("f32.load", "f32.store"),
}
# An f32 element stays an f32, whose cell is its bits. A u64 is an i64 with the same bits.
_ACCESSES = {**FORMATS, "f32": FORMATS["i32"], "u64": FORMATS["i64"]}
_INDEXES = {1 << shift: op for op, shift in INDEX_SHIFTS.items()}
MAX_COPIES = 1024  # of one function


class Array:
    """An array parameter: `xs[i]`, `xs[i] = x` and `xs.length`. Its `type` is "f64[]" or the like.

    Indices count elements from 0, and any other traps, a negative one too. An element of "f64[]" or
    "f32[]" has that type; of "i64[]", "u64[]" or "u32[]" it is an i64, and of the others an i32.
    Storing keeps an integer's low bits, and rounds to an f32. An array can be passed to a function,
    but not assigned, returned or given to the host.
    """

    __slots__ = ("_body", "_element", "_number", "name", "type")

    def __init__(self, body: Body, number: int, declared: program.Array) -> None:
        self.name, self.type = declared.name, f"{declared.element}[]"
        self._body = body
        self._element = declared.element
        self._number = number  # among its function's arrays

    def __repr__(self) -> str:
        return f"<Array {self.name}: {self.type}>"

    @property
    def length(self) -> Value:
        """The number of elements, as an i64."""
        size = compute(self._own_body(), "memory.size", self, (), "i64")
        shift = INDEX_SHIFTS[_INDEXES[ELEMENTS[self._element]]]
        return compute(self._body, "shr_u", None, self._taken(size, shift), "i64") if shift else size

    def __getitem__(self, index: Operand) -> Value:
        body, op = self._own_body(), _ACCESSES[self._element][0]
        kind: Type = "f32" if self._element == "f32" else OPS[op].gives or "i64"
        return compute(body, op, self, self._taken(self._address(index)), kind)

    def __setitem__(self, index: Operand, value: Operand) -> None:
        body, element = self._own_body(), self._element
        if element == "f32" and isinstance(value, Value) and type_of(value) == "f64":
            value = value.to("f32")
        kind: Type = "f32" if element == "f32" else "f64" if element == "f64" else "i64"
        stored = body.take(value, kind, f"an element of {self.name}")
        (address,) = self._taken(self._address(index))
        if isinstance(stored, tuple):
            body.add(_ACCESSES[element][1], self, (address, stored))
        else:  # Python computes the value first, and a swap is cheaper than two temporaries
            body.add("swap", None, (stored, address))
            body.add(_ACCESSES[element][1], self)

    def _unknown(self) -> NoReturn:
        raise TypeError(
            f"the length of {self.name} is not known until the program runs; "
            f"use {self.name}.length, and `with builder.for_({self.name}.length) as i:`"
        )

    __len__ = __iter__ = __bool__ = _unknown

    def _address(self, index: Operand) -> Value:
        taken = (self._body.take(index, "i64", f"an index of {self.name}"),)
        return compute(self._body, _INDEXES[ELEMENTS[self._element]], self, taken, "i64")

    def _taken(self, *operands: Operand) -> list[Any]:
        return [self._body.take(operand, "i64", self.name) for operand in operands]

    def _own_body(self) -> Body:
        body = self._body.cursor.body
        if body is not self._body:
            raise ValueError(f"{self.name} belongs to {self._body.name}(), and this is {body.name}()")
        return body


class Call(NamedTuple):
    """The operand of a call in a template."""

    function: int
    arrays: tuple[int, ...]  # which of the caller's it passes


def passed(body: Body, argument: Any, kind: str, what: str) -> int:
    """Check an argument for an array parameter, and return its number among the caller's arrays."""
    if not isinstance(argument, Array) or argument.type != kind:
        found = argument.type if isinstance(argument, Array | Value) else type(argument).__name__
        raise TypeError(f"{what} must be {kind}, not {found}")
    if argument._body.cursor is not body.cursor:
        raise ValueError(f"{what} belongs to another Builder")
    argument._own_body()
    return argument._number


def specialise(
    templates: dict[int, list[program.Instruction]],
    code: list[program.Instruction],
    functions: list[program.Function],
    memories: list[program.Memory],
) -> None:
    """Add the slots, and the copies of the templates. A function's first copy keeps its number."""
    first_slot = len(memories)
    count = max(len(functions[template].arrays) for template in templates)
    memories += [program.Memory(f"<array {n}>", external=True) for n in range(count)]
    copies: dict[int, dict[tuple[int, ...], int]] = {template: {} for template in templates}
    unmade: list[tuple[int, tuple[int, ...]]] = []

    def copy_of(template: int, slots: tuple[int, ...]) -> int:
        known = copies[template]
        if slots not in known:
            if len(known) == MAX_COPIES:
                name = functions[template].name
                raise ValueError(f"{name}() is given arrays in more than {MAX_COPIES:,} different orders")
            if known:
                functions.append(functions[template]._replace(exported=False))
            known[slots] = len(functions) - 1 if known else template
            unmade.append((template, slots))
        return known[slots]

    def make(template: int, slots: tuple[int, ...]) -> None:
        index, entry = copies[template][slots], len(code)
        arrays = zip(functions[index].arrays, slots, strict=True)
        lent = tuple([array._replace(memory=slot) for array, slot in arrays])
        functions[index] = functions[index]._replace(entry=entry, arrays=lent)
        for op, operand, cost, place in templates[template]:
            if isinstance(operand, Array):
                operand = slots[operand._number]
            elif isinstance(operand, Call):
                operand = copy_of(operand.function, tuple([slots[n] for n in operand.arrays]))
            elif op in JUMPS:
                operand = tuple([pc + entry for pc in operand]) if op == "switch" else operand + entry
            code.append(program.Instruction(op, operand, cost, place))

    exported = [template for template in templates if functions[template].exported]
    # What no exported function reaches still needs code.
    for roots in (exported, *([template] for template in templates)):
        for template in roots:
            if not copies[template]:
                copy_of(template, tuple(range(first_slot, first_slot + len(functions[template].arrays))))
        while unmade:
            make(*unmade.pop(0))
