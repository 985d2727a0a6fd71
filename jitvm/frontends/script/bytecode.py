"""The register machine that scripts compile to. Nothing runs it: it is listed, and lowered to the core.

R is a call's window of registers, with the callee or receiver in R[0] and the arguments after it.
K is the function's constants, U its closure's upvalues, and G its file's globals.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from jitvm.frontends.script.tree import FunctionTree, Symbol

# In the order of their numbers. An instruction is 32 bits: the number, then A, B and C, a byte each.
# Bx is B and C as one number, and sBx is Bx - 32767. "Skip" passes over the next instruction.
# fmt: off
OPERANDS = {
    "MOVE":         "A B",    # R[A] = R[B]
    "LOADK":        "A Bx",   # R[A] = K[Bx]
    "LOADBOOL":     "A B C",  # R[A] = B != 0; skip if C
    "LOADNULL":     "A B",    # R[A] to R[A+B] = null
    "GET_GLOBAL":   "A Bx",   # R[A] = G[Bx], which must be set
    "SET_GLOBAL":   "A Bx",   # G[Bx] = R[A]
    "GET_UPVAL":    "A B",    # R[A] = U[B]
    "SET_UPVAL":    "A B",    # U[B] = R[A]
    "CLOSE_UPVAL":  "A",      # the captured variables from R[A] up leave the window
    "GET_INDEX":    "A B C",  # R[A] = R[B][R[C]]
    "SET_INDEX":    "A B C",  # R[A][R[B]] = R[C]
    "GET_PROPERTY": "A B C",  # R[A] = the property of R[B] named R[C]
    "SET_PROPERTY": "A B C",  # the property of R[A] named R[B] = R[C]
    "FIELD":        "A B C",  # class R[A] gets the field named R[B], with default R[C]
    "ADD":          "A B C",  # R[A] = R[B] + R[C]
    "SUB":          "A B C",  # R[A] = R[B] - R[C]
    "MUL":          "A B C",  # R[A] = R[B] * R[C]
    "DIV":          "A B C",  # R[A] = R[B] / R[C]
    "MOD":          "A B C",  # R[A] = R[B] % R[C]
    "NOT":          "A B",    # R[A] = !R[B]
    "NEG":          "A B",    # R[A] = -R[B]
    "EQ":           "A B C",  # skip if (R[B] == R[C]) != A
    "LT":           "A B C",  # skip if (R[B] < R[C]) != A
    "LE":           "A B C",  # skip if (R[B] <= R[C]) != A
    "JMP":          "sBx",    # pc += sBx
    "JMP_IF_FALSE": "A sBx",  # pc += sBx if R[A] is falsy
    "JMP_IF_TRUE":  "A sBx",  # pc += sBx if R[A] is truthy
    "CALL":         "A B",    # R[A] = R[A](R[A+1], ..., R[A+B-1])
    "TAILCALL":     "",       # reserved
    "DEFER":        "A",      # run the closure R[A] when this call ends
    "SYSTEM":       "A B",    # R[A] = _exit_code = the status of the shell command R[B]
    "RETURN":       "A B",    # run the defers, and return R[A]
    "CLOSURE":      "A Bx",   # R[A] = a closure of K[Bx]; a CAPTURE follows for each upvalue
    "CLASS":        "A Bx",   # R[A] = a new class named K[Bx]
    "METHOD":       "A B C",  # class R[A] gets the method R[C], named R[B]
    "BUILD_LIST":   "A B",    # R[A] = an empty list with room for B
    "BUILD_MAP":    "A",      # R[A] = an empty map
    "INIT_LIST":    "A B C",  # append the C registers from R[B] to R[A]
    "FILL_LIST":    "A B C",  # R[A] = [R[B]; R[C]]
    "SLICE":        "A B C",  # R[A] = R[B][R[C] : R[C+1] : R[C+2]]
    "TO_STRING":    "A B",    # R[A] = the text form of R[B]
    "IMPORT":       "A Bx",   # R[A] = the module K[Bx]
    "FOREACH":      "A sBx",  # R[A+2] = the item of R[A] at position R[A+1]++; if none, pc += sBx
    "PRINT":        "A",      # print R[A]
}
# fmt: on
NUMBERS = {name: number for number, name in enumerate(OPERANDS)}
# A data word, never run: the closure's next upvalue is R[C] if B, else U[C].
OPERANDS["CAPTURE"], NUMBERS["CAPTURE"] = "B C", NUMBERS["LOADNULL"]
JUMP_BIAS = 32767


class Instruction(NamedTuple):
    """`b` also holds Bx and sBx. `note` is what the compiler knew, and the lowering can use:

    LOADK         the name, if it is that of a property, field or method for the next instruction
    LOADNULL      whether it starts a FOREACH's position
    GET_GLOBAL    whether the global is declared further up
    GET_PROPERTY  whether the property is only called
    CALL          the name of that property
    GET_INDEX     the key, if it is a literal string; SET_INDEX too
    BUILD_MAP     its keys, if all are literal strings
    CLASS, FIELD  the Shape
    INIT_LIST     the number of items before these
    SYSTEM        the global `_exit_code`
    """

    op: str
    a: int
    b: int
    c: int
    line: int
    column: int
    note: Any

    def encoded(self) -> int | None:
        """The 32-bit word; None for the rare instruction of a huge file whose operands are wider."""
        operands = OPERANDS[self.op]
        wide = operands.endswith("Bx")
        b = self.b + JUMP_BIAS if operands.endswith("sBx") else self.b
        if max(self.a, self.c) > 0xFF or not 0 <= b <= (0xFFFF if wide else 0xFF):
            return None
        return NUMBERS[self.op] | self.a << 8 | b << 16 | self.c << 24


class Prototype:
    """A compiled function, or the top level of a file."""

    def __init__(self, tree: FunctionTree) -> None:
        self.tree = tree
        self.arity = len(tree.parameters)
        self.registers = 0
        self.code: list[Instruction] = []
        self.constants: list[Any] = []  # floats, bytes and Prototypes
        self.upvalues: list[Symbol] = []
        self.starts: dict[int, list[Symbol]] = {}  # the locals whose scope starts at each instruction
        self.ends: dict[int, list[Symbol]] = {}
        self.live: dict[int, int] = {}  # the registers in use at each instruction that is jumped to
        self.merged: dict[int, set[int]] = {}  # those of them that each path to it has set in its own way

    def with_nested(self) -> list[Prototype]:
        """This function and all those inside it, each after the one that holds it."""
        found = [self]
        for prototype in found:
            found += [constant for constant in prototype.constants if isinstance(constant, Prototype)]
        return found
