"""Declarations and statements. Every syntax error is found here or in `expressions.py`."""

from __future__ import annotations

import posixpath

from jitvm.frontends.script.expressions import MAX_ARGUMENTS, ExpressionParser, constant
from jitvm.frontends.script.scanner import Token
from jitvm.frontends.script.tree import FunctionTree, Node, Shape, Symbol

MAX_LOCALS = 500


def module_name(spec: str) -> str:
    return posixpath.splitext(posixpath.basename(spec))[0]


class Parser(ExpressionParser):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(text, name)
        self.methods: list[Node] = []  # every method declaration, however deep

    def file(self) -> FunctionTree:
        tree = self.function
        try:
            while self.token.kind != "END":
                tree.body.append(node := self.declaration())
                self.era += tree in self.calling
                self.calling.clear()
                if node.kind in ("define", "class"):
                    node.parts[0].era = min(node.parts[0].era, self.era)
        except RecursionError:
            self.fail("nested too deeply")
        tree.last_token = self.tokens[max(0, self.position - 1)]
        return tree

    def declare(self, name: str, token: Token) -> Symbol:
        scopes = self.function.scopes
        if not scopes:
            symbol = self.global_named(name)
            symbol.assigned |= symbol.declared
            return symbol
        if name in scopes[-1]:
            self.fail(f"'{name}' is already declared in this scope", token)
        if sum(map(len, scopes)) > MAX_LOCALS:
            self.fail(f"more than {MAX_LOCALS} local variables", token)
        scopes[-1][name] = Symbol(name, self.function)
        return scopes[-1][name]

    def declare_next(self) -> Symbol:
        token = self.expect("NAME")
        return self.declare(token.value, token)

    def declaration(self) -> Node:
        token = self.token
        match token.kind:
            case "var":
                self.advance()
                node = self.initialised(self.declare_next(), token)
                self.expect(";")
                return node
            case "func" if self.ahead(1) == "NAME":
                self.advance()
                symbol = self.declare_next()
                return _definition(symbol, token, self.closure("function", symbol.name, token, symbol.name))
            case "import" if self.ahead(2) == ";":
                module = self.prefix()
                symbol = self.declare(module_name(module.value.decode(errors="replace")), token)
                self.advance()
                return _definition(symbol, token, module)
            case "class":
                return self.class_(self.advance())
            case "method":
                return self.method(self.advance())
        return self.statement()

    def initialised(self, symbol: Symbol, token: Token) -> Node:
        return _definition(symbol, token, self.expression() if self.accept("=") else constant(token, None))

    def class_(self, token: Token) -> Node:
        symbol = self.declare_next()
        _declared(symbol)
        self.expect("{")
        names, defaults = [], []
        while not self.accept("}"):
            names.append(self.expect("NAME"))
            defaults.append(self.expression() if self.accept("=") else constant(names[-1], None))
            self.expect(";")
        symbol.shape = Shape(symbol.name, names, defaults, self.era)
        return Node("class", token, symbol, *defaults, value=symbol.shape)

    def method(self, token: Token) -> Node:
        self.expect("(")
        receiver = self.expect("NAME").value
        owner = self.variable(self.expect("NAME"))
        self.expect(")")
        name = self.expect("NAME").value
        closure = self.closure("method", name, token, receiver)
        closure.value.title = f"{owner.token.value}.{name}"
        self.methods.append(Node("method", token, owner, closure, value=name))
        return self.methods[-1]

    def closure(self, kind: str, name: str, token: Token, itself: str | None = None) -> Node:
        tree = self.function = FunctionTree(kind, name, token, self.function, self.era)
        tree.scopes.append({})
        if itself:
            tree.itself = _declared(self.declare(itself, token))
        tree.scopes.append({})
        if kind == "defer":
            tree.body = [self.statement()]
        else:
            self.expect("(")
            while not self.accept(")"):
                if tree.parameters and not self.accept(","):
                    self.expected("',' or ')'")
                if len(tree.parameters) == MAX_ARGUMENTS:
                    self.fail(f"more than {MAX_ARGUMENTS} parameters")
                tree.parameters.append(_declared(self.declare_next()))
            self.descend()
            tree.body = self.block()
            self.nesting -= 1
        tree.last_token = self.tokens[self.position - 1]
        assert tree.outer
        self.function = tree.outer
        return Node("closure", token, value=tree)

    def block(self) -> list[Node]:
        self.expect("{")
        body = []
        while not self.accept("}"):
            if self.token.kind == "END":
                self.expected("'}'")
            body.append(self.declaration())
        return body

    def statement(self) -> Node:
        self.descend()
        token = self.token
        if token.kind == "{":
            self.function.scopes.append({})
            node = Node("block", token, *self.block())
            self.function.scopes.pop()
        elif token.kind in COMPOUND:
            node = COMPOUND[token.kind](self, self.advance())
        else:
            node = self.simple_statement(token)
            self.expect(";")
        self.nesting -= 1
        return node

    def simple_statement(self, token: Token) -> Node:
        if self.accept("print"):
            return Node("print", token, self.expression())
        if token.kind in ("break", "continue"):
            if not self.function.open_loops:
                self.fail(f"'{token.kind}' outside a loop")
            return Node(token.kind, self.advance())
        if not self.accept("return"):
            return Node("evaluate", token, self.expression())
        if self.function.kind == "file":
            self.fail("'return' outside a function", token)
        if self.token.kind == ";":
            return Node("return", token)
        if self.function.is_initialiser:
            self.fail("init cannot return a value", token)
        return Node("return", token, self.expression())

    def parenthesised(self) -> Node:
        self.expect("(")
        node = self.expression()
        self.expect(")")
        return node

    def if_(self, token: Token) -> Node:
        """A chain of `else if` is one node: test, statement, test, statement, ..., the last `else`."""
        parts = [self.parenthesised(), self.statement()]
        while self.accept("else"):
            if not self.accept("if"):
                parts.append(self.statement())
                break
            parts += [self.parenthesised(), self.statement()]
        return Node("if", token, *parts)

    def loop_body(self) -> Node:
        self.function.open_loops += 1
        body = self.statement()
        self.function.open_loops -= 1
        return body

    def while_(self, token: Token) -> Node:
        return Node("loop", token, None, self.parenthesised(), self.loop_body(), None)

    def for_(self, token: Token) -> Node:
        self.expect("(")
        self.function.scopes.append({})
        if self.token.kind == "var" and self.ahead(1) == "NAME" and self.ahead(2) == ":":
            _, name, _ = self.advance(), self.advance(), self.advance()
            subject = self.expression()
            self.expect(")")
            symbol = _declared(self.declare(name.value, name))
            symbol.assigned = True
            node = Node("foreach", token, symbol, subject, self.loop_body())
        else:
            start = None
            if self.accept("var"):
                start = self.initialised(self.declare_next(), token)
            elif self.token.kind != ";":
                start = Node("evaluate", token, self.expression())
            self.expect(";")
            test = None if self.token.kind == ";" else self.expression()
            self.expect(";")
            step = None if self.token.kind == ")" else Node("evaluate", self.token, self.expression())
            self.expect(")")
            node = Node("loop", token, start, test, self.loop_body(), step)
        self.function.scopes.pop()
        return node

    def switch(self, token: Token) -> Node:
        subject = self.parenthesised()
        self.expect("{")
        arms, default = [], None
        while not self.accept("}"):
            if self.token.kind == "default":
                if default:
                    self.fail("a switch has only one default")
                self.advance()
                self.expect("=>")
                default = self.statement()
                continue
            values = [self.expression()]
            while self.accept(","):
                values.append(self.expression())
            self.expect("=>")
            arms.append((values, self.statement()))
        return Node("switch", token, subject, arms, default)

    def defer(self, token: Token) -> Node:
        return Node("defer", token, self.closure("defer", "defer", token))

    def shell(self, token: Token) -> Node:
        status = self.global_named("_exit_code")
        status.assigned = True
        return Node("shell", token, status, constant(token, token.value))


COMPOUND = {
    "if": Parser.if_,
    "while": Parser.while_,
    "for": Parser.for_,
    "switch": Parser.switch,
    "defer": Parser.defer,
    "SHELL": Parser.shell,
}


def _definition(symbol: Symbol, token: Token, value: Node) -> Node:
    return Node("define", token, _declared(symbol), value)


def _declared(symbol: Symbol) -> Symbol:
    symbol.declared = True
    return symbol
