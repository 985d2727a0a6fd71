"""Keeping a slip such as `--html *.asm` from overwriting a program."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from contextlib import suppress

from interp.errors import LoadError, Location
from interp.program import Program

SOURCE_EXTENSIONS = (".asm", ".cies", ".lva", ".a", ".wat", ".wasm")
BYTECODE_EXTENSIONS = (".jvb", ".bin", ".b")
LOOKED_AT = 1 << 16  # bytes


def require_free(path: str | None, program: Program, options: Namespace, bytecode: bool = False) -> None:
    """Raise LoadError if writing `path` would destroy a program. New `bytecode` may replace old."""
    if not path or path == "-" or not os.path.isfile(path):
        return
    if _is_input(path, program, options):
        raise LoadError("this would overwrite the program itself; name another file", Location(path))
    if _holds_program(path, bytecode):
        raise LoadError("this would overwrite a program; name another file, or remove it", Location(path))


def _is_input(path: str, program: Program, options: Namespace) -> bool:
    inputs: list[str | int] = [options.file, *getattr(options, "link", ())]
    if options.file == "-" and sys.stdin:
        with suppress(OSError):
            inputs.append(sys.stdin.fileno())
    if program.dialect == "script":
        inputs += (source.name for source in program.sources)
    for name in inputs:
        with suppress(OSError, ValueError):
            if os.path.samestat(os.stat(name), os.stat(path)):
                return True
    return False


def _holds_program(path: str, but_not_bytecode: bool) -> bool:
    """By its name or by its look: one with a mistake in it is still someone's work."""
    start = b"?"
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(LOOKED_AT)
    if not start.strip() or start.lower().startswith((b'{\n  "dialect"', b"<!doctype html>")):
        return False  # empty, or an earlier report
    names = path.lower(), os.path.realpath(path).lower()
    if any(name.endswith(SOURCE_EXTENSIONS) for name in names):
        return True
    if any(name.endswith(BYTECODE_EXTENSIONS) for name in names) and not but_not_bytecode:
        return True
    from jitvm.frontends.recognise import looks_like_bytecode, looks_like_source

    return looks_like_source(start) or (not but_not_bytecode and looks_like_bytecode(start))
