"""hybrid: a stack, a few memory cells, and 64-bit arithmetic that traps where it would wrap."""

from __future__ import annotations

import re
from collections.abc import Sequence

from jitvm.frontends.classic.content import decimal
from jitvm.frontends.classic.dialect import STOP, Dialect, Edges, Field, Row, Unit
from jitvm.frontends.classic.lowering import Bank, Lowering, branch, call_shared, push
from jitvm.frontends.classic.reader import Reader, Word

TEXT_MEMORY = Bank("global", "cell", 256)
BYTECODE_MEMORY = Bank("global", "cell", 32)


class HybridReader(Reader):
    """A label is `.name`, in any case."""

    reference = re.compile(r"\.\S")

    def after_label(self, words: list[Word]) -> list[Word]:
        if not words[0].text.startswith("."):
            return words
        self.define(words[0].text[1:].lower(), words[0])
        return words[1:]

    def lookup(self, reference: str) -> int | None:
        return self.labels.get(reference[1:].lower())


def _number(reader: Reader, word: str) -> int | None:
    return decimal(word, high=(1 << 32) - 1)


def _target(reader: Reader, word: str) -> int | str | None:
    return word if word.startswith(".") else _number(reader, word)


def _memory(out: Lowering) -> Bank:
    return TEXT_MEMORY if out.unit.code is None else BYTECODE_MEMORY


VALUE = Field("a number from -2147483648 to 4294967295", _number, size=4, signed=False)
TARGET = Field("a .label or a byte address", _target, size=4, signed=False, target=True)


class Hybrid(Dialect):
    name = "hybrid"
    cell = "i64"
    edges = Edges(STOP, STOP, STOP)
    form = "bytes"
    reads_cut_operands = True
    label_definition = label_reference = ".{}"
    # fmt: off
    rows = (
        Row(0,    "push",      (VALUE,),  push),
        Row(1,    "store",     (VALUE,),  lambda out, cell: _memory(out).set(out, cell)),
        Row(2,    "load",      (VALUE,),  lambda out, cell: _memory(out).get(out, cell)),
        Row(3,    "add",       (),        "add_checked"),
        Row(4,    "sub",       (),        "sub_checked"),
        Row(5,    "jumpif",    (TARGET,), branch("jnz", "push 0; gt")),
        Row(6,    "print",     (),        "print"),
        Row(7,    "halt",      (),        "halt"),
        Row(None, "jump",      (TARGET,), branch("jump")),
        Row(None, "jumpifnot", (TARGET,), branch("jnz", "push 0; le")),
        Row(None, "call",      (TARGET,), call_shared),
        Row(None, "return",    (),        "ret.all"),  # from the outermost frame, a normal stop
        Row(None, "mul",       (),        "mul_checked"),
        Row(None, "mod",       (),        "rem_checked"),
        Row(None, "eq",        (),        "eq"),
        Row(None, "neq",       (),        "ne"),
        Row(None, "lt",        (),        "lt"),
    )
    # fmt: on

    def knows(self, word: str) -> bool:
        return word.startswith(".") or super().knows(word)

    def caveat(self, unit: Unit, code: Sequence[int]) -> str | None:
        for _, _, row, values, place in unit.statements:
            if row.mnemonic in ("load", "store") and BYTECODE_MEMORY.size <= values[0] < TEXT_MEMORY.size:
                return f"bytecode has {BYTECODE_MEMORY.size} memory cells, so line {place.line} will trap"
        return None


DIALECT = Hybrid()
READER = HybridReader
