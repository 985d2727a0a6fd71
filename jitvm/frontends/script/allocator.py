"""Expressions to register bytecode. `compiler.py` adds the statements.

Registers are a stack: the locals lowest, then the temporaries of the expression being computed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from jitvm.frontends.script.bytecode import Instruction, Prototype
from jitvm.frontends.script.scanner import Token
from jitvm.frontends.script.tree import FunctionTree, Node, Symbol

ARITHMETIC = {
    "+": "ADD",
    "-": "SUB",
    "*": "MUL",
    "/": "DIV",
    "%": "MOD",
    "index": "GET_INDEX",
    "fill": "FILL_LIST",
}
UNARY = {"!": "NOT", "negate": "NEG", "text": "TO_STRING"}
# The test, and the outcome of it that makes the comparison true.
COMPARISONS = {
    "==": ("EQ", 1),
    "!=": ("EQ", 0),
    "<": ("LT", 1),
    ">=": ("LT", 0),
    "<=": ("LE", 1),
    ">": ("LE", 0),
}
# These start by evaluating their first part. A chain of them may be any length, so it is not recursed into.
CHAINED = {*ARITHMETIC, *UNARY, *COMPARISONS, "and", "or", "|>", "call", "invoke", "property", "slice"}
# These only put a result in R[A], so it can go straight to a local instead.
RETARGETABLE = {
    *ARITHMETIC.values(),
    *UNARY.values(),
    "MOVE",
    "LOADK",
    "GET_GLOBAL",
    "GET_UPVAL",
    "GET_PROPERTY",
}
LIST_BATCH = 32

Jumps = list[int]  # instructions that wait to learn where they jump to


class ExpressionCompiler(ABC):
    def __init__(self, tree: FunctionTree) -> None:
        self.tree = tree
        self.prototype = Prototype(tree)
        self.code = self.prototype.code
        self.top = 0  # the first free register
        self.locals: dict[int, Symbol] = {}
        self.constant_numbers: dict[Any, int] = {}

    @abstractmethod
    def nested(self, tree: FunctionTree) -> Prototype:
        """Compile a function inside this one."""

    def emit(self, op: str, token: Token, a: int = 0, b: int = 0, c: int = 0, note: Any = None) -> int:
        self.code.append(Instruction(op, a, b, c, token.line, token.column, note))
        return a

    def claim(self, register: int) -> int:
        """Make this the last register in use."""
        self.top = register + 1
        self.prototype.registers = max(self.prototype.registers, self.top)
        return register

    def constant(self, value: Any) -> int:
        if value not in self.constant_numbers:
            self.constant_numbers[value] = len(self.prototype.constants)
            self.prototype.constants.append(value)
        return self.constant_numbers[value]

    def name(self, name: str, token: Token) -> int:
        return self.emit("LOADK", token, self.claim(self.top), self.constant(name.encode()), note=name)

    def upvalue(self, symbol: Symbol) -> int:
        if symbol not in self.prototype.upvalues:
            self.prototype.upvalues.append(symbol)
        return self.prototype.upvalues.index(symbol)

    def jump(self, token: Token, op: str = "JMP", register: int = 0) -> Jumps:
        self.emit(op, token, register)
        return [len(self.code) - 1]

    def here(self) -> int:
        """The next instruction, as a place to jump to."""
        live, pc = self.prototype.live, len(self.code)
        live[pc] = max(live.get(pc, 0), self.top)
        return pc

    def land(self, jumps: Jumps, target: int | None = None) -> None:
        for pc in jumps:
            self.code[pc] = self.code[pc]._replace(b=(self.here() if target is None else target) - pc - 1)

    def merge(self, jumps: Jumps, register: int) -> None:
        """Land jumps that each bring a value in `register`."""
        self.land(jumps)
        self.prototype.merged.setdefault(len(self.code), set()).add(register)

    def into(self, target: int, register: int, token: Token) -> int:
        """Have a value in the temporary `target`, and free those above it."""
        if register != target:
            self.emit("MOVE", token, target, register)
        return self.claim(target)

    def push(self, node: Node) -> int:
        """Evaluate into the first free register."""
        return self.into(self.top, self.expression(node), node.token)

    def steady(self, register: int, token: Token, *later: Node) -> int:
        """An operand keeps the value it had, so a local that later operands could assign is copied."""
        local = self.locals.get(register)
        if local and local.assigned and any(node.acts for node in later):
            return self.into(self.top, register, token)
        return register

    def expression(self, node: Node) -> int:
        """Evaluate, and return the register that has the value: a local's own, or the first free one."""
        base, chain = self.top, []
        while node.kind in CHAINED:
            chain.append(node)
            node = node.parts[0]
        register = self.operand(node, base)
        for link in reversed(chain):
            register = self.claim(self.link(link, register, base))
        return register

    def operand(self, node: Node, base: int) -> int:
        token, value = node.token, node.value
        match node.kind:
            case "variable":
                return self.read(node)
            case "this":
                return 0
            case "assign" | "update":
                return self.assignment(node, wanted=True)
            case "constant" if value is None:
                self.emit("LOADNULL", token, base)
            case "constant" if isinstance(value, bool):
                self.emit("LOADBOOL", token, base, int(value))
            case "constant":
                self.emit("LOADK", token, base, self.constant(value))
            case "import":
                self.emit("IMPORT", token, base, self.constant(value))
            case "closure":
                child = self.nested(value)
                self.emit("CLOSURE", token, base, self.constant(child))
                for symbol in child.upvalues:
                    own = symbol.owner is self.tree
                    self.emit("CAPTURE", token, 0, int(own), symbol.index if own else self.upvalue(symbol))
            case "?":
                done = []
                for test, choice in zip(node.parts[::2], node.parts[1::2], strict=False):
                    otherwise = self.branch(test, False)
                    self.push(choice)
                    done += self.jump(token)
                    self.top = base
                    self.land(otherwise)
                self.push(node.parts[-1])
                self.merge(done, base)
            case "list":
                self.emit("BUILD_LIST", token, base, len(node.parts))
                for first in range(0, len(node.parts), LIST_BATCH):
                    self.claim(base)
                    for item in node.parts[first : first + LIST_BATCH]:
                        self.push(item)
                    self.emit("INIT_LIST", token, base, base + 1, self.top - base - 1, note=first)
            case "map":
                keys = [_literal(key) for key in node.parts[::2]]
                self.emit("BUILD_MAP", token, base, note=() if None in keys else tuple(dict.fromkeys(keys)))
                for key, item in zip(node.parts[::2], node.parts[1::2], strict=True):
                    self.claim(base)
                    place = self.steady(self.expression(key), token, item)
                    self.emit("SET_INDEX", key.token, base, place, self.expression(item), note=_literal(key))
        return self.claim(base)

    def link(self, node: Node, left: int, base: int) -> int:
        """Finish a node whose first part is in `left`. The result goes to `base`."""
        kind, token, rest = node.kind, node.token, node.parts[1:]
        if kind in UNARY:
            return self.emit(UNARY[kind], token, base, left)
        if kind == "property":
            return self.emit("GET_PROPERTY", token, base, left, self.name(node.value, token))
        if kind in ("and", "or"):
            decided = self.jump(token, _jump_if(kind == "or"), self.into(base, left, token))
            self.top = base
            self.push(rest[0])
            self.merge(decided, base)
            return base
        if kind in ("call", "invoke"):
            name = node.value.value if kind == "invoke" else None
            if name:
                dot = node.value.token
                left = self.emit("GET_PROPERTY", dot, base, left, self.name(name, dot), note=True)
            self.into(base, left, token)
            for argument in rest:
                self.into(self.top, self.expression(argument), token)
            return self.emit("CALL", token, base, len(rest) + 1, 2, note=name)
        left = self.steady(left, token, *rest)
        if kind == "|>":
            callee = self.push(rest[0])
            self.into(callee + 1, left, token)
            return self.into(base, self.emit("CALL", token, callee, 2, 2), token)
        if kind == "slice":
            bounds = [self.push(bound) for bound in rest]
            return self.emit("SLICE", token, base, left, bounds[0])
        right = self.expression(rest[0])
        if kind in ARITHMETIC:
            key = _literal(rest[0]) if kind == "index" else None
            return self.emit(ARITHMETIC[kind], token, base, left, right, note=key)
        test, outcome = COMPARISONS[kind]
        self.emit(test, token, outcome, left, right)
        self.emit("LOADBOOL", token, base, 1, 1)
        return self.emit("LOADBOOL", token, base, 0, 0)

    def branch(self, node: Node, when: bool) -> Jumps:
        """Jump if the truth of a condition is `when`, and otherwise go on."""
        base, token = self.top, node.token
        if node.kind == "!":
            return self.branch(node.parts[0], not when)
        if node.kind == "constant":
            return self.jump(token) if (node.value == b"" or bool(node.value)) == when else []
        if node.kind in ("and", "or"):
            kind, terms = node.kind, []
            while node.kind == kind:
                node, term = node.parts
                terms.append(term)
            early = []
            for term in (node, *terms[:0:-1]):
                early += self.branch(term, kind == "or")
            last = self.branch(terms[0], when)
            if when == (kind == "or"):
                return early + last
            self.land(early)
            return last
        if node.kind in COMPARISONS:
            left = self.steady(self.expression(node.parts[0]), token, node.parts[1])
            test, outcome = COMPARISONS[node.kind]
            self.emit(test, token, outcome if when else 1 - outcome, left, self.expression(node.parts[1]))
            jumps = self.jump(token)
        else:
            jumps = self.jump(token, _jump_if(when), self.expression(node))
        self.top = base
        return jumps

    def read(self, node: Node) -> int:
        symbol: Symbol = node.parts[0]
        if symbol.owner is self.tree:
            return symbol.index
        if symbol.owner:
            return self.emit("GET_UPVAL", node.token, self.claim(self.top), self.upvalue(symbol))
        return self.emit("GET_GLOBAL", node.token, self.claim(self.top), symbol.index, note=node.value)

    def write(self, symbol: Symbol, register: int, token: Token) -> int:
        """Assign to a variable, and return a register that has the value."""
        if symbol.owner is None:
            return self.emit("SET_GLOBAL", token, register, symbol.index)
        if symbol.owner is not self.tree:
            return self.emit("SET_UPVAL", token, register, self.upvalue(symbol))
        last = self.code[-1] if self.code and len(self.code) not in self.prototype.live else None
        if (
            last
            and last.op in RETARGETABLE
            and last.a == register
            and register
            and register not in self.locals
        ):
            self.code[-1] = last._replace(a=symbol.index)
            return symbol.index
        return self.emit("MOVE", token, symbol.index, register)

    def assignment(self, node: Node, wanted: bool) -> int:
        base, token = self.top, node.token
        target, value = node.parts
        place = []  # the container, and the key
        if target.kind != "variable":
            for index, part in enumerate(target.parts, 1):
                place.append(self.steady(self.expression(part), token, *target.parts[index:], value))
        key = _literal(target.parts[1]) if target.kind == "index" else None
        old = None
        if node.kind == "update":
            if target.kind == "variable":
                old = self.steady(self.read(target), token, value)
            elif target.kind == "index":
                old = self.emit("GET_INDEX", target.token, self.claim(self.top), place[0], place[1], note=key)
            else:
                name = self.name(target.value, token)
                old = self.emit("GET_PROPERTY", target.token, name, place[0], name)
            if wanted and node.value and old < base:
                old = self.into(self.top, old, token)
            free = self.top
            result = self.emit(ARITHMETIC[token.kind[0]], token, free, old, self.expression(value))
            self.claim(free)
        else:
            result = self.expression(value)
        if target.kind == "variable":
            result = self.write(target.parts[0], result, token)
        elif target.kind == "index":
            self.emit("SET_INDEX", target.token, place[0], place[1], result, note=key)
        else:
            self.emit("SET_PROPERTY", target.token, place[0], self.name(target.value, token), result)
        if node.value and old is not None:
            result = old
        self.top = base
        return self.into(base, result, token) if wanted and result >= base else result


def _literal(node: Node) -> bytes | None:
    return node.value if node.kind == "constant" and isinstance(node.value, bytes) else None


def _jump_if(truth: bool) -> str:
    return "JMP_IF_TRUE" if truth else "JMP_IF_FALSE"
