"""The Pratt parser for expressions, and the resolving of names. `parser.py` adds the statements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NoReturn

from interp.errors import LoadError, Location
from jitvm.frontends.script.scanner import Token, scan, shown
from jitvm.frontends.script.tree import FunctionTree, Node, Symbol

MAX_NESTING = 200
MAX_ARGUMENTS = 255

ASSIGNMENT, CONDITIONAL, PREFIX, POSTFIX = 1, 2, 10, 11
LEVELS = {
    sign: level
    for level, signs in enumerate(
        [
            "",
            "= += -= *= /= %=",
            "?",
            "or",
            "and",
            "|>",
            "== !=",
            "< <= > >=",
            "+ -",
            "* / %",
            "",
            "( [ . ++ --",
        ]
    )
    for sign in signs.split()
}
LITERALS = {"null": None, "true": True, "false": False}
TARGETS = ("variable", "index", "property")
DESCRIPTIONS = {
    "END": "the end of the file",
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a string",
    "FRAGMENT": "a string with ${...}",
    "RESUME": "'}'",
    "SHELL": "a shell command",
}


def constant(token: Token, value: float | bytes | bool | None) -> Node:
    return Node("constant", token, value=value)


class ExpressionParser(ABC):
    def __init__(self, text: str, name: str) -> None:
        self.text = text
        self.name = name
        self.tokens = scan(text)
        self.position = 0
        self.token = self.tokens[0]
        self.nesting = 0
        self.function = FunctionTree("file", "<script>", self.token, None, 0)
        self.globals: dict[str, Symbol] = {}
        self.era = 0
        self.calling: set[FunctionTree] = set()  # the functions that make a call; the file, in this era

    @abstractmethod
    def closure(self, kind: str, name: str, token: Token, itself: str | None = None) -> Node:
        """Parse a function from its parameters on."""

    def fail(self, problem: str, token: Token | None = None) -> NoReturn:
        token = token or self.token
        line = shown(self.text).split("\n")[token.line - 1]
        problem = token.value if token.kind == "ERROR" else problem
        raise LoadError(f"syntax error: {problem}", Location(self.name, token.line, token.column, line))

    def expected(self, what: str) -> NoReturn:
        kind, value, _, _ = self.token
        found = f"'{value}'" if kind == "NAME" else DESCRIPTIONS.get(kind, f"'{kind}'")
        self.fail(f"expected {what}, found {found}")

    def advance(self) -> Token:
        token = self.token
        self.position += 1
        self.token = self.tokens[self.position]
        return token

    def ahead(self, distance: int) -> str:
        return self.tokens[min(self.position + distance, len(self.tokens) - 1)].kind

    def accept(self, kind: str) -> bool:
        return self.token.kind == kind and bool(self.advance())

    def expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            self.expected(DESCRIPTIONS.get(kind, f"'{kind}'"))
        return self.advance()

    def descend(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"nested more than {MAX_NESTING} deep")

    def global_named(self, name: str) -> Symbol:
        if name not in self.globals:
            self.globals[name] = Symbol(name, None)
            self.globals[name].index = len(self.globals) - 1
        return self.globals[name]

    def resolve(self, token: Token) -> Symbol:
        function: FunctionTree | None = self.function
        while function:
            for scope in reversed(function.scopes):
                if symbol := scope.get(token.value):
                    if not symbol.declared:
                        self.fail(f"'{symbol.name}' is named in its own initializer", token)
                    symbol.captured |= function is not self.function
                    return symbol
            function = function.outer
        return self.global_named(token.value)

    def variable(self, token: Token) -> Node:
        # A file's declarations run in the order of the text, so a global declared above is surely set.
        symbol = self.resolve(token)
        return Node("variable", token, symbol, value=symbol.declared)

    def expression(self, level: int = ASSIGNMENT) -> Node:
        self.descend()
        node = self.prefix()
        while (found := LEVELS.get(self.token.kind, 0)) >= level:
            token = self.advance()
            if found == POSTFIX:
                node = self.postfix(node, token)
            elif found == ASSIGNMENT:
                self.require_target(node, token)
                node = self.assignment(node, token, self.expression())
            elif found == CONDITIONAL:
                node = self.conditional(node, token)
            else:
                if token.kind == "|>":
                    self.calling.add(self.function)
                node = Node(token.kind, token, node, self.expression(found + 1))
        self.nesting -= 1
        return node

    def prefix(self) -> Node:
        token = self.token
        if token.kind in ("END", "ERROR"):
            self.expected("an expression")
        self.advance()
        match token.kind:
            case "NAME":
                return self.variable(token)
            case "NUMBER" | "STRING":
                return constant(token, token.value)
            case "null" | "true" | "false":
                return constant(token, LITERALS[token.kind])
            case "FRAGMENT":
                return self.interpolation(token)
            case "(":
                inner = self.expression()
                self.expect(")")
                return inner
            case "[":
                return self.list_literal(token)
            case "{":
                return self.map_literal(token)
            case "!":
                return Node("!", token, self.expression(PREFIX))
            case "-":
                operand = self.expression(PREFIX)
                if operand.kind == "constant" and type(operand.value) is float:
                    return constant(token, -operand.value)
                return Node("negate", token, operand)
            case "++" | "--":
                return self.step(self.expression(PREFIX), token, postfix=False)
            case "func":
                return self.closure("function", "func", token)
            case "import":
                self.calling.add(self.function)
                return Node("import", token, value=self.expect("STRING").value)
            case "this":
                if self.function.kind != "method":
                    self.fail("'this' is allowed only directly in a method", token)
                return Node("this", token)
        self.token = token
        self.expected("an expression")

    def postfix(self, node: Node, token: Token) -> Node:
        match token.kind:
            case ".":
                return Node("property", token, node, value=self.expect("NAME").value)
            case "[":
                return self.subscript(node, token)
            case "(":
                self.calling.add(self.function)
                arguments: list[Node] = []
                while not self.accept(")"):
                    if arguments and not self.accept(","):
                        self.expected("',' or ')'")
                    if len(arguments) == MAX_ARGUMENTS:
                        self.fail(f"more than {MAX_ARGUMENTS} arguments")
                    arguments.append(self.expression())
                if node.kind == "property":
                    return Node("invoke", token, node.parts[0], *arguments, value=node)
                return Node("call", token, node, *arguments)
        return self.step(node, token, postfix=True)

    def subscript(self, node: Node, token: Token) -> Node:
        omitted = constant(token, None)
        bounds = [omitted if self.token.kind == ":" else self.expression()]
        if self.accept("]"):
            return Node("index", token, node, bounds[0])
        while len(bounds) < 3 and self.accept(":"):
            bounds.append(omitted if self.token.kind in (":", "]") else self.expression())
        self.expect("]")
        return Node("slice", token, node, *(*bounds, omitted)[:3])

    def conditional(self, test: Node, token: Token) -> Node:
        """A chain of them is one node: test, value, test, value, ..., the last value."""
        parts = [test]
        while True:
            parts.append(self.expression())
            self.expect(":")
            last = self.expression(CONDITIONAL + 1)
            if LEVELS.get(self.token.kind) == ASSIGNMENT:
                self.require_target(last, self.token)
                last = self.assignment(last, self.advance(), self.expression())
            parts.append(last)
            if not self.accept("?"):
                break
        return Node("?", token, *parts)

    def require_target(self, node: Node, token: Token) -> None:
        if node.kind not in TARGETS:
            self.fail(f"'{token.kind}' needs a variable, an element or a field to assign to", token)

    def assignment(self, target: Node, token: Token, value: Node, postfix: bool = False) -> Node:
        if target.kind == "variable":
            target.parts[0].assigned = True
        return Node("assign" if token.kind == "=" else "update", token, target, value, value=postfix)

    def step(self, target: Node, token: Token, postfix: bool) -> Node:
        self.require_target(target, token)
        return self.assignment(target, token, constant(token, 1.0), postfix)

    def interpolation(self, token: Token) -> Node:
        pieces = []
        while True:
            if token.value:
                pieces.append(constant(token, token.value))
            if token.kind == "STRING":
                break
            pieces.append(Node("text", token, self.expression()))
            self.expect("RESUME")
            token = self.advance() if self.token.kind != "ERROR" else self.expect("STRING")
        node = pieces[0]
        for piece in pieces[1:]:
            node = Node("+", piece.token, node, piece)
        return node

    def list_literal(self, token: Token) -> Node:
        items: list[Node] = []
        while not self.accept("]"):
            if len(items) == 1 and self.accept(";"):
                count = self.expression()
                self.expect("]")
                return Node("fill", token, items[0], count)
            if items and not self.accept(","):
                self.expected("',' or ']'")
            items.append(self.expression())
        return Node("list", token, *items)

    def map_literal(self, token: Token) -> Node:
        parts: list[Node] = []
        while not self.accept("}"):
            if parts and not self.accept(","):
                self.expected("',' or '}'")
            parts.append(self.expression())
            self.expect(":")
            parts.append(self.expression())
        return Node("map", token, *parts)
