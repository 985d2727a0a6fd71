"""What a generated script means, worked out from its syntax tree in plain Python.

Both tiers run the same lowering, so comparing them cannot find a fault in it. This can.
"""

import math
import re
from types import SimpleNamespace

from jitvm.frontends.script.cells import number_text
from jitvm.frontends.script.parser import Parser


class Failure(Exception):
    pass


class Leave(Exception):
    """Its arguments are "break", "continue" or "return", and the result."""


class Thing(SimpleNamespace):
    __eq__, __hash__ = object.__eq__, object.__hash__


def need(kind, *values):
    if not all(isinstance(value, kind) for value in values):
        raise Failure


def truthy(value):
    return not (value is None or value is False or (type(value) is float and value == 0))


def equal(a, b):
    if type(a) is list and type(b) is list:
        return a is b or (len(a) == len(b) and all(map(equal, a, b)))
    return type(a) is type(b) and (a is b if type(a) is dict else a == b)


def form(value, printed=False, inner=False):
    match value:
        case None | bool():
            return {None: b"null", True: b"true", False: b"false"}[value]
        case float():
            return number_text(value).encode()
        case bytes():
            return b'"%s"' % value if inner and not printed else value
        case list():
            return b"[%s]" % b", ".join(form(item, printed, True) for item in value)
    return b"Unknown" if not printed else b"{map}" if type(value) is dict else value.shown.encode()


def binary(sign, a, b):
    if sign in ("==", "!="):
        return equal(a, b) == (sign == "==")
    if sign == "+" and bytes in (type(a), type(b)):
        return form(a) + form(b)
    need(float, a, b)
    if sign in "/%" and b == 0:
        raise Failure
    if sign in "/%":
        return a / b if sign == "/" else math.fmod(a, b) if math.isfinite(a) else math.nan
    return {"+": a + b, "-": a - b, "*": a * b, "<": a < b, "<=": a <= b, ">": not a <= b, ">=": not a < b}[
        sign
    ]


def builtin(target, name, arguments):
    match type(target).__name__, name, *arguments:
        case "list", "push", item:
            target.append(item)
            return float(len(target))
        case "list", "sort":
            target.sort()
            return target
        case "list", "join", separator:
            need(bytes, separator)
            return separator.join(map(form, target))
        case "dict", "has", key:
            return place_in(target, key) in target
        case "dict", "get", key, *default:
            return target.get(place_in(target, key), *default)
        case "dict", "remove", key:
            return target.pop(place_in(target, key), target) is not target
        case "dict", "keys":
            return [key for _, key in target]
        case "bytes", "byte", index:
            return float(target[place_in(target, index)])
        case ("list" | "dict", "size") | ("bytes", "len"):
            return float(len(target))
        case "bytes", "find", text:
            return float(target.find(text) if type(text) is bytes else -1)
        case "bytes", "sub", start:
            return target[int(start) :]
    return getattr(target, name.replace("trim", "strip"))(*arguments)


def type_name(value):
    if isinstance(value, Thing):
        return b"instance" if hasattr(value, "fields") else b"function"
    names = {bool: b"boolean", float: b"number", bytes: b"string", list: b"list", dict: b"map"}
    return names.get(type(value), b"null")


def on_numbers(function):
    def checked(*numbers):
        need(float, *numbers)
        return math.nan if any(map(math.isnan, numbers)) else float(function(*numbers))

    return checked


def read_number(text):
    return float(text) if re.fullmatch(rb"-?[0-9.]+(e[-+][0-9]+)?", text) else None


FUNCTIONS = {"type": type_name, "number": read_number, "char": lambda code: bytes([int(code)])}
MATH = {
    "floor": on_numbers(lambda x: x // 1 if math.isfinite(x) else x),
    "abs": on_numbers(abs),
    "max": on_numbers(max),
}
RECEIVERS = {"push": list, "size": list | dict, "sort": list, "join": list, "mix": Thing}
RECEIVERS |= dict.fromkeys(("has", "get", "remove", "keys"), dict)


def place_in(container, key):
    if type(container) is dict:
        if type(key) is float and not (key.is_integer() and abs(key) < 2**63):
            raise Failure
        return type(key), key
    need(list | bytes, container)
    if not -len(container) <= int(key) < len(container):
        raise Failure
    return int(key)


class Model:
    """Variables are one-item lists. A closure keeps a copy of the table that holds them."""

    def __init__(self):
        self.output = []
        self.globals = {}

    def call(self, callee, arguments, receiver=None):
        need(Thing, callee)
        if hasattr(callee, "methods"):
            made = Thing(fields=dict(callee.defaults), of=callee, shown=f"<instance of {callee.name}>")
            self.call(callee.methods["init"], arguments, made)
            return made
        if hasattr(callee, "method"):
            return self.call(callee.method, arguments, callee.receiver)
        tree = callee.tree
        scope = {**callee.scope, tree.itself: [receiver or callee], "this": receiver, "deferred": []}
        scope.update((symbol, [value]) for symbol, value in zip(tree.parameters, arguments, strict=True))
        result = None
        try:
            for node in tree.body:
                self.run(node, scope)
        except Leave as leave:
            result = leave.args[1]
        for closure in reversed(scope["deferred"]):
            self.call(closure, [])
        return result

    def place(self, node, scope):
        if node.kind == "variable":
            symbol = node.parts[0]
            return (scope[symbol], 0) if symbol.owner else (self.globals, symbol)
        target, *key = (self.value(part, scope) for part in node.parts)
        if node.kind == "index":
            return target, key[0]
        return target, node

    def resolved(self, holder, key, node):
        if node.kind == "property":
            need(Thing, holder)
            return holder.fields, node.value
        return holder, place_in(holder, key) if node.kind == "index" else key

    def read(self, holder, key, node):
        table, key = self.resolved(holder, key, node)
        if node.kind == "property" and key in holder.of.methods:
            return Thing(method=holder.of.methods[key], receiver=holder, shown=f"<bound method {key}>")
        if type(table) is dict and key not in table:
            raise Failure
        return table[key : key + 1 or None] if type(table) is bytes else table[key]

    def value(self, node, scope):
        kind, parts = node.kind, node.parts
        values = (self.value(part, scope) for part in parts)
        match kind:
            case "constant":
                return node.value
            case "this":
                return scope["this"]
            case "import":
                return MATH
            case "call" if parts[0].token.value in FUNCTIONS:
                return FUNCTIONS[parts[0].token.value](self.value(parts[1], scope))
            case "variable" | "index" | "property":
                return self.read(*self.place(node, scope), node)
            case "assign" | "update":
                place = self.place(parts[0], scope)
                old = self.read(*place, parts[0]) if kind == "update" else None
                new = self.value(parts[1], scope)
                new = binary(node.token.kind[0], old, new) if kind == "update" else new
                table, key = self.resolved(*place, parts[0])
                need(list | dict, table)
                table[key] = new
                return old if node.value else new
            case "closure":
                return Thing(tree=node.value, scope=dict(scope), shown=f"<fn {node.value.name}>")
            case "and" | "or":
                left = next(values)
                return left if truthy(left) == (kind == "or") else next(values)
            case "?":
                return self.value(parts[1 if truthy(next(values)) else 2], scope)
            case "invoke":
                target, name = next(values), node.value.value
                if isinstance(target, Thing):
                    return self.call(self.read(target, None, node.value), list(values))
                if target is MATH:
                    return MATH[name](*values)
                need(RECEIVERS.get(name, bytes), target)
                return builtin(target, name, list(values))
        match kind, *values:
            case "!", a:
                return not truthy(a)
            case "negate", a:
                return binary("*", a, -1.0)
            case "text", a:
                return form(a)
            case "list", *items:
                return items
            case "fill", item, count:
                return [item] * int(count)
            case "map", *items:
                return {(type(key), key): item for key, item in zip(items[::2], items[1::2], strict=True)}
            case "slice", whole, *bounds:
                need(list | bytes, whole)
                return whole[slice(*(bound and int(bound) for bound in bounds))]
            case "call", callee, *arguments:
                return self.call(callee, arguments)
            case "|>", argument, callee:
                return self.call(callee, [argument])
            case sign, a, b:
                return binary(sign, a, b)

    def turn(self, body, scope):
        """Returns whether the loop goes on."""
        try:
            self.run(body, scope)
        except Leave as leave:
            if leave.args[0] == "return":
                raise
            return leave.args[0] == "continue"
        return True

    def run(self, node, scope):
        def value(part):
            return self.value(part, scope)

        match node.kind, *node.parts:
            case "define", symbol, initial if symbol.owner:
                scope[symbol] = [value(initial)]
            case "define", symbol, initial:
                self.globals[symbol] = value(initial)
            case "class", symbol, *defaults:
                fields = {
                    name.value: value(part) for name, part in zip(node.value.tokens, defaults, strict=True)
                }
                self.globals[symbol] = Thing(name=symbol.name, defaults=fields, methods={})
            case "method", owner, closure:
                value(owner).methods[node.value] = value(closure)
            case "evaluate", part:
                value(part)
            case "print", part:
                self.output.append(form(value(part), printed=True) + b"\n")
            case "defer", closure:
                scope["deferred"].append(value(closure))
            case "break" | "continue" | "return" as how, *result:
                raise Leave(how, value(result[0]) if result else None)
            case "block", *body:
                for part in body:
                    self.run(part, scope)
            case "if", test, *bodies:
                for body in bodies[not truthy(value(test)) :][:1]:
                    self.run(body, scope)
            case "loop", start, test, body, step:
                self.run(start, scope)
                while truthy(value(test)) and self.turn(body, scope):
                    self.run(step, scope)
            case "foreach", symbol, subject, body:
                items, scope[symbol] = value(subject), [None]
                need(list | bytes | dict, items)
                for item in items:
                    scope[symbol][0] = {dict: lambda key: key[1], bytes: lambda byte: bytes([byte])}.get(
                        type(items), lambda same: same
                    )(item)
                    if not self.turn(body, scope):
                        break
            case "switch", subject, arms, default:
                wanted = value(subject)
                chosen = (body for keys, body in arms if any(equal(wanted, value(key)) for key in keys))
                self.run(next(chosen, default), scope)


def expected(text):
    """What the script prints, and whether it ends well."""
    model, ended_well = Model(), True
    try:
        model.call(Thing(tree=Parser(text, "model").file(), scope={}), [])
    except Failure:
        ended_well = False
    return b"".join(model.output).decode(), ended_well
