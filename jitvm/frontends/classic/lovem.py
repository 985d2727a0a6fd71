"""lovem: one stack cut into frames at run time, whose bottom cells are the locals."""

from __future__ import annotations

import re
from functools import cached_property

from jitvm.frontends.classic.content import decimal
from jitvm.frontends.classic.dialect import BAD_JUMP, IN_A_CALL, Dialect, Edges, Field, Row, Rule, Unit
from jitvm.frontends.classic.lowering import Lowering, branch, push
from jitvm.frontends.classic.reader import Reader, Word

MAX_GLOBALS = 255
MAX_LOCALS = 256
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}").fullmatch
_A_NAME = "a letter, then at most 31 letters, digits or underscores"


class LovemReader(Reader):
    word = re.compile(r"[^\s:]*:|[^\s:]+")  # a colon ends a word
    last_label_wins = False

    @cached_property
    def locals(self) -> dict[str, int]:
        return {}

    def after_label(self, words: list[Word]) -> list[Word]:
        for word in words:
            if word.text.endswith(":") and not (word is words[0] and _NAME(word.text[:-1])):
                raise self.error(words[0], f"bad label: before a colon comes {_A_NAME}")
        return super().after_label(words)

    def instruction(self, row: Row, mnemonic: Word, operands: list[Word]) -> None:
        if row.mnemonic == "local" and not operands:
            self.locals.clear()
            row = row._replace(fields=())
        super().instruction(row, mnemonic, operands)

    def new_local(self, word: str) -> int | None:
        if not _NAME(word) or word in self.locals or len(self.locals) == MAX_LOCALS:
            return None
        return self.locals.setdefault(word, len(self.locals))

    def global_index(self, word: str) -> int | None:
        if word not in self.global_names:
            if not _NAME(word) or len(self.global_names) == MAX_GLOBALS:
                return None
            self.global_names.append(word)
        return self.global_names.index(word)


def _byte(reader: Reader, word: str) -> int | None:
    digits = word[0] + word[1:].replace("_", "")
    if re.fullmatch(r"(?i)0(x[0-9a-f]+|o[0-7]+|b[01]+)", digits):
        return value if (value := int(digits, 0)) <= 255 else None
    return decimal(digits, 0, 255)


def _global(op: str) -> Rule:
    def rule(out: Lowering, index: int) -> None:
        names = out.unit.global_names
        out.op(op, out.variable(names[index] if names else f"{GLOBAL.prefix}{index}"))

    return rule


def _below_top(instructions: str) -> Rule:
    """An instruction on a local that must lie below the top cell. `{0}` is its index."""

    def rule(out: Lowering, index: int) -> None:
        out.emit(f"frame.size; push {index + 1}; le")
        out.op("trap.if", f"bad address: the frame has no cell {index} below its top")
        out.emit(instructions.format(index))

    return rule


def _call(out: Lowering, address: int) -> None:
    out.op("call.frame", out.function(address, prologue="frame.size; local.set cells"))


BYTE = Field("a number from 0 to 255", _byte, signed=False)
GLOBAL = Field(f"a name, of {MAX_GLOBALS} at most", LovemReader.global_index, signed=False, prefix="global")
LOCAL = Field(
    "a name from `local`", lambda reader, word: reader.locals.get(word), signed=False, prefix="local"
)
NEW_LOCAL = Field(f"a new name, of {MAX_LOCALS} at most", LovemReader.new_local)
TARGET = Field(
    "a label", lambda reader, word: word if _NAME(word) else None, size=2, target=True, relative=True
)
# `dup; drop` traps on an empty frame before anything is written.
OUT = "dup; drop; write.text Out: ; write; write.text  (@; count; write; write.text )\n"
RET = (
    f"{IN_A_CALL}; frame.size; local.get cells; ne; "
    "trap.if bad return: the frame does not hold as many cells as it was given; ret.all"
)


class Lovem(Dialect):
    name = "lovem"
    cell = "i64"
    edges = Edges(jump_to_end=BAD_JUMP)
    form = "bytes"
    # fmt: off
    rows = (
        Row(0x00, "nop",     (),           "nop"),
        Row(0x01, "pop",     (),           "drop"),
        Row(0x02, "push_u8", (BYTE,),      push),
        Row(0x03, "dup",     (),           "dup"),
        Row(0x04, "store",   (GLOBAL,),    _global("global.set")),
        Row(0x05, "load",    (GLOBAL,),    _global("global.get")),
        Row(0x06, "store_l", (LOCAL,),     _below_top("frame.set {0}")),
        Row(0x07, "load_l",  (LOCAL,),     lambda out, index: out.op("frame.get", index)),
        Row(0x08, "swap_l",  (LOCAL,),     _below_top("frame.get {0}; swap; frame.set {0}")),
        Row(0x09, "out",     (),           OUT),
        Row(0x10, "add",     (),           "add"),
        Row(0x11, "sub",     (),           "sub"),
        Row(0x12, "mul",     (),           "mul"),
        Row(0x13, "div",     (),           "div"),
        Row(0x14, "mod",     (),           "rem_checked"),
        Row(0x15, "rot",     (),           "swap"),
        Row(0x20, "goto",    (TARGET,),    branch("jump")),
        Row(0x21, "ifeq",    (TARGET,),    branch("jz")),
        Row(0x22, "ifne",    (TARGET,),    branch("jnz")),
        Row(0x23, "iflt",    (TARGET,),    branch("jnz", "push 0; lt")),
        Row(0x24, "ifle",    (TARGET,),    branch("jnz", "push 0; le")),
        Row(0x25, "ifgt",    (TARGET,),    branch("jnz", "push 0; gt")),
        Row(0x26, "ifge",    (TARGET,),    branch("jnz", "push 0; ge")),
        Row(0x27, "call",    (TARGET,),    _call),
        Row(0x28, "ret",     (),           RET),
        Row(0xFF, "fin",     (),           "halt"),
        Row(None, "local",   (NEW_LOCAL,), None),
    )
    # fmt: on

    def declarations(self, unit: Unit) -> list[str]:
        used = (statement.values[0] for statement in unit.statements if statement.row.fields == (LOCAL,))
        return [f"    local {LOCAL.prefix}{index}" for index in range(max(used, default=-1) + 1)]


DIALECT = Lovem()
READER = LovemReader
