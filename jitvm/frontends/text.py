"""Text as people save it: any common encoding, any line ends, and what pasting leaves behind.

Every function here keeps each character that remains on its line and in its column, so that an
error can point into the file as the user sees it.
"""

from __future__ import annotations

import codecs
import re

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
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
_PLAIN = str.maketrans(_SPACES + _DASHES, " " * len(_SPACES) + "-" * len(_DASHES))
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f]")


def decode(data: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, else Windows-1252. Lines come to end in LF."""
    return _characters(data).replace("\r\n", "\n").replace("\r", "\n")


def _characters(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if b"\0" in data and (text := _unmarked_utf16(data)):
        return text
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
