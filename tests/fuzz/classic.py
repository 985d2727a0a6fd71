"""Random programs for the classic machines, with loops, calls, uneven stacks and traps.

Load them with their dialect named, and run them with fuel: a few never end.
"""

from __future__ import annotations

import random
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import jitvm
from jitvm.frontends import classic

EDGES = (0, 1, 2, 3, 7, 31, 32, 255, -1, -2, 46341, 65536, 2**31 - 1, -(2**31))
VARIABLES = 4  # for values; those after them count loops
ARGUMENT = 9


class Phrases(NamedTuple):
    """How a dialect says each thing. `|` separates instructions."""

    push: str
    load: str
    store: str
    subtract: str
    safe: tuple[str, ...]  # a b -- c
    risky: tuple[str, ...]  # the same, but they can trap
    show: str
    jump: str
    unless_positive: str  # variable {0}, label {1}
    call: str  # argument -- result
    enter: str  # moves the argument to its variable
    leave: str  # returns the top cell
    halt: str
    oddities: tuple[str, ...]
    label: str = "{}:"


# fmt: off
PHRASES = {
    "vm3": Phrases(
        "SET {}", "LD {}", "ST {}", "SUB",
        ("ADD", "SUB", "MUL", "AND", "OR", "EQ", "LT", "INC|ADD", "EQZ|OR"),
        ("MOD", "LSH", "RSH"), "PRINT", "JP :{}", "SETZ|LD {0}|LT|JPZ :{1}", "STARG 1|CALL :{}",
        "LDARG 1|ST 9", "RET", "HALT",
        ("DROP", "DUP", "TWODUP", "ROT", "SWAP", "OVER", "DEC", "RET", "DROP|RET", "LD 256", "NA", "JP 1",
         "LOAD 7|INC|DUP|STORE 7|PRNT", "DUP|STORE 8191"),
    ),
    "vm4": Phrases(
        "PUSH {}", "LD {}", "ST {}", "SUB", ("ADD", "SUB", "MUL"), ("SUB",), "PRINT", "PUSH 0|JZ {}",
        "LD {0}|JZ {1}", "CALL 1 {}|CRET", "LD 0|ST 9", "RET", "HALT",
        ("POP", "ADD", "CRET", "RET", "LD 10", "LD 1|LD 2|PUSH 1|CALL 3 f0", "CALL 0 f0", "CALL 2 f0",
         "CALL 11 f0", "LD 0|JZ 1"),
    ),
    "lab4": Phrases(
        "PUSH {}", "LOAD {}", "STORE {}", "SUB", ("ADD", "SUB", "MUL", "CMP"), ("DIV",), "PRINT", "JMP {}",
        "PUSH 0|LOAD {0}|CMP|JZ {1}", "CALL {}", "STORE 9", "RET", "HALT",
        ("POP", "DUP", "RET", "INPUT", "PUSH 3|ALLOC", "PUSH 9000|ALLOC|STORE 1", "ALLOC", "LOAD 1025",
         "LOAD 0|STORE 66559", "LOAD 66560", "LOAD 0|JNZ 1", "HALT"),
    ),
    "hybrid": Phrases(
        "push {}", "load {}", "store {}", "sub", ("add", "sub", "eq", "neq", "lt"), ("mul", "mod"), "print",
        "jump .{}", "load {0}|jumpifnot .{1}", "call .{}", "store 9", "return", "halt",
        ("store 5", "add", "return", "load 256", "push 4294967295", "load 0|jumpif 1",
         "load 0|load 0|mul|store 0"),
        label=".{}",
    ),
    "lovem": Phrases(
        "push_u8 {}", "load v{}", "store v{}", "sub", ("add", "sub", "mul", "rot|sub"), ("div", "mod"), "out",
        "goto {}", "load v{0}|ifle {1}", "push_u8 1|call {}", "dup|store v9", "store_l a|ret", "fin",
        ("pop", "dup", "rot", "nop", "ret", "load_l a|out", "load_l b|store v0", "load v0|swap_l a|store v1",
         "load v1|store_l b", "load v0|call f0", "load v0|load v1|push_u8 2|call f0|pop|pop"),
    ),
}
# hybrid's bytecode has eight instructions, and no calls.
HYBRID_BYTES = PHRASES["hybrid"]._replace(
    safe=("add", "sub"), risky=("add",), jump="push 1|jumpif .{}", call="", leave="halt",
    unless_positive="push 1|load {0}|sub|jumpif .{1}",
    oddities=("store 5", "add", "load 32", "load 0|jumpif 1"),
)
# fmt: on


def generate(rng: random.Random, dialect: str) -> str | bytes:
    """Text, or now and then the dialect's own bytecode, which may be damaged."""
    if dialect == "regvm":
        return _register_program(rng)
    as_bytecode = dialect != "vm4" and rng.random() < 0.3
    phrases = HYBRID_BYTES if as_bytecode and dialect == "hybrid" else PHRASES[dialect]
    text = _StackProgram(rng, dialect, phrases).text()
    if as_bytecode:
        with suppress(jitvm.LoadError):  # it used an instruction that only text has
            code = classic.raw_bytecode(jitvm.assemble(text, dialect))
            return _damaged(rng, code) if dialect != "vm3" and rng.random() < 0.4 else code
    return text


def _damaged(rng: random.Random, code: bytes) -> bytes:
    at = rng.randrange(5, len(code))
    return code[:at] + (bytes([rng.choice(code)]) + code[at + 1 :] if rng.random() < 0.8 else b"")


class _StackProgram:
    def __init__(self, rng: random.Random, dialect: str, phrases: Phrases) -> None:
        self.rng, self.dialect, self.phrases = rng, dialect, phrases
        self.lines = ["local a", "local b"] if dialect == "lovem" else []
        self.labels = (f"l{n}" for n in count())
        self.functions = rng.randint(1, 3)
        self.function: int | None = None  # the one being written
        self.wildness = rng.choice((0, 0.03, 0.1, 0.2))

    def say(self, phrase: str, *operands: object) -> None:
        self.lines += phrase.format(*operands).split("|")

    def text(self) -> str:
        for variable in range(VARIABLES):
            self.say(self.phrases.push, self.rng.randint(1, 9))
            self.say(self.phrases.store, variable)
        self.loop(0)
        self.block(0)
        self.say(self.phrases.halt)
        for function in range(self.functions):
            self.function = function
            self.say(self.phrases.label, f"f{function}")
            self.say(self.phrases.enter)
            self.block(2)
            self.expression(2)
            self.say(self.phrases.leave)
        return "\n".join(self.lines) + "\n"

    def block(self, depth: int) -> None:
        rng, phrases = self.rng, self.phrases
        for _ in range(rng.randint(1, 4)):
            choice = rng.random()
            if rng.random() < self.wildness:
                self.say(rng.choice(phrases.oddities))
            elif choice < 0.2 and depth < 3:
                self.loop(depth)
            elif choice < 0.35 and depth < 4:
                skip = next(self.labels)
                self.say(phrases.unless_positive, rng.randrange(VARIABLES + 1), skip)
                self.block(depth + 1)
                self.say(phrases.label, skip)
            elif choice < 0.55 and phrases.call:
                self.call()
            else:
                self.expression(2)
                self.consume()

    def consume(self) -> None:
        """Store or show the top cell, or leave it to pile up."""
        choice = self.rng.random()
        if choice < 0.7:
            self.say(self.phrases.store, self.rng.randrange(VARIABLES))
        elif choice < 0.85 or (self.dialect == "lovem" and self.function is not None):
            self.say(self.phrases.show)

    def less_one(self, variable: int) -> None:
        self.say(self.phrases.load, variable)
        self.say(self.phrases.push, 1)
        self.say(self.phrases.subtract)

    def loop(self, depth: int) -> None:
        phrases, counter = self.phrases, VARIABLES + depth
        top, middle, end = (next(self.labels) for _ in range(3))
        self.say(phrases.push, self.rng.randint(1, 40 if depth == 0 else 6))
        self.say(phrases.store, counter)
        if self.rng.random() < 0.3:
            self.say(phrases.unless_positive, self.rng.randrange(VARIABLES + 1), middle)
        self.say(phrases.label, top)
        self.say(phrases.unless_positive, counter, end)
        self.block(depth + 1)
        self.say(phrases.label, middle)
        self.less_one(counter)
        self.say(phrases.store, counter)
        self.say(phrases.jump, top)
        self.say(phrases.label, end)

    def call(self) -> None:
        """Any function may call any other: the argument is the depth that is left."""
        skip = next(self.labels)
        if self.function is None:
            self.say(self.phrases.push, self.rng.randint(0, 4))
        else:
            self.say(self.phrases.unless_positive, ARGUMENT, skip)
            self.less_one(ARGUMENT)
        self.say(self.phrases.call, f"f{self.rng.randrange(self.functions)}")
        self.consume()
        self.say(self.phrases.label, skip)

    def expression(self, depth: int) -> None:
        rng, phrases = self.rng, self.phrases
        if depth and rng.random() < 0.6:
            self.expression(depth - 1)
            self.expression(depth - 1)
            self.say(rng.choice(phrases.risky if rng.random() < 0.15 else phrases.safe))
        elif rng.random() < 0.6:
            self.say(phrases.load, rng.randrange(VARIABLES + 2))
        else:
            value = rng.choice(EDGES) if rng.random() < 0.4 else rng.randint(1, 20)
            self.say(phrases.push, value % 256 if self.dialect == "lovem" else value)


def _register_program(rng: random.Random) -> str:
    """D counts the turns of one loop, whose body branches forward, and now and then anywhere."""
    size = rng.randint(3, 16)
    lines = [f"MOV D {rng.randint(1, 80)}", f"JMP {rng.randint(2, size)}"]
    while len(lines) < size:
        register, value = rng.choice("ABC"), rng.choice([*"ABCD", rng.choice(EDGES), rng.randint(0, 9)])
        target = rng.randint(len(lines) + 1, size) if rng.random() < 0.7 else rng.randint(-size, size + 6)
        operations = [f"{name} {register} {value}" for name in ("MOV", "ADD", "SUB", "MUL", "CMP")]
        lines.append(rng.choice([*operations, f"JZ {target}", f"JZ {target}", f"PRINT {register}"]))
    return "\n".join([*lines, "SUB D 1", f"JZ {size + 3}", "JMP 2", "PRINT A", "PRINT B", "PRINT C"])
