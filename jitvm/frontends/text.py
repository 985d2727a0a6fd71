"""Text as people save it: any common encoding, any line ends, and what pasting leaves behind.

Every function here keeps each character that remains on its line and in its column, so that an
error can point into the file as the user sees it.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable
from itertools import islice

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = "\t\f\x85\xa0\u200b\u2028\u2029\u202f\u205f\u2060\u3000\ufeff" + "".join(
    map(chr, range(0x2000, 0x200B))
)
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
_PLAIN = str.maketrans(_SPACES + DASHES, " " * len(_SPACES) + "-" * len(DASHES))
MOST_CANDIDATES = 10_000
_STRAY = "[\udc80-\udcff]"
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f]")


def decode(data: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, else Windows-1252. Lines come to end in LF."""
    return _characters(data, _utf8_or_1252)


def decode_exactly(data: bytes) -> str:
    """The same, for a language with strings, where a wrong guess would be printed. See `from_bytes`."""
    return _characters(data, from_bytes)


def from_bytes(data: bytes) -> str:
    """UTF-8, or Windows-1252 if it reads as that. Otherwise each stray byte becomes a surrogate.

    Those do no harm in a comment. Anywhere else, a reader reports `stray_byte`.
    """
    if not is_utf8(data) and not data.startswith(codecs.BOM_UTF8):
        from jitvm.frontends.encoding import is_windows_1252

        if is_windows_1252(data):
            return data.decode("cp1252")
    return data.decode("utf-8-sig", "surrogateescape")


def stray_byte(text: str) -> tuple[int, str] | None:
    """The index of the first byte that `from_bytes` could not read, and what to tell the user."""
    found = None if text.isascii() else re.search(_STRAY, text)
    if not found:
        return None
    byte = f"byte {ord(found[0]) & 0xFF:#04x}"
    return found.start(), (
        f"unknown encoding: {byte} is not UTF-8, and the file does not read as Windows-1252; save it as UTF-8"
    )


def without_stray_bytes(text: str) -> str:
    return text if text.isascii() else re.sub(_STRAY, "\ufffd", text)


def _characters(data: bytes, narrow: Callable[[bytes], str]) -> str:
    text = _wide(data)
    return (narrow(data) if text is None else text).replace("\r\n", "\n").replace("\r", "\n")


def _wide(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    return _unmarked_utf16(data) if b"\0" in data else None


def _utf8_or_1252(data: bytes) -> str:
    data = data.removeprefix(codecs.BOM_UTF8)
    return data.decode() if is_utf8(data) else data.decode("cp1252", "replace")


def _unmarked_utf16(data: bytes) -> str | None:
    """Bytecode has zeros too, and may decode by chance; but not to clean text with ASCII words in it."""
    for encoding in ("utf-16-le", "utf-16-be"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if re.search(r"[0-9A-Za-z][ -~\t\r\n]{2}|\A[0-9]+\s*\Z", text) and first_control(text) is None:
            return text
    return None


def is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def first_control(text: str) -> int | None:
    """The index of the first control character that no editor would have put there."""
    found = _CONTROL.search(text)
    return found.start() if found else None


def blank(text: str) -> str:
    """Spaces of the same shape."""
    return "\n".join(" " * len(line) for line in text.split("\n"))


def without_fence(text: str) -> str:
    """Blank a Markdown code fence around the whole text."""
    opening = re.match(r"\s*(`{3,}|~{3,})[^`\n]*\n", text)
    if not opening:
        return text
    inside = text[opening.end() :]
    before, newline, last = inside.rstrip().rpartition("\n")
    if not last.strip().strip(opening[1][0]):
        inside = before + newline
    return "\n" * opening[0].count("\n") + inside


def plain(text: str) -> str:
    """Turn tabs and odd spaces into spaces, and the typographic minus and dashes into `-`."""
    return text.translate(_PLAIN)


def without_line_numbers(text: str) -> str:
    """Blank the numbers that start every non-blank line, unless the text is nothing but numbers."""
    lines = []
    numbered = re.compile(r"\s*[0-9]+(?!\S)").match
    for line in text.split("\n"):
        if number := numbered(line):
            lines.append(" " * number.end() + line[number.end() :])
        elif line.strip():
            return text
        else:
            lines.append(line)
    return "\n".join(lines) if re.search(r"[^\W\d_]", text) else text


def suggestion(word: str, candidates: Iterable[str], likeness: float = 0.6) -> str:
    """The end of an error message that offers the nearest candidate, if one is near."""
    from difflib import get_close_matches

    by_spelling = {candidate[:64].lower(): candidate for candidate in islice(candidates, MOST_CANDIDATES)}
    close = get_close_matches(word[:64].lower(), by_spelling, 1, likeness)
    return f"; did you mean {by_spelling[close[0]]!r:.60}?" if close else ""
