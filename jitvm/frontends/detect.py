"""Which classic machine a file is for. docs/dialects.md states the rules."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

from interp.errors import LoadError, Location
from jitvm.frontends.classic import Content, dialect_named, read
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
        return _of_bytes(content, content.code)
    if content.is_word_list:
        return "vm3"
    return _by_vocabulary(content, notify)


def _unknown(content: Content, reason: str) -> LoadError:
    return LoadError(f"unknown dialect: {reason}", Location(content.name))


def by_opcodes(code: bytes) -> str | None:
    return next((name for name in BYTE_ORDER if is_well_formed(dialect_named(name), code)), None)


def _of_bytes(content: Content, code: bytes) -> str:
    if "op::" in content.cleaned:
        return "lovem"
    if name := by_opcodes(code):
        return name
    if content.extension == ".bin":
        return "lab4"
    reason = "the bytes are not code for lab4, hybrid or lovem"
    if (at := first_control(content.text)) is not None:
        line = content.text.count("\n", 0, at) + 1
        reason += f", nor text (line {line} holds the control character {ord(content.text[at]):#04x})"
    raise _unknown(content, f"{reason}; name one with --dialect")


def is_mostly_mnemonics(content: Content) -> bool:
    words = _first_words(content)
    return 2 * max(_scores(words).values()) > len(words)


def _unlabelled(content: Content) -> str:
    return _LEADING_LABEL.sub("", content.cleaned).replace(",", " ")


def _first_words(content: Content) -> list[str]:
    return [words[0] for line in _unlabelled(content).split("\n") if (words := line.split(None, 1))]


def _scores(words: list[str]) -> dict[str, int]:
    counts = Counter(map(str.upper, words))
    return {
        name: sum(count for word, count in counts.items() if dialect_named(name).knows(word))
        for name in TEXT_ORDER
    }


def _by_vocabulary(content: Content, notify: Callable[[str], object]) -> str:
    words = _first_words(content)
    scores = _scores(words)
    if not any(scores.values()):
        raise _unknown(content, "no line starts with an instruction that jitvm knows")
    choice, tied = _best(content, words, scores)
    if choice != "lab4":
        # Counted with the words that lab4's variants add, it may be that after all.
        with_variants = sum(word.upper() in dialect_named("lab4").by_mnemonic for word in words)
        if _answers_at_halt(words) and _can_read("lab4", content):
            choice, tied = "lab4", tied if _can_read(choice, content) else []
        elif with_variants > scores["lab4"] and not _can_read(choice, content):
            choice, tied = _best(content, words, scores | {"lab4": with_variants})
            if _can_read("lab4", content):
                choice, tied = "lab4", []
    if others := " or ".join(name for name in tied if name != choice):
        notify(f"{Location(content.name)}: reading this as {choice}; use --dialect if it is {others}")
    return choice


def _best(content: Content, words: list[str], scores: dict[str, int]) -> tuple[str, list[str]]:
    """The winner, and all that have its score."""
    tied = [name for name in TEXT_ORDER if scores[name] == max(scores.values())]
    signs = _signs(content, words[0]) if len(tied) > 1 else {}
    return next((name for name, present in signs.items() if present and name in tied), tied[0]), tied


def _answers_at_halt(words: list[str]) -> bool:
    """Only lab4's HALT shows anything, so in another dialect this program would be silent."""
    mnemonics = {word for word in words if not word.startswith(".")}
    return "HALT" in mnemonics and "PRINT" not in mnemonics and all(map(str.isupper, mnemonics))


def _can_read(name: str, content: Content) -> bool:
    try:
        read(content, dialect_named(name), lambda warning: None)
    except LoadError:
        return False
    return True


def _signs(content: Content, first_word: str) -> dict[str, bool]:
    """Habits of each dialect's authors, the most telling first."""
    unlabelled = _unlabelled(content)
    names_register = re.search(r"(?i)(?<!\S)(ADD|SUB|MUL|CMP|PRINT) +[ABCD](?!\S)", unlabelled)
    call_with_count = re.search(r"(?im)^ *CALL +\S+ +\S", unlabelled)
    return {
        "regvm": bool(names_register),
        "vm4": bool("," in content.cleaned or content.comment_marks & {"//", "/*"} or call_with_count),
        "lab4": ";" in content.comment_marks,
        "hybrid": "#" in content.comment_marks or first_word.islower(),
    }
