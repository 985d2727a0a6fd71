"""Reading one line of assembly, a token at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from interp.errors import LoadError, Location
from jitvm.frontends.text import DASHES, stray_byte, without_stray_bytes

Item = TypeVar("Item")

NAME = r"(?:[^\W\d]|\$)[\w.$]*+"
ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "0": "\0", "\\": "\\", '"': '"', "'": "'"}

# Word processors and web pages leave invisible spaces and long dashes. In quotes they are left alone.
_TOKEN = re.compile(
    rf"""
    [\s\u200b\u2060\ufeff]*+
    (?: (?P<end> [;\#] | // | \Z )
      | (?P<number> nan:0x[0-9a-fA-F]++
                  | 0[xX][\w.]*+ (?: (?<=[pP]) [-+{DASHES}][0-9]++ )?
                  | \.?[0-9][\w.]*+ (?: (?<=[eE]) [-+{DASHES}][0-9]++ )? )
      | (?P<name> {NAME} (?:@[0-9]++)? )
      | (?P<directive> \.\w++ )
      | (?P<string> "(?:[^"\\]++|\\.)*+" (?:@[0-9]++)? )
      | (?P<character> '(?:[^'\\]++|\\.)*+' )
      | (?P<mark> [-{DASHES}]> | << | . )
    )""",
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u\{[0-9a-fA-F]{1,6}\}|.)")
_PLAIN_MINUS = str.maketrans(dict.fromkeys(DASHES, "-"))


class Symbol(NamedTuple):
    """`f@2` is another symbol than `f`, for a thing that is also named "f" in the Program."""

    name: str
    copy: str = ""

    def __str__(self) -> str:
        return f"{self.name}@{self.copy}" if self.copy else self.name


class Line:
    """A cursor on a line. `kind`, `word` and `start` describe the token that comes next.

    `problem` is how an error in reading it begins.
    """

    def __init__(self, file: str, number: int, text: str, start: int = 0, problem: str = "") -> None:
        self.file, self.number, self.text, self.problem = file, number, text, problem
        self.word = ""
        self.seek(start)

    def seek(self, position: int) -> None:
        match = _TOKEN.match(self.text, position)
        assert match and match.lastgroup  # any character is at least a mark
        self.kind = match.lastgroup
        self.start, self._end = match.span(self.kind)
        self.word = match[self.kind]
        if self.word.isascii():
            return
        if stray := stray_byte(self.word):
            raise LoadError(stray[1], self.location(self.start + stray[0]))
        if self.kind in ("mark", "number"):
            self.word = self.word.translate(_PLAIN_MINUS)

    def advance(self) -> str:
        word = self.word
        if self.kind != "end":
            self.seek(self._end)
        return word

    def location(self, start: int | None = None) -> Location:
        column = (self.start if start is None else start) + 1
        return Location(self.file, self.number, column, without_stray_bytes(self.text))

    def error(self, message: str, start: int | None = None) -> LoadError:
        return LoadError(self.problem + message, self.location(start))

    def expected(self, what: str) -> LoadError:
        if self.kind == "mark" and self.word in "\"'":
            return self.error("this quote is never closed")
        if self.kind == "mark" and self.word in "\u201c\u201d\u201e\u2018\u2019":
            return self.error("typographic quotes do not make a string; use \" or '")
        if self.word == "\x1b":
            return self.error("the text holds a terminal's colour codes; copy it without them")
        found = "the end of the line" if self.kind == "end" else f"{self.word[:40]!r}"
        return self.error(f"expected {what}, found {found}")

    def take(self, word: str) -> bool:
        """Pass over a mark or a keyword, if it comes next."""
        found = self.word.lower() == word
        if found:
            self.advance()
        return found

    def require(self, word: str) -> None:
        if not self.take(word):
            raise self.expected(repr(word))

    def finish(self) -> None:
        if self.kind != "end":
            raise self.expected("the end of the line")

    def each(self, read: Callable[[Line], Item]) -> Iterator[Item]:
        """One or more items, with commas between."""
        yield read(self)
        while self.take(","):
            yield read(self)

    def symbol(self, what: str = "a name") -> Symbol:
        """A name; in quotes, it may hold any characters."""
        if self.kind == "name":
            name, _, copy = self.advance().partition("@")
            return Symbol(name, copy)
        if self.kind != "string":
            raise self.expected(what)
        copy = self.word.rpartition('"')[2]
        return Symbol(self._decoded("surrogatepass"), copy[1:])

    def string(self) -> str:
        if self.kind != "string" or not self.word.endswith('"'):
            raise self.expected("a string in double quotes")
        return self._decoded("strict")

    def character(self) -> int:
        start = self.start
        data = self.quoted()
        text = data.decode("latin-1") if len(data) == 1 else data.decode(errors="replace")
        if len(text) != 1:
            raise self.error("single quotes hold exactly one character", start)
        return ord(text)

    def quoted(self) -> bytes:
        """The bytes of the string or character that comes next. Characters become UTF-8."""
        body = self.word[1 : self.word.rindex(self.word[0])]
        data, done = bytearray(), 0
        for escape in _ESCAPE.finditer(body):
            data += body[done : escape.start()].encode(errors="surrogatepass")
            data += self._escaped(escape[1], self.start + 1 + escape.start())
            done = escape.end()
        self.advance()
        return bytes(data + body[done:].encode(errors="surrogatepass"))

    def _escaped(self, code: str, start: int) -> bytes:
        if code in ESCAPES:
            return ESCAPES[code].encode()
        if len(code) == 3:
            return bytes.fromhex(code[1:])
        if len(code) > 3 and (point := int(code[2:-1], 16)) <= 0x10FFFF:
            return chr(point).encode(errors="surrogatepass")
        raise self.error(rf"unknown escape \{code}; use \n \t \r \0 \\ \" \' \xFF or \u{{20AC}}", start)

    def _decoded(self, errors: str) -> str:
        start = self.start
        try:
            return self.quoted().decode(errors=errors)
        except UnicodeDecodeError:
            raise self.error(
                "this string is not UTF-8; only .data and .string hold raw bytes", start
            ) from None
