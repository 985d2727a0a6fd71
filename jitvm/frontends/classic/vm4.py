"""vm4: every frame has its own stack, ten locals and a slot for the last result."""

from __future__ import annotations

from jitvm.frontends.classic.dialect import IN_A_CALL, Dialect, Field, Row, Unit
from jitvm.frontends.classic.lowering import Bank, Lowering, branch, push
from jitvm.frontends.classic.reader import StreamReader, number_or_label

VALUE = Field("a 32-bit number or a label", number_or_label)
TARGET = VALUE._replace(target=True)
LOCALS = Bank("local", "local", 10)


def _call(out: Lowering, count: int, address: int) -> None:
    if count > LOCALS.size:
        out.op("trap", f"bad address: {count} arguments, and a frame has {LOCALS.size} locals")
        return
    # The core passes the top cell last, and vm4 first.
    arguments = range(count) if count > 1 else ()
    reverse = "; ".join(f"local.{verb} local{n}" for verb in ("get", "set") for n in arguments)
    out.op("call", out.function(address, arity=max(count, 0), results=1, prologue=reverse))
    out.emit("local.set result")


class Vm4(Dialect):
    name = "vm4"
    cell = "i32"
    comment = "//"
    # fmt: off
    rows = (
        Row(None, "PUSH",  (VALUE,),        push),
        Row(None, "POP",   (),              "drop"),
        Row(None, "ADD",   (),              "i32.add"),
        Row(None, "SUB",   (),              "i32.sub"),
        Row(None, "MUL",   (),              "i32.mul"),
        Row(None, "LD",    (VALUE,),        LOCALS.get),
        Row(None, "ST",    (VALUE,),        LOCALS.set),
        Row(None, "JZ",    (TARGET,),       branch("jnz", "push 0; i32.le")),
        Row(None, "CALL",  (VALUE, TARGET), _call),
        Row(None, "RET",   (),              f"{IN_A_CALL}; ret 1"),
        Row(None, "CRET",  (),              "local.get result"),
        Row(None, "PRINT", (),              "dup; drop; write.text PRINT: ; print"),  # traps before it writes
        Row(None, "HALT",  (),              "halt"),
    )
    # fmt: on

    def first_locals(self, unit: Unit) -> list[str]:
        """Parameters are a core function's first locals."""
        counts = (s.values[0] for s in unit.statements if s.row.mnemonic == "CALL")
        return [f"local{index}" for index in range(min(max(counts, default=0), LOCALS.size))]


DIALECT = Vm4()
READER = StreamReader
