"""lab4: a data stack shared by all functions, variables, and a heap that can only start over."""

from __future__ import annotations

from jitvm.frontends.classic.content import decimal
from jitvm.frontends.classic.dialect import IN_A_CALL, SHIFT, Dialect, Field, Row
from jitvm.frontends.classic.lowering import Bank, Lowering, branch, call_shared, push
from jitvm.frontends.classic.reader import Reader, number_or_label

HEAP_START = 1024
HEAP_CELLS = 65536
HEADER_CELLS = 3
CELL_BYTES = 4
MEMORY = Bank("global", "cell", HEAP_START + HEAP_CELLS)
VALUE = Field("a 32-bit number or a label", number_or_label, size=4, order="little")
TARGET = VALUE._replace(target=True)
LINE = Field("a line number", lambda reader, word: decimal(word))


def _heap(out: Lowering) -> int:
    return out.memory("heap", CELL_BYTES * HEAP_CELLS)


def _load(out: Lowering, address: int) -> None:
    if HEAP_START <= address < MEMORY.size:
        out.op("push", CELL_BYTES * (address - HEAP_START))
        out.op("load32", _heap(out))
    else:
        MEMORY.get(out, address)


def _store(out: Lowering, address: int) -> None:
    if HEAP_START <= address < MEMORY.size:
        out.op("push", CELL_BYTES * (address - HEAP_START))
        out.op("swap")
        out.op("store32", _heap(out))
    else:
        MEMORY.set(out, address)


def _halt(out: Lowering) -> None:
    with out.aside() as empty:
        out.emit("write.text Stack empty\n; halt")
    out.op("frame.size")
    out.op("jz", empty)
    out.emit("write.text Top of stack: ; dup; print; halt")


def _alloc(out: Lowering) -> None:
    out.op("call.shared", out.support("alloc", _allocator))


def _allocator(out: Lowering) -> None:
    """`n -- address`. The size waits in a global, where `roots.any` cannot take it for an address."""
    heap, last = _heap(out), out.variable("heap_last", initial=-1)
    handed_out = out.memory("handed_out", MEMORY.size + 1)  # a byte for each address: 1 if an object is there
    largest = HEAP_CELLS - HEADER_CELLS
    restart, fits = object(), object()

    out.emit("dup; push 0; i32.lt; trap.if bad size: it is negative")
    out.emit(f"dup; push {largest}; i32.gt; trap.if heap overflow: the object is larger than the heap")
    out.emit(
        f"global.set heap_request; global.get heap_request; global.get heap_free; i32.add; push {largest}"
    )
    out.op("i32.gt")
    out.op("jz", fits)
    out.op("frame.size")  # an empty stack needs no search, and so no help from the interpreter
    out.op("jz", restart)
    out.op("roots.any", handed_out)
    out.op("trap.if", "heap overflow: the heap is full, and the stack still holds one of its addresses")

    out.mark(restart)
    out.emit(f"push 0; push 0; push {MEMORY.size + 1}")
    out.op("memory.fill", handed_out)
    out.emit("push 0; global.set heap_free; push -1")
    out.op("global.set", last)

    out.mark(fits)
    header = ("global.get", out.variable("heap_request")), ("global.get", last), ("push", 0)
    for index, value in enumerate(header):
        out.emit(f"global.get heap_free; push {index}; i32.add; push {CELL_BYTES}; i32.mul")
        out.op(*value)
        out.op("store32", heap)
    out.emit(f"global.get heap_free; push {HEAP_START + HEADER_CELLS}; i32.add; dup; push 1")
    out.op("store8", handed_out)
    out.emit("global.get heap_free; dup")
    out.op("global.set", last)
    out.emit(f"global.get heap_request; i32.add; push {HEADER_CELLS}; i32.add; global.set heap_free; ret.all")


# What other solutions to the same assignment add. They disagree about the opcodes.
# fmt: off
VARIANTS = (
    Row(None, "MOD",       (),       "i32.rem_checked"),
    Row(None, "SWAP",      (),       "swap"),
    Row(None, "AND",       (),       "i32.and"),
    Row(None, "OR",        (),       "i32.or"),
    Row(None, "XOR",       (),       "i32.xor"),
    Row(None, "NOT",       (),       "push -1; i32.xor"),
    Row(None, "SHL",       (),       f"{SHIFT}; i32.shl"),
    Row(None, "SHR",       (),       f"{SHIFT}; i32.shr"),
    Row(None, "PEEKPRINT", (),       "dup; print"),
    Row(None, ".line",     (LINE,),  None),
)
# fmt: on


class Lab4(Dialect):
    name = "lab4"
    cell = "i32"
    form = "bytes"
    comment = ";"
    prompt = "Enter number: "
    # fmt: off
    rows = (
        Row(0x01, "PUSH",  (VALUE,),  push),
        Row(0x02, "POP",   (),        "drop"),
        Row(0x03, "DUP",   (),        "dup"),
        Row(0x10, "ADD",   (),        "i32.add"),
        Row(0x11, "SUB",   (),        "i32.sub"),
        Row(0x12, "MUL",   (),        "i32.mul"),
        Row(0x13, "DIV",   (),        "i32.div"),
        Row(0x14, "CMP",   (),        "i32.lt"),
        Row(0x20, "JMP",   (TARGET,), branch("jump")),
        Row(0x21, "JZ",    (TARGET,), branch("jz")),
        Row(0x22, "JNZ",   (TARGET,), branch("jnz")),
        Row(0x30, "STORE", (VALUE,),  _store),
        Row(0x31, "LOAD",  (VALUE,),  _load),
        Row(0x40, "CALL",  (TARGET,), call_shared),
        Row(0x41, "RET",   (),        f"{IN_A_CALL}; ret.all"),
        Row(0x50, "PRINT", (),        "print"),
        Row(0x51, "INPUT", (),        "i32.read"),
        Row(0x60, "ALLOC", (),        _alloc),
        Row(0xFF, "HALT",  (),        _halt),
        *VARIANTS,
    )
    # fmt: on

    def knows(self, word: str) -> bool:
        """Other dialects have the variants' words too, and a program of theirs stays theirs."""
        return super().knows(word) and self.by_mnemonic[word] not in VARIANTS


DIALECT = Lab4()
READER = Reader
