"""Numbers, types and constant expressions, and the tables that give names their meaning."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from interp.errors import LoadError
from interp.instructions import TYPES, Type
from interp.numeric import (
    CANONICAL_NAN,
    I32,
    I64,
    SIGN_BIT,
    Integers,
    bits_float,
    cell_single,
    float_bits,
    single_cell,
)
from jitvm.frontends.assembly.tokens import Line, Symbol
from jitvm.frontends.text import suggestion

Meaning = TypeVar("Meaning")
Number = int | float

MAX_NESTING = 32
EXPONENT_BITS = 0x7FF << 52
FRACTION_BITS = (1 << 52) - 1
EXPONENT_BITS_32, QUIET_BIT_32, FRACTION_BITS_32 = 0xFF << 23, 1 << 22, (1 << 23) - 1

_FLOAT = re.compile(r"(?!0[xX]).*[.eE]|0[xX].*[pP]")


class Names(Generic[Meaning]):
    """The symbols of one kind, such as the globals, or the labels of one function."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.meanings: dict[Symbol, Meaning] = {}
        self._lines: dict[Symbol, int] = {}

    def define(self, symbol: Symbol, meaning: Meaning, line: Line, start: int) -> None:
        if symbol in self.meanings:
            problem = f"duplicate {self.kind} {str(symbol)!r:.60}; the first is on line {self._lines[symbol]}"
            raise LoadError(problem, line.location(start))
        self.meanings[symbol], self._lines[symbol] = meaning, line.number

    def declare(self, line: Line, meaning: Meaning) -> Symbol:
        """Define the name that comes next."""
        start, symbol = line.start, line.symbol()
        self.define(symbol, meaning, line, start)
        return symbol

    def read(self, line: Line) -> Meaning:
        """The meaning of the name that comes next."""
        start, symbol = line.start, line.symbol(f"the name of a {self.kind}")
        if symbol not in self.meanings:
            hint = suggestion(str(symbol), map(str, self.meanings))
            raise LoadError(f"undefined {self.kind} {str(symbol)!r:.60}{hint}", line.location(start))
        return self.meanings[symbol]


def read_type(line: Line) -> Type:
    for kind in TYPES:
        if line.take(kind):
            return kind
    raise line.expected("a type: i64, i32, f64 or f32")


def _divide(a: Number, b: Number) -> Number:
    if isinstance(a, float) or isinstance(b, float):
        return a / b
    return abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)


# Each operator's precedence and meaning.
_OPERATORS: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "<<": (1, lambda a, b: a << min(b, 65)),
    "+": (2, operator.add),
    "-": (2, operator.sub),
    "*": (3, operator.mul),
    "/": (3, _divide),
}


class Values:
    """Evaluates constant expressions. `&name` is the number of a function."""

    def __init__(self, functions: Names[int]) -> None:
        self.constants: Names[Number] = Names("constant")
        self._functions = functions

    def number(self, line: Line, weakest: int = 1, depth: int = 0) -> Number:
        value = self._term(line, depth)
        while line.word in _OPERATORS and _OPERATORS[line.word][0] >= weakest:
            start, sign = line.start, line.advance()
            precedence, compute = _OPERATORS[sign]
            right = self.number(line, precedence + 1, depth)
            try:
                value = _in_range(compute(value, right), line, start)
            except (ZeroDivisionError, TypeError, ValueError):
                raise line.error(f"cannot compute {value} {sign} {right}", start) from None
        return value

    def integer(self, line: Line, least: int, most: int) -> int:
        start, value = line.start, self.number(line)
        if isinstance(value, float) or not least <= value <= most:
            raise line.error(f"expected an integer from {least:,} to {most:,}, found {value}", start)
        return value

    def bits(self, line: Line, width: Integers) -> int:
        """An integer of that width, written as signed or unsigned."""
        return width.wrap(self.integer(line, width.smallest, width.mask))

    def float_cell(self, line: Line) -> int:
        return float_bits(float(self.number(line)))

    def single_cell(self, line: Line) -> int:
        start, value = line.start, float(self.number(line))
        if value == value:
            if math.isinf(cell_single(single_cell(value))) and not math.isinf(value):
                raise line.error("the value is too large for an f32; infinity is written inf", start)
            return single_cell(value)
        bits = float_bits(value)
        payload = QUIET_BIT_32 if bits & ~SIGN_BIT == CANONICAL_NAN else bits & FRACTION_BITS
        if payload > FRACTION_BITS_32:
            raise line.error("the payload of an f32's NaN has 23 bits", start)
        return I32.wrap((bits < 0) << 31 | EXPONENT_BITS_32 | payload)

    def _term(self, line: Line, depth: int) -> Number:
        if line.kind == "number":
            return _literal(line)
        if line.kind == "character":
            return line.character()
        if line.kind == "name":
            if line.word.lower() in ("inf", "nan") and Symbol(line.word) not in self.constants.meanings:
                return float(line.advance())
            return self.constants.read(line)
        if depth > MAX_NESTING:
            raise line.error(f"the expression nests more than {MAX_NESTING} deep")
        start = line.start
        if line.take("-"):
            return _in_range(-self._term(line, depth + 1), line, start)
        if line.take("+"):
            return self._term(line, depth + 1)
        if line.take("&"):
            return self._functions.read(line)
        if line.take("("):
            value = self.number(line, depth=depth + 1)
            line.require(")")
            return value
        raise line.expected("a number")


def _in_range(value: Number, line: Line, start: int) -> Number:
    if isinstance(value, int) and not I64.smallest <= value <= I64.mask:
        raise line.error("the value does not fit 64 bits", start)
    return value


def _literal(line: Line) -> Number:
    start, word = line.start, line.advance()
    hexadecimal = word[:2].lower() == "0x"
    try:
        if word.startswith("nan:"):
            if not 0 < (payload := int(word[4:], 16)) <= FRACTION_BITS:
                raise line.error("a NaN's payload has 52 bits, and is not zero", start)
            return bits_float(EXPONENT_BITS | payload)
        if not _FLOAT.match(word):
            return _in_range(int(word, 0 if word[1:2].isalpha() else 10), line, start)
        value = float.fromhex(word) if hexadecimal else float(word)
    except ValueError:
        raise line.error(f"{word[:40]!r} is not a number", start) from None
    except OverflowError:
        value = math.inf
    if math.isinf(value):
        raise line.error("the value is too large for a float; infinity is written inf", start)
    return value
