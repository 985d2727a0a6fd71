"""Following the types of one function's registers through its instructions."""

from __future__ import annotations

from operator import or_
from typing import Any

from jitvm.frontends.script.bytecode import Instruction, Prototype
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.inference.facts import Registers
from jitvm.frontends.script.inference.library import Calls
from jitvm.frontends.script.plan import is_private, is_surely_set
from jitvm.frontends.script.tree import Symbol

FALSY = t.NULL | t.BOOLEAN | t.NUMBER


def _arithmetic(left: int, right: int) -> int:
    if not (left & t.NUMBER and right & t.NUMBER):
        return 0
    return t.REAL if (left | right) & t.REAL else t.WHOLE


class Flow:
    """An instruction that fails on some types leaves its operands without them."""

    def __init__(self, calls: Calls, prototype: Prototype) -> None:
        self.calls = calls
        self.facts = calls.facts
        self.plan = self.facts.plan
        self.atoms = self.facts.atoms
        self.prototype = prototype
        self.module = self.plan.module_of[prototype]
        self.arriving: dict[int, Registers] = {}  # at each place that is jumped to
        self.again = False  # more has arrived at a loop's head
        self.this = 0

    def run(self, allowed: int) -> None:
        facts, prototype = self.facts, self.prototype
        facts.steps += len(prototype.code) * (1 + prototype.registers // 32)
        registers = [0] * (2 * prototype.registers)
        if prototype.tree.kind == "method":
            registers[0] = self.this = facts.read((prototype, 0))
        else:
            registers[0] = self.atoms.bit("function", prototype)
        for number in range(1, prototype.arity + 1):
            registers[number] = facts.read((prototype, number))
        self.again = False
        self.walk(registers, allowed)
        if self.again:
            facts.waiting[prototype] = None

    def walk(self, registers: Registers | None, allowed: int) -> None:
        facts, prototype = self.facts, self.prototype
        before, starts, ends = facts.registers[prototype], prototype.starts, prototype.ends
        boxes: dict[int, Symbol] = {}  # other functions can change these registers
        for pc, instruction in enumerate(prototype.code):
            for symbol in starts.get(pc, ()):
                if symbol.captured and registers:
                    facts.write(symbol, registers[symbol.index])
                if symbol.boxed:
                    boxes[symbol.index] = symbol
            for symbol in ends.get(pc, ()):
                boxes.pop(symbol.index, None)
            if pc in prototype.live:
                if registers:
                    self.jump(pc, pc, registers)
                registers = list(self.arriving.get(pc, ()))
            if not registers or facts.steps > allowed:
                continue
            for register, symbol in boxes.items():
                registers[register] = facts.read(symbol)
            before[pc] = registers.copy()
            self.step(instruction, pc, registers)
            for register, symbol in boxes.items():
                facts.write(symbol, registers[register])
            if instruction.op == "RETURN" or (instruction.op == "JMP" and not self.is_conditional(pc)):
                registers = None
        self.again |= facts.steps > allowed

    def is_conditional(self, pc: int) -> bool:
        return self.prototype.code[pc - 1].op in ("EQ", "LT", "LE")

    def jump(self, pc: int, target: int, registers: Registers, narrowed: int = 0, keeps: int = -1) -> None:
        """On this path, the register `narrowed` has only the types that it `keeps`."""
        brought, known = registers.copy(), self.arriving.get(target)
        brought[narrowed] &= keeps
        live = self.prototype.live[target]
        brought[live : len(brought) - live] = [0] * (len(brought) - 2 * live)
        self.arriving[target] = list(map(or_, known, brought)) if known else brought
        self.again |= target < pc and self.arriving[target] != known

    def step(self, instruction: Instruction, pc: int, r: Registers) -> None:
        facts, of, code = self.facts, self.atoms.of, self.prototype.code
        op, a, b, c, _, _, note = instruction
        match op:
            case "LOADK":
                r[a] = t.type_of(self.prototype.constants[b])
            case "MOVE":
                r[a] = r[b]
            case "GET_GLOBAL":
                symbol = self.module.numbered[b]
                r[a] = self.global_(
                    self.module, symbol.name, note or is_surely_set(symbol, self.prototype.tree)
                )
            case "GET_PROPERTY":
                found = self.get_property(r, b, code[pc - 1].note, note)
                r[~a], r[a] = r[b], found
            case "CALL":
                r[a] = self.calls.call(r[a], r[~a] if note else 0, r[a + 1 : a + b])
            case "JMP" if self.is_conditional(pc):
                test = code[pc - 1]
                taken = passed = -1
                if test.op == "EQ" and not r[test.c] & ~t.NULL:
                    taken, passed = (t.NULL, ~t.NULL) if test.a else (~t.NULL, t.NULL)
                self.jump(pc, pc + 1 + b, r, test.b, taken)
                r[test.b] &= passed
            case "JMP":
                self.jump(pc, pc + 1 + b, r)
            case "JMP_IF_FALSE" | "JMP_IF_TRUE":
                taken, passed = (FALSY, ~t.NULL) if op == "JMP_IF_FALSE" else (~t.NULL, FALSY)
                self.jump(pc, pc + 1 + b, r, a, taken)
                r[a] &= passed
            case "ADD":
                r[a] = _arithmetic(r[b], r[c]) | (t.MADE if (r[b] | r[c]) & t.STRING else 0)
            case "SUB" | "MUL" | "MOD" | "LT" | "LE":
                r[b] &= t.NUMBER
                r[c] &= t.NUMBER
                if op not in ("LT", "LE"):
                    r[a] = _arithmetic(r[b], r[c])
            case "DIV":
                alike = sum(kind for kind in (t.NUMBER, t.STRING) if r[b] & kind and r[c] & kind)
                r[b] &= alike
                r[c] &= alike
                r[a] = alike & (t.REAL | t.MADE)
            case "NEG":
                r[a] = r[b] = r[b] & t.NUMBER
            case "RETURN":
                facts.write((self.prototype, "result"), r[a])
            case "GET_INDEX":
                r[b] &= of["list"] | of["map"] | t.STRING
                r[a] = self.get_index(r[b], note)
            case "SET_INDEX":
                r[a] &= of["list"] | of["map"]
                self.set_index(r[a], r[b], note, r[c])
            case "SET_PROPERTY":
                r[a] &= of["instance"] | of["module"]
                name = code[pc - 1].note
                for atom in facts.each(r[a] & (self.this | of["module"]) if is_private(name) else r[a]):
                    facts.write((atom.what, name), r[c])
            case "FOREACH":
                r[a] &= of["list"] | of["map"] | t.STRING
                self.jump(pc, pc + 1 + b, r)
                r[a + 2] = facts.visited_in(r[a]) | (t.SHORT if r[a] & t.STRING else 0)
            case "LOADNULL":
                r[a : a + b + 1] = [t.NULL] * (b + 1)
            case "LOADBOOL" | "NOT":
                r[a] = t.BOOLEAN
            case "TO_STRING":
                r[a] = t.MADE
            case _:
                self.declare(instruction, pc, r)

    def declare(self, instruction: Instruction, pc: int, r: Registers) -> None:
        """The instructions that make things, and the other rare ones."""
        facts, atoms, prototype = self.facts, self.atoms, self.prototype
        op, a, b, c, _, _, note = instruction
        match op:
            case "SET_GLOBAL":
                facts.write((self.module, self.module.numbered[b].name), r[a])
            case "GET_UPVAL":
                r[a] = facts.read(prototype.upvalues[b])
            case "SET_UPVAL":
                facts.write(prototype.upvalues[b], r[a])
            case "BUILD_LIST" | "BUILD_MAP":
                r[a] = atoms.bit("list" if op == "BUILD_LIST" else "map", (prototype, pc))
            case "INIT_LIST":
                for item in r[b : b + c]:
                    facts.spread(r[a], "items", item)
            case "FILL_LIST":
                facts.write((made := atoms.bit("list", (prototype, pc)), "items"), r[b])
                r[a] = made
            case "SLICE":
                made, lists = atoms.bit("list", (prototype, pc)), r[b] & atoms.of["list"]
                facts.write((made, "items"), facts.gather(lists, "items"))
                r[a] = (made if lists else 0) | (t.MADE if r[b] & t.STRING else 0)
            case "CLOSURE":
                r[a] = atoms.bit("function", prototype.constants[b]) | atoms.bit(
                    "method", prototype.constants[b]
                )
            case "CLASS":
                r[a] = atoms.bit("class", note)
            case "FIELD":
                if (name := prototype.code[pc - 1].note) not in self.plan.preset.get(note, ()):
                    facts.write((note, name), r[c])
            case "METHOD":
                for owner in facts.each(r[a] & atoms.of["class"]):
                    facts.write((owner.what, prototype.code[pc - 1].note, "method"), r[c])
                    for method in facts.each(r[c]):
                        facts.write((method.what, 0), atoms.bit("instance", owner.what))
            case "DEFER":
                self.calls.call(r[a], 0, [])
            case "IMPORT":
                module = self.module.imports[prototype.constants[b]].module
                r[a] = atoms.bit("module", module)
                if module:
                    facts.reach(module.body)
            case "SYSTEM":
                facts.write((self.module, note.name), t.WHOLE)
                r[a] = t.WHOLE
            case _:
                assert op in ("EQ", "CAPTURE", "CLOSE_UPVAL", "PRINT")

    def global_(self, module: Any, name: str, declared: bool) -> int:
        """An embedder can set the script's globals before it starts."""
        given = self.plan.embedded and not declared and module is self.plan.modules[0]
        return self.facts.read((module, name)) | (self.facts.read("outside") if given else 0)

    def get_property(self, r: Registers, register: int, name: str, called: bool) -> int:
        facts, of, target = self.facts, self.atoms.of, r[register]
        result = having = 0
        for receivers, method in facts.builtin_methods(name):
            if target & receivers:
                result, having = result | method, having | receivers
        for bit, kind, what in facts.each(target & (of["instance"] | of["module"])):
            if kind == "module":
                found = self.global_(what, name, False)
            else:
                found = facts.read((what, name)) if bit & self.this or not is_private(name) else 0
                if self.plan.may_lack(what, name):
                    found |= facts.read((what, name, "method"))
            if found:
                result, having = result | found, having | bit
        r[register] &= having
        unbound = result & (of["method"] | of["builtin method"] | t.HOST_METHOD)
        if called or not unbound:
            return result
        facts.write("bound", unbound)
        facts.write("receivers", r[register])
        return result & ~unbound | t.BOUND

    def get_index(self, container: int, literal: bytes | None) -> int:
        facts, of = self.facts, self.atoms.of
        if literal is None:
            return facts.gather(container, "items") | (t.SHORT if container & t.STRING else 0)
        found = 0
        for atom in facts.each(container & of["map"]):
            found |= facts.read((atom.bit, literal)) | facts.read((atom.bit, "computed"))
        return found

    def set_index(self, container: int, key: int, literal: bytes | None, value: int) -> None:
        facts = self.facts
        for bit, kind, starts_with in facts.each(container):
            if kind == "map" or key & t.NUMBER:
                facts.write((bit, "items"), value)
            if kind == "map":
                facts.write((bit, "keys"), key)
                facts.write((bit, "grows"), literal not in starts_with)
                if key & t.STRING:
                    facts.write((bit, "computed" if literal is None else literal), value)
