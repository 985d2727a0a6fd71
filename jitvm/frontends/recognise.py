"""Whether a file was meant as a program, from its first bytes. It need not load."""

from __future__ import annotations

import re

from interp.errors import LoadError
from jitvm.frontends import assembly, bytecode, classic, detect
from jitvm.frontends.text import decode, first_control, without_fence

WASM_MAGIC = b"\0asm"
_SCRIPT = r"(?m)\A#!|^\s*(?:(?:var|print|import)\b.*;\s*(?:#.*)?$|(?:func|class) \w+.*\{)"


def looks_like_source(data: bytes) -> bool:
    """Whether it is text in one of the languages, or a module that jitvm could not write again."""
    text = without_fence(decode(data))
    if first_control(text) is not None:
        return data.startswith(WASM_MAGIC)
    if assembly.looks_like_assembly(text) or assembly.lacks_function(text) or re.search(_SCRIPT, text):
        return True
    try:
        content = classic.content_of("", text)
    except LoadError:
        return False
    return content.code is not None or detect.is_mostly_mnemonics(content)


def looks_like_bytecode(data: bytes) -> bool:
    is_raw = first_control(decode(data)) is not None
    return data.startswith(bytecode.MAGIC) or (is_raw and detect.by_opcodes(data) is not None)
