"""Lowering one function, an instruction at a time."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

from jitvm.builder import Function, Label, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.bytecode import Instruction, Prototype
from jitvm.frontends.script.cells import FALSE, NULL, UNSET, UPVALUES
from jitvm.frontends.script.files import OUTSIDE
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.lowering import arithmetic, calls, closures, indexing, objects
from jitvm.frontends.script.lowering.dispatch import is_among, require
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.lowering.window import Window
from jitvm.frontends.script.members import STANDARD
from jitvm.frontends.script.modules import Module
from jitvm.frontends.script.plan import is_surely_set
from jitvm.frontends.script.runtime import containers, lists, strings, text
from jitvm.frontends.script.runtime.heap import record
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import as_boolean, procedure
from jitvm.frontends.script.tree import Symbol

# The instructions that set no register. Only captured variables are boxed, so CLOSE_UPVAL has nothing to do.
EFFECTS = frozenset(
    {"SET_GLOBAL", "SET_UPVAL", "CLOSE_UPVAL", "SET_INDEX", "SET_PROPERTY", "INIT_LIST"}
    | {"FIELD", "METHOD", "DEFER", "PRINT"}
)


@procedure
def run_module(rt: Unit, *, module: Module, body: Function) -> None:
    started = rt.b.global_(f"$started {rt.plan.modules.index(module)}")
    with rt.b.if_(started == 0):
        started.set(1)
        body()
        if module.path is None and module.name == "os":
            rt.globals[module]["argv"].set(call_service(rt, "argv"))


class FunctionLowering:
    closure: Variable
    this: Held | None = None  # in a method
    deferred: Variable | None = None  # the chain of closures to run at the end

    def __init__(self, rt: Unit, source: int | None, prototype: Prototype) -> None:
        self.rt = rt
        self.b = rt.b
        self.module = rt.plan.module_of[prototype]
        self.source = source
        self.prototype = prototype
        self.window = Window(rt)
        self.methods: dict[int, calls.Methods | None] = {}  # for each register that has a callee
        self.labels: dict[int, Label] = defaultdict(rt.b.label)
        self.falls_through = True

    def lower(self) -> None:
        b, prototype, window, code = self.b, self.prototype, self.window, self.prototype.code
        before = self.rt.facts.registers.get(prototype)
        with self.rt.functions[prototype] as parameters:
            self.at(prototype.tree.token.line, prototype.tree.token.column)
            if before is None:  # nothing can call it
                b.trap("unreachable")
                return
            heads = {pc + 1 + jump.b for pc, jump in enumerate(code) if jump.op == "JMP" and jump.b < 0}
            self.prologue(parameters)
            pc = 0
            while pc < len(code):
                for symbol in prototype.starts.get(pc, ()) if pc and self.falls_through else ():
                    window.start(symbol)
                for symbol in prototype.ends.get(pc, ()):
                    window.locals.pop(symbol.index, None)
                if pc in self.labels or (pc in heads and self.falls_through):
                    self.place(pc)
                instruction, types = code[pc], before[pc]
                pc += 1
                if self.falls_through and types:
                    window.types = types
                    self.at(instruction.line, instruction.column)
                    pc += self.control(instruction, pc) or 0

    def at(self, line: int, column: int) -> None:
        self.b.at(0) if self.source is None else self.b.at(line, column, source=self.source)

    def prologue(self, parameters: tuple[Variable, ...]) -> None:
        rt, prototype, window = self.rt, self.prototype, self.window
        if any(instruction.op == "DEFER" for instruction in prototype.code):
            self.deferred = self.b.variable("_deferred")
        if not parameters:
            return
        self.closure, itself = parameters[0], prototype.tree.itself
        if shape := rt.plan.constructors.get(prototype):
            assert itself
            made = objects.new_instance_for_init(rt, shape)
            parameters = (self.b.variable(itself.name, made), *parameters[1:])
        elif prototype.tree.kind == "method":
            parameters = parameters[1:]
        for register, parameter in enumerate(parameters):
            window[register] = Held(parameter, stable=not register)
        if prototype.tree.kind == "method":
            self.this = Held(parameters[0], rt.facts[prototype, 0])
        for symbol in prototype.starts.get(0, ()):
            # The closure and the receiver are still needed after their names are assigned to.
            window.start(symbol, None if symbol.assigned and not symbol.index else parameters[symbol.index])

    def save(self, target: int) -> None:
        self.window.save(self.prototype.live[target], self.prototype.merged.get(target, ()))

    def place(self, pc: int) -> None:
        if self.falls_through:
            self.save(pc)
        self.window.resume(self.prototype.live[pc], self.prototype.merged.get(pc, ()))
        self.b.place(self.labels[pc])
        self.falls_through = True

    def jump(self, target: int, when: Value | None = None) -> None:
        self.save(target)
        self.b.jump(self.labels[target], when=when)
        self.falls_through = when is not None

    def return_(self, register: int) -> None:
        result = self.window[register].cell
        if self.deferred is not None:
            closures.run_deferred(self.rt, self.deferred)
        self.b.return_(*([] if self.prototype.tree.kind == "file" else [result]))
        self.falls_through = False

    def control(self, instruction: Instruction, pc: int) -> int | None:
        """Lower an instruction, where `pc` is the next one. Returns how many more it took in."""
        rt, window, code = self.rt, self.window, self.prototype.code
        op, a, b, c, _, _, note = instruction
        match op:
            case "LOADK" if note:
                pass
            case "EQ" | "LT" | "LE":
                left, right = window[b], window[c]
                if code[pc].op == "JMP":
                    self.save(pc + 1 + code[pc].b)
                holds = arithmetic.compare(rt, op, left, right)
                holds = holds if a else holds == 0
                if code[pc].op == "JMP":
                    self.jump(pc + 1 + code[pc].b, holds)
                    return 1
                window[code[pc].a] = Held(as_boolean(holds), t.BOOLEAN)
                return 2
            case "JMP" if code[pc + b].op == "RETURN" and {code[pc + b].a} == self.prototype.merged.get(
                pc + b
            ):
                self.return_(code[pc + b].a)
            case "JMP":
                self.jump(pc + b)
            case "JMP_IF_FALSE" | "JMP_IF_TRUE":
                self.save(pc + b)
                falsy = arithmetic.is_falsy(rt, window[a])
                self.jump(pc + b, falsy if op == "JMP_IF_FALSE" else falsy == 0)
            case "FOREACH":
                self.foreach(a, pc + b)
            case "RETURN":
                self.return_(a)
            case "CLOSURE":
                child = self.prototype.constants[b]
                window[a] = self.new_closure(child, code[pc : pc + len(child.upvalues)])
                return len(child.upvalues)
            case "LOADNULL" if note:  # a position is a plain integer
                window[a], window[a + 1] = Held(self.b.constant(0)), rt.known(NULL, t.NULL)
            case _ if op in EFFECTS:
                self.effect(instruction, code[pc - 2].note)
            case _:
                window[a] = self.value(instruction, pc - 1)
        return None

    def value(self, instruction: Instruction, pc: int) -> Held:
        """The result of an instruction that sets R[A]."""
        rt, window = self.rt, self.window
        op, a, b, c, _, _, note = instruction
        match op:
            case "MOVE":
                return window[b]
            case "LOADK":
                return rt.constant(self.prototype.constants[b])
            case "GET_GLOBAL":
                return self.get_global(self.module.numbered[b], note)
            case "GET_PROPERTY":
                target, name = window[b], self.prototype.code[pc - 1].note
                if note:
                    window[~a], self.methods[a] = target, calls.find_methods(rt, target, name)
                    if self.methods[a] is not None:
                        return rt.known(NULL, t.NULL)
                return Held(objects.get_property(rt, target, name, self.this, bound=not note))
            case "CALL":
                arguments = [window[register] for register in range(a + 1, a + b)]
                if not note:
                    return Held(calls.call(rt, window[a], None, arguments))
                receiver, methods = window[~a], self.methods[a]
                del window.temporaries[~a]
                if methods is None:
                    return Held(calls.call(rt, window[a], receiver, arguments))
                return Held(calls.invoke(rt, methods, receiver, arguments))
            case "ADD":
                return arithmetic.add(rt, window.loosely(b), window.loosely(c))
            case "GET_INDEX":
                return Held(indexing.get_index(rt, window[b], window[c]))
            case "LOADBOOL":
                return rt.known(FALSE + b, t.BOOLEAN)
            case "LOADNULL":
                return rt.known(NULL, t.NULL)
            case "GET_UPVAL":
                symbol = self.prototype.upvalues[b]
                if symbol in rt.constants:
                    return rt.constant(rt.constants[symbol])
                return Held(rt.get(self.upvalue(b)) if symbol.boxed else self.upvalue(b))
            case "NOT":
                return Held(as_boolean(arithmetic.is_falsy(rt, window[b])), t.BOOLEAN)
            case "NEG":
                return arithmetic.negate(rt, window[b])
            case "TO_STRING":
                return arithmetic.as_text(rt, window.loosely(b))._replace(types=t.MADE, constant=None)
            case "BUILD_LIST":
                return Held(lists.new_list(rt, b or lists.LEAST_CAPACITY))
            case "BUILD_MAP":
                return Held(objects.new_map(rt, note))
            case "FILL_LIST":
                return Held(lists.filled(rt, window[b].cell, window[c].cell))
            case "SLICE":
                whole, start, end, step = (window[register] for register in (b, c, c + 1, c + 2))
                if whole.within(t.STRING) and step.within(t.NULL):
                    first = rt.constant(0.0) if start.within(t.NULL) else start
                    return Held(lists.substring(rt, whole.cell, first.cell, end.cell))
                return Held(lists.sliced(rt, whole.cell, start.cell, end.cell, step.cell))
            case "CLASS":
                return Held(objects.new_class(rt, note))
            case "IMPORT":
                return self.import_(self.prototype.constants[b])
            case "SYSTEM":
                status = call_service(rt, "$>", window[b].cell)
                rt.globals[self.module][note.name].set(status)
                return Held(status)
        return arithmetic.BINARY[op](rt, window[b], window[c])

    def effect(self, instruction: Instruction, name: str) -> None:
        """`name` is that of the property, field or method, for an instruction that has one."""
        rt, window = self.rt, self.window
        op, a, b, c, _, _, note = instruction
        match op:
            case "SET_GLOBAL":
                symbol, held = self.module.numbered[b], window[a]
                if held.constant is not None and not symbol.assigned:
                    rt.constants[symbol] = held.constant
                rt.globals[self.module][symbol.name].set(held.cell)
            case "SET_UPVAL":
                rt.put(self.upvalue(b), 0, window[a].cell)
            case "SET_INDEX":
                indexing.set_index(rt, window[a], window[b], window[c].cell)
            case "SET_PROPERTY":
                objects.set_property(rt, window[a], name, self.this, window[c].cell)
            case "INIT_LIST":
                made, items = window[a].cell, [window[register].cell for register in range(b, b + c)]
                for index, item in enumerate(items, note):
                    rt.put(made, lists.FIRST_ITEM + 8 * index, item)
                rt.put(made, cells.LENGTH, note + c, "u32")
            case "FIELD":
                rt.put(window[a].cell, rt.default_offset(rt.layouts[note].offsets[name]), window[c].cell)
            case "METHOD":
                owner = window[a]
                require(rt, owner, rt.of["class"], partial(rt.fail, "not a class: {0}", owner.cell))
                rt.put(owner.cell, rt.plan.methods[name], window[c].cell)
            case "DEFER":
                assert self.deferred is not None
                self.deferred.set(record(rt, cells.RECORD, window[a].cell, self.deferred))
            case "PRINT":
                held = window[a]
                printer = text.print_number if held.within(t.NUMBER) else text.print_value
                (text.print_string if held.within(t.STRING) else printer)(rt, held.cell)

    def upvalue(self, index: int) -> Value:
        return self.rt.get(self.closure, UPVALUES + 8 * index)

    def get_global(self, symbol: Symbol, declared: bool) -> Held:
        rt, name = self.rt, symbol.name
        sure = declared or is_surely_set(symbol, self.prototype.tree)
        if sure and symbol in rt.constants:
            return rt.constant(rt.constants[symbol])
        cell = rt.globals[self.module][name].get()
        if not sure and name not in rt.facts.given[self.module]:
            hint = (
                f'; import "math" has math.{name}' if name in STANDARD["math"] and not symbol.declared else ""
            )
            self.b.trap(f"undefined global '{name}'{hint}", when=cell == UNSET)
        return Held(cell)

    def new_closure(self, child: Prototype, captures: list[Instruction]) -> Held:
        """Each upvalue is a variable's box if it has one, else a copy of its value."""
        rt = self.rt
        if (types := rt.closure_type(child)) in rt.singles:
            return rt.known(rt.singles[types], types)
        upvalues = [self.window.locals[i.c][1] if i.b else self.upvalue(i.c) for i in captures]
        return Held(record(rt, rt.plan.closure_tag(child), rt.closure_head(child), *upvalues), types)

    def foreach(self, base: int, end: int) -> None:
        rt, b, window = self.rt, self.b, self.window
        subject, position = window[base], window.variable(base + 1)
        cell, plain = subject.cell, rt.of["list"] if subject.types & rt.of["list"] else t.STRING

        def inline() -> None:
            self.jump(end, position >= rt.length(cell))
            if plain == t.STRING:
                window[base + 2] = Held(strings.character(rt, rt.storage(cell) + position))
            else:
                window[base + 2] = Held(rt.get(lists.item_address(rt, cell, position)))
            position.set(position + 1)

        def general() -> None:
            item, following = containers.item_at(rt, cell, position)
            position.set(following)
            self.jump(end, item == UNSET)
            window[base + 2] = Held(item)

        if subject.within(plain) or not subject.types & plain:
            inline() if subject.within(plain) else general()
            return
        with b.if_(is_among(rt, subject, plain) == 0):
            general()
        with b.else_():
            inline()

    def import_(self, spec: bytes) -> Held:
        rt, found = self.rt, self.module.imports[spec]
        refusal = f'cannot import "{spec.decode(errors="replace")}": '
        if found.outside:
            self.b.trap(refusal + OUTSIDE, when=call_service(rt, "may import") == FALSE)
        if found.module is None:
            self.b.trap(refusal + found.problem)
            return rt.known(NULL, t.NULL)
        if found.module is not rt.plan.modules[0]:
            run_module(rt, module=found.module, body=rt.functions[found.module.body])
        types = rt.atoms.bit("module", found.module)
        return rt.known(rt.singles[types], types)
