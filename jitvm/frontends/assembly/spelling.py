"""Writing names, strings and floats so that the assembler reads them back exactly."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from interp.numeric import CANONICAL_NAN, SIGN_BIT, bits_float, cell_single
from jitvm.frontends.assembly.tokens import ESCAPES, NAME
from jitvm.frontends.assembly.values import FRACTION_BITS, FRACTION_BITS_32, QUIET_BIT_32

_ESCAPED = {character: "\\" + letter for letter, character in ESCAPES.items() if character != "'"}
_BYTES = [_ESCAPED.get(chr(byte), chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}") for byte in range(256)]
_PLAIN_NAME = re.compile(NAME)


def spell_text(text: str) -> str:
    return '"' + "".join(_ESCAPED.get(c, c if c.isprintable() else f"\\u{{{ord(c):x}}}") for c in text) + '"'


def spell_bytes(data: bytes) -> str:
    return '"' + "".join(_BYTES[byte] for byte in data) + '"'


def spell_float(cell: int) -> str:
    value = bits_float(cell)
    if value == value:
        return repr(value)
    payload = "" if cell & ~SIGN_BIT == CANONICAL_NAN else f":{cell & FRACTION_BITS:#x}"
    return f"{'-' if cell < 0 else ''}nan{payload}"


def spell_single(cell: int) -> str:
    value, payload = cell_single(cell), cell & FRACTION_BITS_32
    if value == value:
        return repr(value)
    return f"{'-' if cell < 0 else ''}nan{'' if payload == QUIET_BIT_32 else f':{payload:#x}'}"


def spell_names(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """A distinct symbol for each name, whatever it holds and however often it comes."""
    seen = Counter(reserved)
    symbols = []
    for name in names:
        seen[name] += 1
        symbol = name if _PLAIN_NAME.fullmatch(name) else spell_text(name)
        symbols.append(symbol if seen[name] == 1 else f"{symbol}@{seen[name]}")
    return symbols
