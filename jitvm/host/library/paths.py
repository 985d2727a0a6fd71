"""The modules path and glob, and `/` on strings. These work on text, and look at no file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable

from interp.errors import Trap
from jitvm.host.library.host import Host
from jitvm.host.library.services import service
from jitvm.host.library.values import quoted

NEVER_IN_PATHS = re.compile(rb'[\x00-\x1f<>*"|?]')
# Matching is not metered, so the product of the two lengths is bounded.
MOST_MATCHING_WORK = 1 << 22

_PIECE = re.compile(rb"\*\*/?|\[[^]]*]|\{[^}]*}|.", re.DOTALL)
_RANGE = re.compile(rb"\{(-?[0-9]{1,18})\.\.(-?[0-9]{1,18})}")
_INTEGER = re.compile(rb"-?[0-9]{1,100}")
_CLASS_MEMBER = re.compile(rb"(.)(?:-(.))?", re.DOTALL)


def _is_valid(path: bytes) -> bool:
    return bool(path) and b":" not in path and not NEVER_IN_PATHS.search(path)


def _valid(path: bytes) -> bytes:
    if not _is_valid(path):
        raise Trap(f"invalid path {quoted(path)}")
    return path


@service("/(string, string)")
def divide(host: Host, left: bytes, right: bytes) -> bytes:
    for side in (left, right):
        if NEVER_IN_PATHS.search(side):
            raise Trap(f"invalid path {quoted(side)}")
    return os.path.join(left, right) if right else left


@service("path.join(string, ...)")
def join(host: Host, first: bytes, *others: bytes) -> bytes:
    joined = _valid(first)
    for part in filter(_is_valid, others):
        joined = joined.rstrip(b"/") + b"/" + part.lstrip(b"/")
    return joined


@service("path.base(string)")
def base(host: Host, path: bytes) -> bytes:
    return _valid(path).rstrip(b"/").rpartition(b"/")[2] or b"/"


@service("path.dirname(string)")
def dirname(host: Host, path: bytes) -> bytes:
    before = _valid(path).rstrip(b"/").rpartition(b"/")[0].rstrip(b"/")
    return before or (b"/" if path.startswith(b"/") else b".")


@service("path.ext(string)")
def extension(host: Host, path: bytes) -> bytes:
    _, dot, ending = base(host, path).rpartition(b".")
    return dot and dot + ending


@service("path.isAbs(string)")
def is_absolute(host: Host, path: bytes) -> bool:
    return _valid(path).startswith(b"/")


@service("path.abs(string)")
def absolute(host: Host, path: bytes) -> bytes:
    if is_absolute(host, path):
        return path
    host.require("environment", "path.abs")
    try:
        return os.path.join(os.getcwdb(), path)
    except OSError as error:
        raise Trap(f"cannot open the working directory: {error.strerror}") from None


@service("path.sep()")
def separator(host: Host) -> bytes:
    return b"/"


@service("glob.match(string, string)")
def match(host: Host, pattern: bytes, text: bytes) -> bool:
    return matches(pattern, text)


def matches(pattern: bytes, text: bytes) -> bool:
    """Follows every place in the text that the pattern can have reached, so it never backtracks."""
    if len(pattern) * max(len(pattern), len(text)) > MOST_MATCHING_WORK:
        raise Trap("bad argument: the pattern and the text are too long to match")
    reached = {0}
    for piece in _PIECE.findall(pattern):
        if piece.startswith(b"*"):
            for at in range(min(reached), len(text)):
                if at in reached and (piece != b"*" or text[at] != ord("/")):
                    reached.add(at + 1)
        else:
            step = _step(piece, text)
            reached = {end for at in reached for end in step(at)}
            if not reached:
                return False
    return len(text) in reached


def _step(piece: bytes, text: bytes) -> Callable[[int], Iterable[int]]:
    """For a piece that is no star: from a place in the text, the places where a match of it ends."""
    if bounds := _RANGE.fullmatch(piece):
        low, high = sorted(map(int, bounds.groups()))
        return lambda at: [n.end()] if (n := _INTEGER.match(text, at)) and low <= int(n[0]) <= high else []
    if piece == b"?":
        return lambda at: [at + 1] if at < len(text) else []
    if len(piece) > 1 and piece.startswith(b"["):
        negated = piece.startswith(b"[!")
        members = _CLASS_MEMBER.findall(piece[1 + negated : -1])
        listed = {byte for first, last in members for byte in range(ord(first), ord(last or first) + 1)}
        return lambda at: [at + 1] if at < len(text) and (text[at] in listed) != negated else []
    choices = piece[1:-1].split(b",") if len(piece) > 1 else [piece]
    return lambda at: [at + len(choice) for choice in choices if text.startswith(choice, at)]
