"""regvm: four registers and a zero flag. Addresses count instructions."""

from __future__ import annotations

from jitvm.frontends.classic.content import decimal
from jitvm.frontends.classic.dialect import STOP, Dialect, Edges, Field, Row, Rule
from jitvm.frontends.classic.lowering import Lowering, branch
from jitvm.frontends.classic.reader import Reader, StreamReader, Word


class Register(int):
    """An operand that names a register rather than being a number."""

    @property
    def letter(self) -> str:
        return "ABCD"[self]


REGISTERS = {letter: Register(index) for index, letter in enumerate("ABCD")}


class RegvmReader(Reader):
    word = StreamReader.word

    def after_label(self, words: list[Word]) -> list[Word]:
        return words


def _read(operand: int) -> str:
    return f"global.get {operand.letter}" if isinstance(operand, Register) else f"push {operand}"


def _move(out: Lowering, target: Register, source: int) -> None:
    out.emit(f"{_read(source)}; global.set {target.letter}")


def _arithmetic(op: str) -> Rule:
    def rule(out: Lowering, target: Register, source: int) -> None:
        out.emit(f"{_read(target)}; {_read(source)}; {op}; dup; global.set {target.letter}")
        out.emit("i32.eqz; local.set Z")

    return rule


def _compare(out: Lowering, left: int, right: int) -> None:
    out.emit(f"{_read(left)}; {_read(right)}; i32.eq; local.set Z")


def _print(out: Lowering, register: Register) -> None:
    out.emit(f"write.text Register {register.letter}: ; {_read(register)}; print")


REGISTER = Field("A, B, C or D", lambda reader, word: REGISTERS.get(word.upper()), size=0)
VALUE = Field(
    "A, B, C, D or a 32-bit number", lambda reader, word: REGISTERS.get(word.upper(), decimal(word)), size=0
)
TARGET = Field("the index of an instruction", lambda reader, word: decimal(word), size=0, target=True)


class Regvm(Dialect):
    name = "regvm"
    cell = "i32"
    registers = tuple(REGISTERS)
    edges = Edges(STOP, STOP, STOP)
    # fmt: off
    rows = (
        Row(None, "MOV",   (REGISTER, VALUE), _move),
        Row(None, "ADD",   (REGISTER, VALUE), _arithmetic("i32.add")),
        Row(None, "SUB",   (REGISTER, VALUE), _arithmetic("i32.sub")),
        Row(None, "MUL",   (REGISTER, VALUE), _arithmetic("i32.mul")),
        Row(None, "CMP",   (VALUE, VALUE),    _compare),
        Row(None, "JMP",   (TARGET,),         branch("jump")),
        Row(None, "JZ",    (TARGET,),         branch("jnz", "local.get Z")),
        Row(None, "PRINT", (REGISTER,),       _print),
    )
    # fmt: on


DIALECT = Regvm()
READER = RegvmReader
