"""Front ends for six teaching machines.

    Content ─ reader.py or bytecode.py ─▶ Unit ─ lowering.py ─▶ Program

Each dialect is one module with a `DIALECT`, a table in the terms of dialect.py, and the `READER` of its
text. The rest is shared.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module

from interp.errors import LoadError, Location
from interp.program import Program, Source
from jitvm.frontends.classic import bytecode, disassembly
from jitvm.frontends.classic.content import Content
from jitvm.frontends.classic.dialect import Dialect, Unit
from jitvm.frontends.classic.lowering import Lowering

__all__ = ["NAMES", "Content", "content_of", "dialect_named", "listing", "load", "raw_bytecode", "read"]

NAMES = ("vm3", "vm4", "regvm", "lab4", "hybrid", "lovem")


@cache
def dialect_named(name: str) -> Dialect:
    dialect: Dialect = import_module(f"{__name__}.{name}").DIALECT
    return dialect


def content_of(name: str, text: str, raw: bytes | None = None) -> Content:
    """`raw` is the file, if it is not text."""
    return Content.of(name, text, raw, _lovem_opcode)


def _lovem_opcode(mnemonic: str) -> int | None:
    row = dialect_named("lovem").by_mnemonic.get(mnemonic.upper())
    return row.opcode if row else None


def load(content: Content, dialect: str, notify: Callable[[str], object]) -> Program:
    """The last source of the result is always enough to read the program again."""
    unit = read(content, dialect_named(dialect), notify)
    if unit.code is None:
        return Lowering(unit).program([Source(content.name, content.text)])
    code = Source(f"{content.name} (bytecode)", bytecode.as_text(unit.dialect, unit.code))
    text, unit = disassembly.with_listing(unit)
    return Lowering(unit).program([Source(content.name, text), code])


def listing(program: Program) -> str:
    """A classic program in its own mnemonics, with the address of each instruction."""
    return disassembly.with_listing(_read_again(program))[0]


def raw_bytecode(program: Program, notify: Callable[[str], object] | None = None) -> bytes:
    """The file that the original's assembler would write. Raises LoadError if there is no such thing.

    `notify` hears if that file will not run as the text does.
    """
    unit = _read_again(program)
    dialect, code = unit.dialect, bytecode.encode(unit, program.sources[0])
    if notify and unit.code is None and (caveat := dialect.caveat(unit, code)):
        notify(f"{Location(program.name)}: warning: {caveat}")
    return bytecode.as_text(dialect, code).encode() if dialect.form == "words" else bytes(code)


def read(content: Content, dialect: Dialect, notify: Callable[[str], object]) -> Unit:
    if content.is_empty:
        raise LoadError("the file holds no program", Location(content.name))
    if content.code is not None:
        if dialect.form != "bytes":
            problem = f"unknown dialect: the file holds bytes, and {dialect.name} has no such form"
            raise LoadError(problem, Location(content.name))
        return bytecode.decode(dialect, content.code, content.name)
    if dialect.form == "words" and content.is_word_list:
        return bytecode.decode(dialect, content.word_list(), content.name)
    unit: Unit = import_module(f"{__name__}.{dialect.name}").READER(dialect, content, notify).read()
    return unit


def _read_again(program: Program) -> Unit:
    if program.dialect not in NAMES:
        problem = f"this is a {program.dialect} program, not one for a classic machine"
        raise LoadError(problem, Location(program.name))
    content = content_of(program.name, program.sources[-1].text)
    return read(content, dialect_named(program.dialect), lambda warning: None)
