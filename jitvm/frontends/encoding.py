"""Telling Windows-1252 from the other things that a file may be if it is not UTF-8.

Any bytes decode as Windows-1252, so the test is whether the result reads as a Western language.
"""

# ruff: noqa: RUF001
from __future__ import annotations

import re

_ALPHABETS = ("äöüß", "àâæçéèêëîïôœùûüÿ", "áéíóúñü", "ãõáâàçéêíóôú", "åäöæøéüõšž", "áðéíóúýþæö", "àèéìíòóùú")
_OPENERS = "¿¡«‹“‘„…–—\xa0"
_CLOSERS = "»›“”‘’…–—®™°²³ºª\xa0"
_SYMBOLS = _OPENERS + _CLOSERS + "€£¥¢©±§¶•·×÷½¼¾¹µ‰†´\xad"
_IN_A_WORD = "’´·–—…×²°\xa0\xad"
_COMMON_HANZI = "(?:[\xb0-\xd7][\xa1-\xfe])+"  # in GBK
# UTF-8 for a letter or sign, unless it is also an accent before punctuation, as in „Spaß“.
_UTF8 = re.compile(
    rb"(?![\xc7-\xca\xd3\xd6\xda\xdc\xdf\xe0\xe8\xe9\xf2\xf3][\x85\x91-\x94\x96\x97\xa0\xae\xbb]+(?![\x80-\xbf]))"
    rb"(?:[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3})"
)


def is_windows_1252(data: bytes) -> bool:
    if _UTF8.search(data):
        return False
    text = data.decode("cp1252", "replace")
    votes = 0
    for run in re.finditer(r"[^\0-\x7f]+", text):
        before, after = text[max(0, run.start() - 2) : run.start()], text[run.end() : run.end() + 1]
        votes += len(run[0]) * (1 if _is_western(before, run[0], after) else -1)
    return votes > 0 and "\ufffd" not in text


def _is_western(before: str, run: str, after: str) -> bool:
    """Whether a run of characters outside ASCII is likely between these neighbours."""
    follows_letter = before[-1:].isalpha() and not before.startswith("\\")
    if not (follows_letter or after.isalpha()) and re.fullmatch(_COMMON_HANZI, run):
        return False
    if set(run) <= set(_SYMBOLS):
        if follows_letter and after.isalpha():
            return set(run) <= set(_IN_A_WORD)
        # Chinese punctuation, in GBK, is a pair that has one of these.
        return len(run) == 1 or not re.search("¡[¢£°±]|£[¡º»¿]", run)
    letters = run.lstrip(_OPENERS).rstrip(_CLOSERS)
    if follows_letter and before[-1].islower() and run[0].isupper():
        return False
    return any(set(letters.lower()) <= set(alphabet) for alphabet in _ALPHABETS)
