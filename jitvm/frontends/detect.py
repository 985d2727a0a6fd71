"""Which classic machine a file is for. docs/dialects.md states the rules."""

from __future__ import annotations

import re
from collections.abc import Callable

from interp.errors import LoadError, Location
from jitvm.frontends.classic import Content, dialect_named
from jitvm.frontends.classic.bytecode import is_well_formed
from jitvm.frontends.text import first_control

BY_EXTENSION = {".a": "vm3", ".b": "vm3", ".lva": "lovem"}
BYTE_ORDER = ("lab4", "hybrid", "lovem")
TEXT_ORDER = ("vm3", "lab4", "vm4", "hybrid", "lovem", "regvm")

_LEADING_LABEL = re.compile(r"^ *[^\s:,]+:", re.MULTILINE)


def detect(content: Content, notify: Callable[[str], object]) -> str:
    """The name of a dialect. `notify` hears of a choice that the mnemonics alone did not settle."""
    if content.extension in BY_EXTENSION:
        return BY_EXTENSION[content.extension]
    if content.is_empty:
        raise _unknown(content, "the file holds no program")
    if content.code is not None:
        return _by_opcodes(content, content.code)
    if content.is_word_list:
        return "vm3"
    return _by_vocabulary(content, notify)


def _unknown(content: Content, reason: str) -> LoadError:
    return LoadError(f"unknown dialect: {reason}", Location(content.name))


def _by_opcodes(content: Content, code: bytes) -> str:
    if "op::" in content.cleaned:
        return "lovem"
    for name in BYTE_ORDER:
        if is_well_formed(dialect_named(name), code):
            return name
    if content.extension == ".bin":
        return "lab4"
    reason = "the bytes are not code for lab4, hybrid or lovem"
    if (at := first_control(content.text)) is not None:
        line = content.text.count("\n", 0, at) + 1
        reason += f", nor text (line {line} holds the control character {ord(content.text[at]):#04x})"
    raise _unknown(content, f"{reason}; name one with --dialect")


def _by_vocabulary(content: Content, notify: Callable[[str], object]) -> str:
    unlabelled = _LEADING_LABEL.sub("", content.cleaned).replace(",", " ")
    first_words = [words[0] for line in unlabelled.split("\n") if (words := line.split(None, 1))]
    counts: dict[str, int] = {}
    for word in map(str.upper, first_words):
        counts[word] = counts.get(word, 0) + 1
    scores = {
        name: sum(count for word, count in counts.items() if dialect_named(name).knows(word))
        for name in TEXT_ORDER
    }
    best = max(scores.values())
    if not best:
        raise _unknown(content, "no line starts with an instruction that jitvm knows")
    tied = [name for name in TEXT_ORDER if scores[name] == best]
    if len(tied) == 1:
        return tied[0]
    signs = _signs(content, unlabelled, first_words[0])
    choice = next((name for name, present in signs.items() if present and name in tied), tied[0])
    others = " or ".join(name for name in tied if name != choice)
    notify(f"{Location(content.name)}: reading this as {choice}; use --dialect if it is {others}")
    return choice


def _signs(content: Content, unlabelled: str, first_word: str) -> dict[str, bool]:
    """Habits of each dialect's authors, the most telling first."""
    names_register = re.search(r"(?i)(?<!\S)(ADD|SUB|MUL|CMP|PRINT) +[ABCD](?!\S)", unlabelled)
    call_with_count = re.search(r"(?im)^ *CALL +\S+ +\S", unlabelled)
    return {
        "regvm": bool(names_register),
        "vm4": bool("," in content.cleaned or content.comment_marks & {"//", "/*"} or call_with_count),
        "lab4": ";" in content.comment_marks,
        "hybrid": "#" in content.comment_marks or first_word.islower(),
    }
