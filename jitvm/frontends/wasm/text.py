"""The text format, which an optional library turns into the binary one."""

from __future__ import annotations

import re

from interp.errors import LoadError, Location
from jitvm.frontends.text import stray_byte, without_stray_bytes

_STRING_OR_COMMENT = r'(?s)"(?:[^"\\\n]|\\.)*"?|(;;[^\n]*|\(;.*?(?:;\)|\Z))'


def to_binary(text: str, name: str) -> bytes:
    try:
        from wasmtime import WasmtimeError, wat2wasm
    except ImportError:
        problem = "reading WebAssembly text needs the wasmtime package: pip install 'jitvm[wat]'"
        raise LoadError(f"{problem}, or convert the file to .wasm", Location(name)) from None
    if stray_byte(text):  # which does no harm in a comment
        text = re.sub(_STRING_OR_COMMENT, lambda part: without_stray_bytes(part[1] or "") or part[0], text)
    if stray := stray_byte(text):
        raise LoadError(stray[1], Location(name, text.count("\n", 0, stray[0]) + 1))
    try:
        return bytes(wat2wasm(text))
    except WasmtimeError as error:
        report = str(error)
    cause = re.split(r"\n| at <anon>:", report)[0]
    place = re.search(r"<anon>:(\d+):(\d+)", report)
    line, column = map(int, place.groups()) if place else (0, 0)
    source = "".join(text.split("\n")[line - 1 : line]) if line else ""
    raise LoadError(cause, Location(name, line, column, source))
