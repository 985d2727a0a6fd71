"""What a file holds, whatever its dialect: bytes, a list of words, or text without its comments."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from interp.errors import LoadError, Location
from interp.numeric import I32
from jitvm.frontends.text import blank, plain, without_line_numbers

Opcodes = Callable[[str], int | None]  # the meaning of `op::NAME` in a byte list

_COMMENT = re.compile(r"(;|#|//)[^\n]*|(/\*).*?(\*/|\Z)", re.DOTALL)
_DECIMAL = re.compile(r"([+-]?)0*([1-9][0-9]{0,19}|0)")


def decimal(word: str, low: int = I32.smallest, high: int = I32.largest) -> int | None:
    """The value of a signed decimal number, if the word is one and it is in range."""
    number = _DECIMAL.fullmatch(word)
    return value if number and low <= (value := int(number[1] + number[2])) <= high else None


class Content(NamedTuple):
    name: str
    text: str  # as the user sees it
    cleaned: str = ""  # the same lines and columns, with all but the program blanked
    comment_marks: frozenset[str] = frozenset()
    code: bytes | None = None  # of a raw file or a byte list

    @classmethod
    def of(cls, name: str, text: str, raw: bytes | None, opcode_named: Opcodes) -> Content:
        content = cls(name, text, code=raw)
        if raw is not None:
            return content
        marks = set()

        def remove(comment: re.Match[str]) -> str:
            marks.add(comment[1] or comment[2])
            if comment[2] and not comment[3]:
                raise content.error_at(comment.start(), "unknown instruction '/*': the comment never ends")
            return blank(comment[0])

        cleaned = without_line_numbers(_COMMENT.sub(remove, plain(text)))
        content = cls(name, text, cleaned, frozenset(marks))
        before, bracket, inside = cleaned.rstrip().rpartition("[")
        if bracket and inside.endswith("]") and before.rstrip()[-1:] in ("", "="):
            return content._replace(code=content._byte_list(len(before) + 1, inside[:-1], opcode_named))
        before, brace, inside = cleaned.rstrip().rpartition("{")
        if brace and inside.endswith("}"):
            return content._replace(cleaned=blank(before + brace) + inside[:-1])
        return content

    @property
    def extension(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    @property
    def is_empty(self) -> bool:
        return not (self.cleaned.replace(",", "").strip() if self.code is None else self.code)

    @property
    def is_word_list(self) -> bool:
        return not re.search(r"[^0-9,\s+-]|[+-](?![0-9])|[0-9][+-]", self.cleaned)

    def word_list(self) -> list[int]:
        words = []
        for word in re.finditer(r"[^\s,]+", self.cleaned):
            if (value := decimal(word[0])) is None:
                raise self.error_at(word.start(), f"bad operand: {word[0]:.40} does not fit 32 bits")
            words.append(value)
        return words

    def error(self, line: int, column: int, problem: str) -> LoadError:
        return LoadError(problem, Location(self.name, line, column, self.text.split("\n")[line - 1]))

    def error_at(self, index: int, problem: str) -> LoadError:
        return self.error(
            self.text.count("\n", 0, index) + 1, index - self.text.rfind("\n", 0, index), problem
        )

    def _byte_list(self, start: int, inside: str, opcode_named: Opcodes) -> bytes:
        items = inside.split(",")
        if not items[-1].strip():
            items.pop()
        code = bytearray()
        for item in items:
            if (byte := _byte(item, opcode_named)) is None:
                problem = f"bad operand: {item.strip()!r:.40} is neither 0 to 255 nor one of lovem's op::NAME"
                if item.strip().startswith("op::"):
                    problem = f"unknown instruction {item.strip()!r:.40}"
                raise self.error_at(start + len(item) - len(item.lstrip()), problem)
            code.append(byte)
            start += len(item) + 1
        return bytes(code)


def _byte(item: str, opcode_named: Opcodes) -> int | None:
    word, *cast = item.split() or [""]
    if cast not in ([], ["as", "u8"]):
        return None
    if word.startswith("op::"):
        return opcode_named(word[4:])
    if word[:2] in ("0x", "0X"):
        return int(word, 16) if re.fullmatch(r"0*[0-9A-Fa-f]{1,2}", word[2:]) else None
    return decimal(word, 0, 255)
