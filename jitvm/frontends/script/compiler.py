"""Statements and whole files to register bytecode."""

from __future__ import annotations

from typing import NamedTuple

from interp.errors import LoadError, Location
from jitvm.frontends.script.allocator import ExpressionCompiler, Jumps
from jitvm.frontends.script.bytecode import Prototype
from jitvm.frontends.script.parser import Parser
from jitvm.frontends.script.scanner import Token
from jitvm.frontends.script.tree import FunctionTree, Node, Symbol


class CompiledFile(NamedTuple):
    body: Prototype
    globals: dict[str, Symbol]
    methods: list[Node]


class Loop(NamedTuple):
    body_base: int  # the first register of the body's own variables
    breaks: Jumps
    continues: Jumps


def compile_file(text: str, name: str) -> CompiledFile:
    """Raises LoadError for a syntax error."""
    parser = Parser(text, name)
    tree = parser.file()
    try:
        return CompiledFile(Compiler(tree).function(), parser.globals, parser.methods)
    except RecursionError:
        raise LoadError("syntax error: nested too deeply", Location(name, 1)) from None


class Compiler(ExpressionCompiler):
    def __init__(self, tree: FunctionTree) -> None:
        super().__init__(tree)
        self.loops: list[Loop] = []

    def nested(self, tree: FunctionTree) -> Prototype:
        return Compiler(tree).function()

    def function(self) -> Prototype:
        tree, itself = self.tree, self.tree.itself
        self.claim(0)
        # `this` stays the receiver even if the receiver's name is assigned to.
        renamed = itself and itself.assigned and tree.kind == "method"
        if itself and not renamed:
            self.start(itself, 0, tree.token)
        for parameter in tree.parameters:
            self.start(parameter, self.claim(self.top), tree.token)
        if itself and renamed:
            self.start(itself, self.into(self.top, 0, tree.token), tree.token)
        for node in tree.body:
            self.statement(node)
        if not tree.body or tree.body[-1].kind != "return":
            self.statement(Node("return", tree.last_token))
        return self.prototype

    def start(self, symbol: Symbol, register: int, token: Token) -> None:
        """The temporary `register` becomes a local."""
        if len(self.code) in self.prototype.live:
            self.emit("MOVE", token, register, register)  # so that no jump lands where a scope starts
        symbol.index, self.locals[register] = register, symbol
        self.prototype.starts.setdefault(len(self.code), []).append(symbol)

    def close_from(self, base: int, token: Token) -> None:
        if any(local.captured for register, local in self.locals.items() if register >= base):
            self.emit("CLOSE_UPVAL", token, base)

    def end_scope(self, base: int, token: Token) -> None:
        self.close_from(base, token)
        for register in [register for register in self.locals if register >= base]:
            self.prototype.ends.setdefault(len(self.code), []).append(self.locals.pop(register))
        self.top = base

    def define(self, symbol: Symbol, value: Node, token: Token) -> None:
        base = self.top
        if symbol.owner:
            self.start(symbol, self.push(value), token)
        else:
            self.write(symbol, self.expression(value), token)
            self.top = base

    def statement(self, node: Node) -> None:
        base, token, parts = self.top, node.token, node.parts
        match node.kind:
            case "define":
                return self.define(parts[0], parts[1], token)
            case "class":
                return self.class_(node)
            case "evaluate" if parts[0].kind in ("assign", "update"):
                self.assignment(parts[0], wanted=False)
            case "evaluate":
                self.expression(parts[0])
            case "print" | "defer":
                self.emit(node.kind.upper(), token, self.expression(parts[0]))
            case "shell":
                self.emit("SYSTEM", token, base, self.push(parts[1]), note=parts[0])
            case "method":
                owner, closure = self.expression(parts[0]), self.expression(parts[1])
                self.emit("METHOD", token, owner, self.name(node.value, token), closure)
            case "return" if self.tree.is_initialiser:
                self.emit("RETURN", token, 0, 2)
            case "return":
                self.emit("RETURN", token, self.expression(parts[0] if parts else Node("constant", token)), 2)
            case "break" | "continue":
                loop = self.loops[-1]
                self.close_from(loop.body_base, token)
                (loop.breaks if node.kind == "break" else loop.continues).extend(self.jump(token))
            case "block":
                for part in parts:
                    self.statement(part)
                self.end_scope(base, token)
            case "if":
                self.if_(node)
            case "loop":
                self.loop(node)
            case "foreach":
                self.foreach(node)
            case "switch":
                self.switch(node)
        self.top = base
        return None

    def if_(self, node: Node) -> None:
        done = []
        for test, body in zip(node.parts[::2], node.parts[1::2], strict=False):
            otherwise = self.branch(test, False)
            self.statement(body)
            if body is not node.parts[-1]:
                done += self.jump(body.token)
            self.land(otherwise)
        if len(node.parts) % 2:
            self.statement(node.parts[-1])
        self.land(done)

    def loop(self, node: Node) -> None:
        base, (start, test, body, step) = self.top, node.parts
        if start:
            self.statement(start)
        head = self.here()
        self.repeat(head, self.branch(test, False) if test else [], body, step, node.token)
        self.end_scope(base, node.token)

    def foreach(self, node: Node) -> None:
        symbol, subject, body = node.parts
        base = self.push(subject)
        self.emit("LOADNULL", node.token, base + 1, 1, note=True)
        self.start(symbol, self.claim(base + 2), node.token)
        self.repeat(self.here(), self.jump(node.token, "FOREACH", base), body, None, node.token)
        self.end_scope(base, node.token)

    def repeat(self, head: int, exits: Jumps, body: Node, step: Node | None, token: Token) -> None:
        self.loops.append(Loop(self.top, exits, []))
        self.statement(body)
        self.land(self.loops.pop().continues)
        if step:
            self.statement(step)
        self.land(self.jump(token), head)
        self.land(exits)

    def switch(self, node: Node) -> None:
        subject, arms, default = node.parts
        register, done = self.push(subject), []
        for values, body in arms:
            matched = []
            for value in values:
                last = value is values[-1]
                self.emit("EQ", value.token, int(not last), register, self.expression(value))
                self.claim(register)
                matched += self.jump(value.token)
            otherwise = [matched.pop()]
            self.land(matched)
            self.statement(body)
            done += self.jump(body.token)
            self.land(otherwise)
        if default:
            self.statement(default)
        self.top = register
        self.land(done)

    def class_(self, node: Node) -> None:
        base, token = self.top, node.token
        symbol, *defaults = node.parts
        shape = node.value
        made = self.claim(base + bool(symbol.owner))
        self.emit("CLASS", token, made, self.constant(symbol.name.encode()), note=shape)
        if symbol.owner:
            self.start(symbol, self.emit("MOVE", token, base, made), token)
        else:
            self.write(symbol, made, token)
        for name, default in zip(shape.tokens, defaults, strict=True):
            value = self.expression(default)
            self.emit("FIELD", name, made, self.name(name.value, name), value, note=shape)
            self.claim(made)
        self.top = made
