"""The terms in which a dialect describes itself, and a program read in those terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from interp.instructions import Type
from interp.program import Place

# Core instructions separated by "; ", or a function of a Lowering and the operands that emits them.
Rule = str | Callable[..., None]

STOP = "halt"
END_OF_PROGRAM = "trap end of program: there is no instruction after the last"
BAD_JUMP = "trap bad jump: the target is outside the code"
# `over; drop` puts an underflow before a bad count.
SHIFT = "over; drop; dup; push 31; i32.gt_u; trap.if bad shift: the count is outside 0 to 31"
IN_A_CALL = "frame.nested; i32.eqz; trap.if bad return: no call is active"


class Field(NamedTuple):
    """A kind of operand.

    `parse` takes the reader and a word. It gives the value, or a label to be looked up later, or None
    if the word is not what `expects` says.
    """

    expects: str
    parse: Callable[[Any, str], int | str | None]
    size: int = 1  # in the dialect's code addresses
    order: Literal["little", "big"] = "big"
    signed: bool = True
    target: bool = False  # the value is a code address
    relative: bool = False  # which bytecode holds as a distance from the end of the instruction
    prefix: str = ""  # makes a name of the value, where text cannot have a number


class Row(NamedTuple):
    """One instruction. It has no opcode if only text can say it, and no rule if it takes no room."""

    opcode: int | None
    mnemonic: str
    fields: tuple[Field, ...]
    rule: Rule | None

    @property
    def size(self) -> int:
        return 0 if self.rule is None else 1 + sum(field.size for field in self.fields)


class Edges(NamedTuple):
    """What happens when control leaves the code. A negative target is a bad jump everywhere."""

    running_off: str = END_OF_PROGRAM
    jump_to_end: str = END_OF_PROGRAM
    jump_beyond: str = BAD_JUMP


class Statement(NamedTuple):
    """An instruction of a program. Targets among its values are absolute addresses."""

    address: int
    following: int
    row: Row
    values: tuple[int, ...]
    place: Place


class Unit(NamedTuple):
    """A whole program, its statements in order of address. In bytecode they may overlap."""

    dialect: Dialect
    statements: list[Statement]
    length: int
    labels: Mapping[str, int]
    start: int = 0
    global_names: Sequence[str] = ()  # where the text names its globals
    code: Sequence[int] | None = None  # the bytes or words, unless it was read from mnemonics


class Dialect:
    """A machine. Subclasses set these attributes, and override the methods where they have more to say."""

    name: str
    cell: Type
    rows: tuple[Row, ...]
    edges = Edges()
    prompt = ""
    registers: Sequence[str] = ()  # globals that exist whether or not a program uses them

    form: Literal["bytes", "words"] | None = None  # of its bytecode
    unknown_opcode: Rule | None = None  # None: it traps
    reads_cut_operands = False  # else bytecode that ends inside an operand is the end of the program

    # How a listing is written.
    comment = "#"
    label_definition = "{}:"
    label_reference = "{}"
    start_label = ""

    def __init__(self) -> None:
        self.by_mnemonic = {row.mnemonic.upper(): row for row in self.rows}
        self.by_opcode = {row.opcode: row for row in self.rows if row.opcode is not None}

    def knows(self, word: str) -> bool:
        """Whether a line that starts with this word, in upper case, speaks for the dialect."""
        return word in self.by_mnemonic

    def first_locals(self, unit: Unit) -> Sequence[str]:
        """The locals whose order matters. The rest are made as statements ask for them."""
        return ()

    def start_of(self, code: Sequence[int]) -> int:
        """Where bytecode begins to run."""
        return 0

    def declarations(self, unit: Unit) -> list[str]:
        """Lines that a listing of bytecode needs at its top."""
        return []

    def caveat(self, unit: Unit, code: Sequence[int]) -> str | None:
        """How the bytecode of a text will behave differently from it, if at all."""
        return None
