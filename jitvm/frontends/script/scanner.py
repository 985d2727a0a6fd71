"""From a file's bytes to tokens."""

from __future__ import annotations

import codecs
import re
from bisect import bisect_right
from typing import Any, NamedTuple

from interp.errors import LoadError, Location
from jitvm.frontends.text import from_bytes, stray_byte, without_stray_bytes

KEYWORDS = frozenset(
    {"and", "break", "class", "continue", "default", "defer", "else", "false", "for", "func", "if"}
    | {"import", "method", "null", "or", "print", "return", "switch", "this", "true", "var", "while"}
)
ESCAPES = dict(zip('abfnrtv0\\"$', '\a\b\f\n\r\t\v\0\\"$', strict=True))

_TOKEN = re.compile(
    r"[ \t\r\n]*(?:(?P<NAME>[A-Za-z_][A-Za-z0-9_]*)"
    r"|(?P<NUMBER>[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]*)?)"
    r"|(?P<sign>\+\+|--|[-+*/%=!<>]=|=>|\|>|[-+*/%!<>=?:;,.()\[\]{}])"
    r"|(?P<other>#\{|\$>|.|\Z))",
    re.DOTALL,
)
_STRING_BREAK = re.compile(r'["\\]|\$\{')
_COMMENT_MARK = re.compile(r"#\{|\}#")


class Token(NamedTuple):
    """`kind` is a keyword or sign itself, or NAME, NUMBER, STRING, SHELL, END or ERROR.

    The string "a${x}b" is FRAGMENT a, the tokens of x, RESUME, STRING b.
    """

    kind: str
    value: Any
    line: int
    column: int


def decode(data: bytes, name: str) -> str:
    """Whatever the file's encoding, its strings become UTF-8."""
    encoding = None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(data) > 1 and data[:2].count(0) == 1:  # every script starts with an ASCII character
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is None:
        return from_bytes(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        problem = f"syntax error: the file starts as {encoding.upper()}, but byte {error.start} is not"
        raise LoadError(problem, Location(name, 1)) from None


def line_end(text: str) -> str:
    return "\r" if "\n" not in text else "\n"


def shown(text: str) -> str:
    """The text as messages quote it."""
    text = text.replace("\r\n", "\n").replace(line_end(text), "\n")
    return without_stray_bytes(text)


def scan(text: str) -> list[Token]:
    """The last token is END, or an ERROR that the parser reports if it gets that far."""
    scanner = _Scanner(text)
    while scanner.step():
        pass
    return scanner.tokens


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.newline = line_end(text)
        self.line_starts = [0, *(found.end() for found in re.finditer(self.newline, text))]
        self.tokens: list[Token] = []
        self.braces: list[int | None] = []  # for each open one, the start of the string it interrupts

    def add(self, kind: str, value: Any, start: int) -> bool:
        line = bisect_right(self.line_starts, start)
        self.tokens.append(Token(kind, value, line, start - self.line_starts[line - 1] + 1))
        return kind not in ("END", "ERROR")

    def add_text(self, kind: str, text: str, start: int) -> bool:
        if stray := stray_byte(self.text[start : self.at]):
            return self.add("ERROR", stray[1], start + stray[0])
        return self.add(kind, text.encode(), start)

    def step(self) -> bool:
        found = _TOKEN.match(self.text, self.at)
        assert found
        assert found.lastgroup
        kind = found.lastgroup
        word, start, self.at = found[kind], found.start(kind), found.end()
        if kind == "NAME":
            return self.add(word if word in KEYWORDS else kind, word, start)
        if kind == "NUMBER":
            if not word[-1].isdigit():
                return self.add("ERROR", f"the number {word} has no digits in its exponent", start)
            return self.add(kind, float(word), start)
        if kind == "sign":
            if word == "{":
                self.braces.append(None)
            elif word == "}" and self.braces and (opened := self.braces.pop()) is not None:
                return self.add("RESUME", word, start) and self.string(opened, start)
            return self.add(word, word, start)
        match word:
            case '"':
                return self.string(start, start)
            case "#{":
                return self.block_comment(start)
            case "#":
                self.rest_of_line()
                return True
            case "$>":
                return self.add_text("SHELL", self.rest_of_line().lstrip(" \t").rstrip("\r"), start)
            case "":
                return self.add("END", "", start)
        if stray := stray_byte(word):
            return self.add("ERROR", stray[1], start)
        hint = {"&": "; write `and`", "|": "; write `or`", "'": '; strings are in "double quotes"'}
        what = repr(word) if word.isprintable() else f"byte 0x{word.encode()[0]:02x}"
        return self.add("ERROR", f"unexpected {what}{hint.get(word, '')}", start)

    def rest_of_line(self) -> str:
        start, end = self.at, self.text.find(self.newline, self.at)
        self.at = len(self.text) if end < 0 else end
        return self.text[start : self.at]

    def block_comment(self, start: int) -> bool:
        depth = 1
        for mark in _COMMENT_MARK.finditer(self.text, self.at):
            depth += 1 if mark[0] == "#{" else -1
            if not depth:
                self.at = mark.end()
                return True
        return self.add("ERROR", "this block comment is never closed", start)

    def string(self, opened: int, start: int) -> bool:
        pieces = []
        while found := _STRING_BREAK.search(self.text, self.at):
            pieces.append(self.text[self.at : found.start()])
            self.at = found.end()
            if found[0] == '"':
                return self.add_text("STRING", "".join(pieces), start)
            if found[0] == "${":
                self.braces.append(opened)
                return self.add_text("FRAGMENT", "".join(pieces), start)
            letter = self.text[self.at : self.at + 1]
            if letter not in ESCAPES:
                if stray_byte("".join(pieces)):  # in GBK, a character's second byte may be a backslash
                    return self.add_text("STRING", "".join(pieces), start)
                return self.add("ERROR", f"unknown escape \\{shown(letter).strip()}", found.start())
            pieces.append(ESCAPES[letter])
            self.at += 1
        return self.add("ERROR", "this string is never closed", opened)
