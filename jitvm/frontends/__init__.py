"""Front ends: each turns one language, as text or bytes, into a Program.

This module picks the front end, and imports only that one.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable

from interp.errors import LoadError, Location
from interp.process import from_signal_handler
from interp.program import Program
from jitvm.frontends.text import decode, decode_exactly, first_control, is_utf8, without_fence

DIALECTS = ("jitvm", "script", "wasm", "vm3", "vm4", "regvm", "lab4", "hybrid", "lovem")
ALIASES = {"vm1": "vm3", "vm2": "vm3", "wat": "wasm"}
MAX_FILE_BYTES = 128 << 20

Notify = Callable[[str], object]


def load_file(
    path: str, dialect: str | None = None, notify: Notify | None = None, cache: bool = False
) -> Program:
    """Read a file of at most MAX_FILE_BYTES. The rest is as for `load_data`."""
    try:
        with open(path, "rb") as file:
            data = bytearray()  # in pieces: one read would first take memory for the most that it may get
            while len(data) <= MAX_FILE_BYTES and (piece := file.read(1 << 20)):
                data += piece
    except (OSError, ValueError) as error:
        if from_signal_handler(error):
            raise
        reason = getattr(error, "strerror", None) or str(error)
        if os.path.isdir(path):
            reason = "it is a folder"
        raise LoadError(f"cannot read the file: {reason[:1].lower()}{reason[1:]}", Location(path)) from None
    return load_data(bytes(data), path, dialect, notify, cache)


def load_data(
    data: str | bytes,
    name: str,
    dialect: str | None = None,
    notify: Notify | None = None,
    cache: bool = False,
) -> Program:
    """Load a program in any form, and in `dialect` or else the one detected. Raises LoadError.

    `name` stands for the file in messages, and its extension counts in detection. `notify` is given
    each warning, as one line. With `cache`, a front end may keep on disk what makes loading quicker.
    """
    if not isinstance(data, str | bytes | bytearray | memoryview):
        raise TypeError(f"expected a program as text or bytes, not {type(data).__name__}")
    data = data.encode(errors="replace") if isinstance(data, str) else bytes(data)
    if len(data) > MAX_FILE_BYTES:
        raise LoadError(f"the file is too large: the limit is {MAX_FILE_BYTES >> 20} MiB", Location(name))
    if dialect is not None:
        dialect = _known(dialect, name)
    extension = os.path.splitext(name)[1].lower()
    if _is_webassembly(data, dialect, extension):
        return _load_webassembly(data, name, cache)
    text = decode(data)
    raw = first_control(text) is not None or (extension == ".bin" and not is_utf8(data))

    if raw or not data.isascii():
        import jitvm.frontends.bytecode as bytecode

        if data.startswith(bytecode.MAGIC):
            return bytecode.read(data, name)
    if dialect == "script" or (dialect is None and extension == ".cies"):
        import jitvm.frontends.script as script

        return script.load(data, name, cache=cache)

    text = without_fence(text)
    warnings: list[str] = []
    try:
        return _load_assembly(text, data, raw, name, dialect, warnings.append)
    except LoadError as error:
        if raw or not _looks_like_x86(text):
            raise
        warnings.clear()  # which dialect it is least unlike is of no interest
        cause = error.message.split("\n")[0].split(";")[0]
        place = (error.location or Location(name))._replace(text="")
        raise LoadError(f"{cause}; this looks like x86 assembly, which jitvm does not run", place) from None
    finally:
        if notify:
            for warning in warnings:
                notify(warning)


def _known(dialect: str, name: str) -> str:
    known = ALIASES.get(dialect.lower(), dialect.lower())
    if known not in DIALECTS:
        raise LoadError(f"unknown dialect {dialect!r:.40}; choose from {', '.join(DIALECTS)}", Location(name))
    return known


def _is_webassembly(data: bytes, dialect: str | None, extension: str) -> bool:
    if data.startswith((b"\0asm", b"\x89JVB")):  # a magic number outweighs any name
        return data[0] == 0
    if dialect:
        return dialect == "wasm"
    if extension in (".wasm", ".wat"):
        return True
    head = data[:4096].removeprefix(b"\xef\xbb\xbf")
    return b"(module" in head and bool(re.match(rb"(?:\s|;;[^\n]*\n|\(;[^;]*;\))*\(module\b", head))


def _load_webassembly(data: bytes, name: str, cache: bool) -> Program:
    from jitvm.frontends.wasm.module import Module

    text = "" if data.startswith(b"\0asm") else without_fence(decode_exactly(data))
    if text.lstrip().startswith(("(", ";;")):
        from jitvm.frontends.wasm.text import to_binary

        data = to_binary(text, name)
    return Module(data, name, cache)


def _load_assembly(
    text: str, data: bytes, is_raw: bool, name: str, dialect: str | None, notify: Notify
) -> Program:
    """jitvm's own assembly, or a classic machine's program."""
    if dialect == "jitvm" or (dialect is None and re.search(r"\.[A-Za-z]", text)):
        from jitvm.frontends import assembly

        if dialect or assembly.looks_like_assembly(text):
            exact = text if data.isascii() else without_fence(decode_exactly(data))
            return assembly.assemble(exact, name, notify)
    from jitvm.frontends import classic
    from jitvm.frontends.detect import detect

    heard: list[str] = []
    try:
        content = classic.content_of(name, text, data if is_raw else None)
        return classic.load(content, dialect or detect(content, heard.append), heard.append)
    except LoadError as error:
        from jitvm.frontends import assembly

        is_foreign = error.message.startswith("unknown") and assembly.has_only_our_mnemonics(text)
        if dialect or is_raw or not (is_foreign or assembly.lacks_function(text)) or _looks_like_x86(text):
            raise
        heard.clear()
        return assembly.assemble(text, name)  # which says what is missing
    finally:
        for warning in heard:
            notify(warning)


def _looks_like_x86(text: str) -> bool:
    signs = (
        r"(mov|add|sub|xor|cmp|lea|push|pop)[lq]?[ \t]+(\S+[ \t]*)?%?\b[er]([abcd]x|[sd]i|[sb]p)\b",
        r"mov[ \t]+[abcd][xhl][ \t]*,",
        r"(section|segment)[ \t]+\.(text|data|bss)\b",
        r"int[ \t]+\$?(0x80|80h|21h)\b",
        r"syscall\b",
    )
    return bool(re.search(rf"(?im)^[ \t]*({'|'.join(signs)})", text))
