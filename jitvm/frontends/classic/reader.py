"""Reading mnemonics: one instruction a line, or a stream of words."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from interp.errors import LoadError, Location
from interp.program import Place
from interp.verifier import MAX_INSTRUCTIONS
from jitvm.frontends.classic.content import Content, decimal
from jitvm.frontends.classic.dialect import Dialect, Field, Row, Statement, Unit
from jitvm.frontends.text import suggestion


class Word(NamedTuple):
    text: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.text!r:.40}"


def number_or_label(reader: Reader, word: str) -> int | str:
    value = decimal(word)
    return word if value is None else value


class Reader:
    """One instruction a line, after a `label:` or not. Dialects override what they spell differently."""

    word = re.compile(r"\S+")
    reference = re.compile(r"[:.]?[^\W\d]|:\S")  # how an operand starts that was meant as a label
    last_label_wins = True

    def __init__(self, dialect: Dialect, content: Content, notify: Callable[[str], object]) -> None:
        self.dialect = dialect
        self.content = content
        self.notify = notify
        self.address = 0
        self.labels: dict[str, int] = {}
        self.global_names: list[str] = []
        self._unresolved: list[tuple[int, Row, list[int | str], Place]] = []

    def read(self) -> Unit:
        self.scan()
        statements = []
        for address, row, values, place in self._unresolved:
            following = address + row.size
            numbers = tuple(
                self._resolve(value, field, following, place) if isinstance(value, str) else value
                for value, field in zip(values, row.fields, strict=True)
            )
            statements.append(Statement(address, following, row, numbers, place))
        return Unit(self.dialect, statements, self.address, self.labels, self.start(), self.global_names)

    def scan(self) -> None:
        for words in self.lines():
            words = self.after_label(words)
            if words:
                self.instruction(self.row(words[0]), words[0], words[1:])

    def lines(self) -> Iterator[list[Word]]:
        for number, line in enumerate(self.content.cleaned.split("\n"), 1):
            if words := [Word(found[0], number, found.start() + 1) for found in self.word.finditer(line)]:
                yield words

    def after_label(self, words: list[Word]) -> list[Word]:
        """Define the label that starts a line, if one does, and return the rest."""
        if not words[0].text.endswith(":"):
            return words
        self.define(words[0].text[:-1], words[0])
        return words[1:]

    def lookup(self, reference: str) -> int | None:
        return self.labels.get(reference)

    def start(self) -> int:
        return 0

    def define(self, name: str, word: Word) -> None:
        if not name or name.startswith(":"):
            raise self.error(word, f"bad label {word}")
        if name in self.labels:
            if not self.last_label_wins:
                raise self.error(word, f"duplicate label {name!r:.40}")
            place = Location(self.content.name, word.line)
            self.notify(f"{place}: warning: duplicate label {name!r:.40}; the last definition counts")
        self.labels[name] = self.address

    def row(self, word: Word) -> Row:
        row = self.dialect.by_mnemonic.get(word.text.upper())
        if row is None:
            raise self.error(word, f"unknown instruction {word} in {self.dialect.name}{self._advice(word)}")
        return row

    def instruction(self, row: Row, mnemonic: Word, operands: list[Word]) -> None:
        if len(operands) != len(row.fields):
            raise self.error(mnemonic, f"bad operand: {takes(row)}, and has {len(operands) or 'none'}")
        values = []
        for operand, field in zip(operands, row.fields, strict=True):
            value = field.parse(self, operand.text)
            if value is None:
                culprit = operand if operand.line == mnemonic.line else mnemonic
                raise self.error(culprit, f"bad operand {operand}: expected {field.expects}")
            values.append(value)
        if len(self._unresolved) == MAX_INSTRUCTIONS:
            raise self.error(mnemonic, f"too many instructions: the limit is {MAX_INSTRUCTIONS:,}")
        text = " ".join([row.mnemonic, *(operand.text for operand in operands)])
        self._unresolved.append((self.address, row, values, Place(0, mnemonic.line, mnemonic.column, text)))
        self.address += row.size

    def error(self, where: Word | Place, problem: str) -> LoadError:
        return self.content.error(where.line, where.column, problem)

    def _resolve(self, reference: str, field: Field, following: int, place: Place) -> int:
        address = self.lookup(reference)
        if address is None:
            if not self.reference.match(reference):
                raise self.error(place, f"bad operand {reference!r:.40}: expected {field.expects}")
            advice = suggestion(reference.lstrip(":."), self.labels, 0.7)
            raise self.error(place, f"undefined label {reference!r:.40}{advice}")
        reach = (1 << 8 * field.size - 1) - 1
        if field.relative and abs(address - following) > reach:
            raise self.error(place, f"bad operand: {reference!r} is more than {reach} bytes away")
        return address

    def _advice(self, word: Word) -> str:
        if word.text.startswith(("```", "~~~")):
            return "; a code fence must have nothing outside it"
        if word.text[0].isdigit():
            return "; line numbers are ignored only if every line has one"
        advice = suggestion(word.text, (row.mnemonic for row in self.dialect.rows), 0.7)
        if not self._unresolved:
            advice += f"{' If' if advice else '; if'} this is a title, put {self.dialect.comment} before it"
        return advice


class StreamReader(Reader):
    """Words in any layout: commas and line ends are spaces. A label is used as `:NAME` or `NAME`."""

    word = re.compile(r"[^\s,]+")

    def scan(self) -> None:
        stream = (word for words in self.lines() for word in words)
        previous: Word | None = None
        for word in stream:
            if word.text.endswith(":"):
                self.define(word.text[:-1], word)
                continue
            if self.is_operand(word.text):
                raise self._surplus(word, previous)
            row, previous = self.row(word), word
            self.instruction(row, word, [self._operand(row, word, next(stream, None)) for _ in row.fields])

    def is_operand(self, word: str) -> bool:
        """Whether the word can only be an operand."""
        return not word[0].isalpha() and bool(re.match(r":|[+-]?[0-9]", word))

    def lookup(self, reference: str) -> int | None:
        return self.labels.get(reference.removeprefix(":"))

    def _operand(self, row: Row, mnemonic: Word, word: Word | None) -> Word:
        if word is None or word.text.endswith(":") or word.text.upper() in self.dialect.by_mnemonic:
            raise self.error(mnemonic, f"bad operand: {takes(row)}, but {word or 'the end'} comes first")
        return word

    def _surplus(self, word: Word, mnemonic: Word | None) -> LoadError:
        if mnemonic is None:
            return self.error(word, f"bad operand: {word} stands where an instruction is due")
        where = "" if word.line == mnemonic.line else f" (at {Location(self.content.name, mnemonic.line)})"
        return self.error(word, f"bad operand: {word} is one too many; {takes(self.row(mnemonic))}{where}")


def takes(row: Row) -> str:
    return f"{row.mnemonic} takes {('no operand', 'one operand', 'two operands')[len(row.fields)]}"
