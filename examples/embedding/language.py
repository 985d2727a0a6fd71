"""A small language with functions and loops: its parser, a tree-walker, and a compiler to jitvm.

Numbers are integers. The compiled ones have 64 bits and wrap around; the tree-walker's are Python's.
"""

import operator
import re
import sys
import time
from collections.abc import Callable

import jitvm
from jitvm.builder import Value, Variable

SOURCE = """
fn steps(n) {
    count = 0;
    while n != 1 {
        if n % 2 == 0 { n = n / 2; } else { n = 3 * n + 1; }
        count = count + 1;
    }
    return count;
}

fn longest(limit) {
    best = 0;
    while limit > 0 {
        length = steps(limit);
        if length > best { best = length; }
        limit = limit - 1;
    }
    return best;
}
"""

# Loosest first. The Builder's values have Python's operators, so both back ends use this table.
LEVELS = [
    {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.floordiv, "%": operator.mod},
]


class Parser:
    """Makes a tree of tuples. A statement comes with its line."""

    def __init__(self, source: str) -> None:
        lines = list(enumerate(source.split("\n"), 1))
        tokens = [(token, n) for n, line in lines for token in re.findall(r"\w+|[=!]=|\S", line)]
        self.tokens = [("<end>", len(lines)), *reversed(tokens)]

    def accept(self, token: str) -> bool:
        return self.tokens[-1][0] == token and bool(self.tokens.pop())

    def expect(self, pattern: str, what: str = "") -> str:
        token, line = self.tokens.pop()
        if not re.fullmatch(pattern if what else re.escape(pattern), token):
            raise SyntaxError(f"line {line}: expected {what or pattern}, found {token}")
        return token

    def name(self) -> str:
        return self.expect(r"[^\W\d]\w*", "a name")

    def program(self) -> dict:
        functions = {}
        while not self.accept("<end>"):
            self.expect("fn")
            name = self.name()
            self.expect("(")
            functions[name] = self.list_of(self.name), self.block()
        return functions

    def list_of(self, item: Callable) -> list:
        items = []
        while not self.accept(")"):
            if items:
                self.expect(",")
            items.append(item())
        return items

    def block(self) -> list:
        self.expect("{")
        statements = []
        while not self.accept("}"):
            statements.append((self.tokens[-1][1], self.statement()))
        return statements

    def statement(self) -> tuple:
        if self.accept("while"):
            return "while", self.expression(), self.block()
        if self.accept("if"):
            return "if", self.expression(), self.block(), self.block() if self.accept("else") else []
        if self.accept("return"):
            node = "return", self.expression()
        else:
            node = "assign", self.name(), self.expect("=") and self.expression()
        self.expect(";")
        return node

    def expression(self, level: int = 0) -> tuple:
        if level == len(LEVELS):
            return self.operand()
        node = self.expression(level + 1)
        while self.tokens[-1][0] in LEVELS[level]:
            node = "binary", LEVELS[level][self.tokens.pop()[0]], node, self.expression(level + 1)
        return node

    def operand(self) -> tuple:
        if self.accept("("):
            node = self.expression()
            self.expect(")")
            return node
        if self.tokens[-1][0].isdecimal():
            return "number", int(self.tokens.pop()[0])
        name = self.name()
        return ("call", name, self.list_of(self.expression)) if self.accept("(") else ("variable", name)


def walk(functions: dict, name: str, *arguments: int) -> int:
    """The slow way: call a function by walking its tree."""
    parameters, body = functions[name]
    variables = dict(zip(parameters, arguments, strict=True))

    def value(node: tuple) -> int:
        match node:
            case "number", number:
                return number
            case "variable", name:
                return variables.get(name, 0)
            case "binary", apply, left, right:
                return int(apply(value(left), value(right)))
            case "call", name, arguments:
                return walk(functions, name, *map(value, arguments))

    def run(block: list) -> int | None:
        result = None
        for _, statement in block:
            match statement:
                case "assign", name, node:
                    variables[name] = value(node)
                case "if", condition, then, otherwise:
                    result = run(then if value(condition) else otherwise)
                case "while", condition, body:
                    while result is None and value(condition):
                        result = run(body)
                case "return", node:
                    result = value(node)
            if result is not None:
                return result
        return None

    return run(body) or 0


def build(functions: dict, source: str) -> jitvm.Program:
    """The fast way: the same walk, made once, with the Builder's values in place of numbers."""
    b = jitvm.Builder("example.small", source)
    declared = {
        name: b.function(name, dict.fromkeys(parameters, "i64"), "i64", export=True)
        for name, (parameters, _) in functions.items()
    }

    def variable(name: str) -> Variable:
        if name not in variables:
            variables[name] = b.variable(name)
        return variables[name]

    def value(node: tuple) -> Value:
        match node:
            case "number", number:
                return b.constant(number)
            case "variable", name:
                return variable(name)
            case "binary", apply, left, right:
                return apply(value(left), value(right)).to("i64")
            case "call", name, arguments:
                return declared[name](*map(value, arguments))

    def emit(block: list) -> None:
        for line, statement in block:
            b.at(line)
            match statement:
                case "assign", name, node:
                    variable(name).set(value(node))
                case "if", condition, then, otherwise:
                    with b.if_(value(condition)):
                        emit(then)
                    with b.else_():
                        emit(otherwise)
                case "while", condition, body:
                    with b.while_(lambda condition=condition: value(condition)):
                        emit(body)
                case "return", node:
                    b.return_(value(node))

    for name, (parameters, body) in functions.items():
        with declared[name] as arguments:
            variables = dict(zip(parameters, arguments, strict=True))
            emit(body)
            b.return_(0)
    return b.build(dialect="small")


def main(limit: int = 5000) -> None:
    functions = Parser(SOURCE).program()
    vm = jitvm.VM(build(functions, SOURCE))
    for label, call in [
        ("tree-walker", lambda: walk(functions, "longest", limit)),
        ("jitvm, compiling", lambda: vm.call("longest", limit)),
        ("jitvm, compiled", lambda: vm.call("longest", limit)),
    ]:
        started = time.perf_counter()
        print(f"{label:<18}{call()} steps in {1000 * (time.perf_counter() - started):,.1f} ms")
    print(f"{vm.stats.native_instructions:,} of {vm.stats.instructions:,} instructions ran natively")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
