"""vm3, with VM1 and VM2 before it: one stack, which also holds the links between calls."""

from __future__ import annotations

import re
from collections.abc import Sequence

from interp.errors import Location
from jitvm.frontends.classic.bytecode import statement_at, straight_through, targets
from jitvm.frontends.classic.content import decimal
from jitvm.frontends.classic.dialect import IN_A_CALL, SHIFT, Dialect, Field, Row, Unit
from jitvm.frontends.classic.lowering import Bank, Lowering, branch, push
from jitvm.frontends.classic.reader import Reader, StreamReader

_REGISTER = re.compile(r"[Rr][0-9]").fullmatch


class Vm3Reader(StreamReader):
    def is_operand(self, word: str) -> bool:
        return super().is_operand(word) or bool(_REGISTER(word))

    def lookup(self, reference: str) -> int | None:
        address = super().lookup(reference)
        return int(reference[1]) if address is None and _REGISTER(reference) else address

    def start(self) -> int:
        if "START" not in self.labels and (self.labels.get("start") or self.labels.get("Start")):
            self.notify(f"{Location(self.content.name)}: warning: only START: in capitals marks the start")
        return self.labels.get("START", 0)


def _operand(reader: Reader, word: str) -> int | str:
    if word[0] == "R" and _REGISTER(word):
        return int(word[1])
    value = decimal(word.removesuffix("."))
    return word if value is None else value


def _call(out: Lowering, address: int) -> None:
    # The original's frame pointer indexes the second link cell, and is 0 in the outermost frame.
    out.emit("frame.base; frame.nested; i32.add")
    out.op("push", out.following)
    out.op("push", 2)
    out.op("call.frame", out.function(address, results=1))


VALUE = Field("a 32-bit number, R0 to R9 or a label", _operand)
TARGET = VALUE._replace(target=True)
LOCALS = Bank("local", "local", 256)
GLOBALS = Bank("global", "global", 8192)
ARGUMENTS = Bank("global", "arg", 8192)


class Vm3(Dialect):
    name = "vm3"
    cell = "i32"
    form = "words"
    unknown_opcode = "nop"
    label_reference = ":{}"
    start_label = "START"
    # fmt: off
    rows = (
        Row(0,    "ADD",    (),        "i32.add"),
        Row(1,    "AND",    (),        "i32.and"),
        Row(2,    "CALL",   (TARGET,), _call),
        Row(3,    "DEC",    (),        "push 1; i32.sub"),
        Row(4,    "DROP",   (),        "drop"),
        Row(5,    "DUP",    (),        "dup"),
        Row(6,    "EQ",     (),        "i32.eq"),
        Row(7,    "EQZ",    (),        "i32.eqz"),
        Row(8,    "HALT",   (),        "halt"),
        Row(9,    "INC",    (),        "push 1; i32.add"),
        Row(10,   "JP",     (TARGET,), branch("jump")),
        Row(11,   "JPNZ",   (TARGET,), branch("jnz")),
        Row(12,   "JPZ",    (TARGET,), branch("jz")),
        Row(13,   "LD",     (VALUE,),  LOCALS.get),
        Row(14,   "LDARG",  (VALUE,),  ARGUMENTS.get),
        Row(15,   "LOAD",   (VALUE,),  GLOBALS.get),
        Row(16,   "LSH",    (),        f"{SHIFT}; i32.shl"),
        Row(17,   "LT",     (),        "i32.lt"),
        Row(18,   "MOD",    (),        "i32.rem_checked"),
        Row(19,   "MUL",    (),        "i32.mul"),
        Row(20,   "NA",     (),        "nop"),
        Row(21,   "NOP",    (),        "nop"),
        Row(22,   "OR",     (),        "i32.or"),
        Row(23,   "PRINT",  (),        "print"),
        Row(24,   "PRNT",   (),        "write"),
        Row(25,   "RET",    (),        f"{IN_A_CALL}; ret 1"),
        Row(26,   "RSH",    (),        f"{SHIFT}; i32.shr"),
        Row(27,   "SET",    (VALUE,),  push),
        Row(28,   "SETZ",   (),        "push 0"),
        Row(29,   "ST",     (VALUE,),  LOCALS.set),
        Row(30,   "STARG",  (VALUE,),  ARGUMENTS.set),
        Row(31,   "STORE",  (VALUE,),  GLOBALS.set),
        Row(32,   "SUB",    (),        "i32.sub"),
        Row(None, "TWODUP", (),        "over; over"),
        Row(None, "ROT",    (),        "rot"),
        Row(None, "SWAP",   (),        "swap"),
        Row(None, "OVER",   (),        "swap; over"),
    )
    # fmt: on

    def start_of(self, code: Sequence[int]) -> int:
        """A word list has no start address. If word 0 is a function, take the first code outside them all."""
        statements = list(straight_through(self, code))
        unseen = [statement.values[0] for statement in statements if statement.row.mnemonic == "CALL"]
        if 0 not in unseen:
            return 0
        in_functions = set()
        while unseen:
            address = unseen.pop()
            if 0 <= address < len(code) and address not in in_functions:
                in_functions.add(address)
                statement = statement_at(self, code, address)
                unseen += targets(statement)
                if statement.row.mnemonic not in ("JP", "RET", "HALT"):
                    unseen.append(statement.following)
        return next((s.address for s in statements if s.address not in in_functions), 0)

    def caveat(self, unit: Unit, code: Sequence[int]) -> str | None:
        if (guess := self.start_of(code)) == unit.start:
            return None
        return (
            f"a word list has no start address: START is word {unit.start}, but jitvm would begin at {guess}"
        )


DIALECT = Vm3()
READER = Vm3Reader
