"""A type is a set of values, held as a bit mask.

The low bits are the same for every script. Each of the others is an atom: all the objects that one
place in the text makes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

(
    NULL,
    BOOLEAN,
    WHOLE,  # a number with no fraction, which may be infinite or NaN
    REAL,  # any number
    SHORT,  # a string of at most one byte
    LITERAL,  # a longer one from the text; two of these, or of SHORT, are equal only if they are one cell
    MADE,  # any string
    FILE,
    ITERATOR,
    BOUND,
    HOST,  # one of the host's functions
    HOST_METHOD,  # of a file, before it is bound
    PYTHON,
    FIRST_ATOM,
) = (1 << n for n in range(14))
NUMBER, STRING = WHOLE | REAL, SHORT | LITERAL | MADE
ANYTHING = -1


def type_of(constant: float | bytes) -> int:
    if isinstance(constant, bytes):
        return SHORT if len(constant) < 2 else LITERAL
    return WHOLE if constant.is_integer() else REAL


class Atom(NamedTuple):
    """`what` depends on the kind:

    list               the length that it starts with, if that is known, or else 0
    map                the keys that it starts with, if they are literal strings
    function, method   a Prototype. A method is never seen unbound, except as a callee.
    class, instance    a Shape
    module             a Module
    builtin            a name, such as "iter" or "math.floor"
    builtin method     a name, such as "list.push"
    """

    bit: int
    kind: str
    what: Any


class Atoms:
    """One script's. `of[kind]` is the type of all those of a kind."""

    def __init__(self) -> None:
        kinds = ("list", "map", "function", "method", "class", "instance", "module")
        self.of = dict.fromkeys((*kinds, "builtin", "builtin method"), 0)
        self.everything = FIRST_ATOM - 1
        self._bits: dict[tuple[str, Any], int] = {}
        self._atoms: dict[int, Atom] = {}
        self._members: dict[int, list[Atom]] = {}

    def add(self, kind: str, what: Any, origin: Any = None) -> int:
        """`origin` is what `bit` will know it by, if not by `what`."""
        bit = self._bits[kind, origin or what] = self.everything + 1
        self._atoms[bit.bit_length()] = Atom(bit, kind, what)
        self.of[kind] |= bit
        self.everything |= bit
        return bit

    def bit(self, kind: str, origin: Any) -> int:
        return self._bits.get((kind, origin), 0)

    def each(self, types: int) -> list[Atom]:
        if types not in self._members:
            found, rest = [], types & self.everything & -FIRST_ATOM
            while rest:
                found.append(atom := self._atoms[rest.bit_length()])
                rest ^= atom.bit
            self._members[types] = found[::-1]
        return self._members[types]

    def only(self, types: int) -> Atom | None:
        """The atom that is all of a type, if one is."""
        atom = self._atoms.get(types.bit_length())
        return atom if atom and atom.bit == types else None
