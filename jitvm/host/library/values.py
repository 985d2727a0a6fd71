"""Between a script's cells and Python's values.

Nothing read from the heap is trusted: a Program may claim to be a script and hold anything.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from interp.errors import OutOfMemory, Trap
from interp.numeric import CANONICAL_NAN, float_bits
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import BYTES, EXACT_INTEGERS, LIST, MAP, PAYLOAD, STRING, Image, number_text

SINGLES = {cells.NULL: None, cells.FALSE: False, cells.TRUE: True}
WORDS = {cells.NULL: "null", cells.FALSE: "false", cells.TRUE: "true", cells.UNSET: "<unset>"}
SHOWN_BYTES, SHOWN_ITEMS, SHOWN_DEPTH = 60, 8, 2
_ESCAPES = str.maketrans({"\n": "\\n", "\r": "\\r", "\t": "\\t", '"': '\\"', "\\": "\\\\"})


class Opaque(NamedTuple):
    """A value that stays in the script's own form."""

    cell: int


class NewFile(NamedTuple):
    """A file object to be made. `made` is told its cell."""

    number: int
    made: Callable[[int], object]


def is_number(cell: int) -> bool:
    return not cells.IMMEDIATES <= cell >> 32 < 0


def tag_group(cell: int) -> int:
    return cell >> 48 << 16


def quoted(text: bytes) -> str:
    shown = text[:SHOWN_BYTES].decode(errors="replace").translate(_ESCAPES)
    return (
        '"' + "".join(c if c.isprintable() else "?" for c in shown) + ('..."' if text[SHOWN_BYTES:] else '"')
    )


class Heap:
    def __init__(self, memory: memoryview) -> None:
        self.memory = memory

    def span(self, address: int, length: int) -> memoryview:
        if not 0 <= address <= address + length <= len(self.memory):
            raise Trap(f"bad address: {length} bytes at {address} are not in the script's heap")
        return self.memory[address : address + length]

    def words(self, address: int, count: int) -> list[int]:
        return self.span(address, 8 * count).cast("q").tolist() if count else []

    def word(self, cell: int, offset: int = 0) -> int:
        return self.words((cell & PAYLOAD) + offset, 1)[0]

    def string(self, cell: int, most: int = PAYLOAD) -> bytes:
        length, start = self.words(cell & PAYLOAD, 2)
        return self.span(start & PAYLOAD, min(length & PAYLOAD, most)).tobytes()

    def items(self, cell: int, most: int = PAYLOAD) -> list[int]:
        """A list's items, or a map's keys and values in turn."""
        length, start = self.words(cell & PAYLOAD, 2)
        items = self.words(start & PAYLOAD, min(length & PAYLOAD, most))
        if cell >> 32 == MAP and cells.UNSET in items:  # the key of a removed entry
            return [item for at, item in enumerate(items) if items[at & -2] != cells.UNSET]
        return items

    def simple(self, cell: int) -> Any:
        """A float, bytes, None or a bool; anything else stays Opaque."""
        if is_number(cell):
            return struct.unpack("<d", struct.pack("<q", cell))[0]
        return self.string(cell) if cell >> 32 == STRING else SINGLES.get(cell, Opaque(cell))

    def name(self, cell: int) -> str:
        return quoted(self.string(cell, SHOWN_BYTES + 1))[1:-1]

    def describe(self, cell: int, depth: int = SHOWN_DEPTH) -> str:
        tag = cell >> 32
        if is_number(cell):
            return number_text(self.simple(cell))
        if cell in WORDS:
            return WORDS[cell]
        if tag_group(cell) == cells.INSTANCES:
            return f"<instance of {self.name(self.word(self.word(cell)))}>"
        if tag_group(cell) == cells.CLOSURES:
            return f"<fn {self.name(self.word(cell) >> 32)}>"
        match tag:
            case cells.STRING:
                return quoted(self.string(cell, SHOWN_BYTES + 1))
            case cells.LIST | cells.MAP:
                return self._describe_container(cell, depth)
            case cells.RECORD if depth:  # a captured variable's box
                return self.describe(self.word(cell), depth - 1)
            case cells.BOUND if tag_group(self.word(cell)) == cells.CLOSURES:
                return f"<bound method {self.name(self.word(self.word(cell)) >> 32)}>"
            case cells.BOUND:
                return "<bound native method>"
            case cells.CLASS:
                return f"<class {self.name(self.word(cell))}>"
            case cells.MODULE:
                return f"<module '{self.name(self.word(self.word(cell)))}'>"
            case cells.ITERATOR:
                return "<iterator>"
            case cells.FILE:
                return "<file 'open'>" if self.word(cell) else "<file 'closed'>"
        return "<cfunc>" if cells.BUILTIN <= tag <= cells.PYTHON else "<internal>"

    def _describe_container(self, cell: int, depth: int) -> str:
        most = SHOWN_ITEMS if depth else 0
        items = self.items(cell, most + 1)
        shown = [self.describe(item, depth - 1) for item in items[:most]]
        if cell >> 32 == MAP:
            shown = [f"{key}: {value}" for key, value in zip(shown[::2], shown[1::2], strict=False)]
        inner = ", ".join(shown + ["..."] * (len(items) > most))
        return f"[{inner}]" if cell >> 32 == LIST else f"{{{inner}}}"

    def to_python(self, roots: list[int], refer: Callable[[int], Any], most_bytes: int) -> list[Any]:
        """Copy values out, keeping shared and circular parts so. `refer` stands in for other objects."""
        made: dict[int, Any] = {}
        unfilled: list[int] = []

        def convert(cell: int) -> Any:
            nonlocal most_bytes
            if cell in made:
                return made[cell]
            if cell >> 32 in (LIST, MAP):
                unfilled.append(cell)
                return made.setdefault(cell, [] if cell >> 32 == LIST else {})
            value = self.simple(cell)
            if isinstance(value, bytes):
                most_bytes -= len(value)  # strings can share bytes in the script, and cannot in Python
                if most_bytes < 0:
                    raise OutOfMemory("out of memory: the value's strings are larger than the memory limit")
                return made.setdefault(cell, value.decode(errors="surrogateescape"))
            if isinstance(value, float):
                return int(value) if value.is_integer() and abs(value) < EXACT_INTEGERS else value
            return refer(cell) if isinstance(value, Opaque) else value

        values = [convert(cell) for cell in roots]
        for cell in unfilled:
            items = self.items(cell)
            if cell >> 32 == LIST:
                made[cell].extend(map(convert, items))
                continue
            for key, value in zip(items[::2], items[1::2], strict=False):
                made[cell][refer(key) if key >> 32 in (LIST, MAP) else convert(key)] = convert(value)
            if len(made[cell]) < len(items) // 2:
                raise ValueError("a map has both true and 1, or false and 0, as keys; a dict cannot")
        return values


def immediate(value: Any) -> int | None:
    """The cell of a value that needs no room in the heap."""
    if value is None or isinstance(value, bool):
        return cells.NULL if value is None else cells.FALSE + value
    if isinstance(value, float):
        return float_bits(value) if value == value else CANONICAL_NAN
    if isinstance(value, int):
        if abs(value) >= 2**1023 or float(value) != value:
            raise OverflowError("a script's numbers are floats, and this int is too large to be one exactly")
        return float_bits(float(value))
    return value.cell if isinstance(value, Opaque) else None


def lay_out(root: Any, base: int, foreign: Callable[[Any], int], interned: bool) -> tuple[int, bytearray]:
    """A value's cell, and the bytes for it to have at `base`. They start with a list of its maps."""
    image = Image(base, interned)
    maps_list = image.reserve(LIST, 16)
    made: dict[int, int] = {}
    unfilled: list[tuple[int, Any]] = []

    def convert(value: Any) -> int:
        if (cell := immediate(value)) is not None:
            return cell
        if isinstance(value, str):
            return image.string(value.encode(errors="surrogateescape"))
        if isinstance(value, bytes | bytearray):
            return image.string(bytes(value))
        if isinstance(value, NewFile):
            cell = image.fill(image.reserve(cells.FILE, cells.FILE_SIZE), [value.number])
            value.made(cell)
            return cell
        if not isinstance(value, list | tuple | Mapping):
            return foreign(value)
        if id(value) not in made:
            made[id(value)] = (
                image.reserve(MAP, 32) if isinstance(value, Mapping) else image.reserve(LIST, 16)
            )
            unfilled.append((made[id(value)], value))
        return made[id(value)]

    def fill(cell: int, items: list[int]) -> None:
        image.fill(cell, [len(items), image.object(BYTES, items)])

    result = convert(root)
    for cell, container in unfilled:
        if isinstance(container, Mapping):
            entries = {convert(_as_key(key)): convert(value) for key, value in container.items()}
            fill(cell, [part for entry in entries.items() for part in entry])
        else:
            fill(cell, [convert(item) for item in container])
    fill(maps_list, [cell for cell, _ in unfilled if cell >> 32 == MAP])
    return result, image.data


def _as_key(key: Any) -> Any:
    if isinstance(key, tuple):
        raise TypeError("a tuple cannot be a key of a script's map, which would compare it by identity")
    return key + 0.0 if isinstance(key, float) else key  # -0 becomes 0
