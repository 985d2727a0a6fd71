"""Lowering one function, an instruction at a time."""

from __future__ import annotations

from jitvm.builder import Builder, Function, Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.bytecode import Instruction, Prototype, Shape
from jitvm.frontends.script.cells import CLASS, FALSE, INSTANCES, LIST, MAP, NULL, STRING, UNSET, UPVALUES
from jitvm.frontends.script.lowering import arithmetic
from jitvm.frontends.script.lowering.sites import Sites
from jitvm.frontends.script.lowering.window import BOOLEAN, NUMBER, Held, Knowledge, Window, constant
from jitvm.frontends.script.modules import OUTSIDE, Module
from jitvm.frontends.script.plan import closure_tag
from jitvm.frontends.script.runtime import calls, containers, lists, maps, objects, operators, text
from jitvm.frontends.script.runtime.heap import new_record
from jitvm.frontends.script.runtime.host import call_service
from jitvm.frontends.script.runtime.kit import Runtime, as_boolean, procedure, tag_of
from jitvm.frontends.script.tree import Symbol

PRINTERS = {NUMBER: text.print_number, STRING: text.print_string}


def declare(builder: Builder, prototype: Prototype) -> Function:
    tree = prototype.tree
    if tree.kind == "file":
        return builder.function(tree.title)
    own = [parameter.name for parameter in tree.parameters]
    if tree.kind == "method":
        own.insert(0, tree.itself.name if tree.itself and tree.itself.name not in own else "this")
    return builder.function(tree.title, dict.fromkeys(["<closure>", *own], "i64"), "i64")


@procedure
def run_module(rt: Runtime, *, module: Module, body: Function) -> None:
    started = rt.b.global_(f"$started {rt.plan.modules.index(module)}")
    with rt.b.if_(started == 0):
        started.set(1)
        body()
        if module.path is None and module.name == "os":
            rt.globals[module]["argv"].set(call_service(rt, "argv"))


class FunctionLowering:
    closure: Variable
    deferred: Variable | None = None  # the chain of closures to run at the end

    def __init__(
        self, rt: Runtime, known: Knowledge, module: Module, source: int | None, prototype: Prototype
    ) -> None:
        self.rt = rt
        self.b = rt.b
        self.known = known
        self.module = module
        self.source = source
        self.prototype = prototype
        self.window = Window(rt, known)
        self.sites = Sites(rt, known, None)

    def lower(self) -> None:
        b, prototype, window = self.b, self.prototype, self.window
        with self.known.functions[prototype] as parameters:
            self.at(prototype.tree.token.line, prototype.tree.token.column)
            self.labels = {pc: b.label() for pc in prototype.live}
            self.prologue(parameters)
            pc = 0
            while pc < len(prototype.code):
                for symbol in prototype.starts.get(pc, ()) if pc else ():
                    window.start(symbol)
                for symbol in prototype.ends.get(pc, ()):
                    del window.locals[symbol.index]
                if pc in self.labels:
                    window.save(prototype.live[pc])
                    window.forget()
                    b.place(self.labels[pc])
                instruction = prototype.code[pc]
                self.at(instruction.line, instruction.column)
                pc += 1
                pc += self.control(instruction, pc) or 0

    def at(self, line: int, column: int) -> None:
        self.b.at(0) if self.source is None else self.b.at(line, column, source=self.source)

    def prologue(self, parameters: tuple[Variable, ...]) -> None:
        prototype, window = self.prototype, self.window
        if any(instruction.op == "DEFER" for instruction in prototype.code):
            self.deferred = self.b.variable("_deferred")
        if not parameters:
            return
        self.closure = parameters[0]
        first = Held(self.closure, closure_tag(prototype), prototype)
        if prototype.tree.kind == "method":
            parameters, shape = parameters[1:], self.known.receivers.get(prototype)
            first = self.sites.this = Held(parameters[0], INSTANCES + shape.number if shape else 0, shape)
            window.variables[0, ""] = parameters[0]
        if prototype.tree.itself:
            window[0] = first
        for register, parameter in enumerate(parameters[1:], 1):
            window[register] = Held(parameter)
        for symbol in prototype.starts.get(0, ()):
            # The closure and the receiver are still needed after their names are assigned to.
            window.start(symbol, None if symbol.assigned and not symbol.index else parameters[symbol.index])

    def jump(self, target: int, when: Value | None = None) -> None:
        self.window.save(self.prototype.live[target])
        self.b.jump(self.labels[target], when=when)

    def control(self, instruction: Instruction, pc: int) -> int | None:
        """Lower an instruction, where `pc` is the next one. Returns how many more it took in."""
        rt, window, code = self.rt, self.window, self.prototype.code
        op, a, b, c = instruction[:4]
        match op:
            case "EQ" | "LT" | "LE":
                holds = arithmetic.compare(window, op, window[b], window[c])
                holds = holds if a else holds == 0
                if code[pc].op == "JMP":
                    self.jump(pc + 1 + code[pc].b, holds)
                    return 1
                window[code[pc].a] = Held(as_boolean(holds), BOOLEAN)
                return 2
            case "JMP":
                self.jump(pc + b)
            case "JMP_IF_FALSE" | "JMP_IF_TRUE":
                window.save(self.prototype.live[pc + b])
                falsy = arithmetic.is_falsy(window, window[a])
                self.jump(pc + b, falsy if op == "JMP_IF_FALSE" else falsy == 0)
            case "FOREACH":
                self.foreach(a, pc + b)
            case "RETURN":
                result = window[a].cell
                if self.deferred is not None:
                    calls.run_deferred(rt, self.deferred)
                self.b.return_(*([] if self.prototype.tree.kind == "file" else [result]))
            case "CLOSURE":
                child = self.prototype.constants[b]
                window[a] = self.new_closure(child, code[pc : pc + len(child.upvalues)])
                return len(child.upvalues)
            case "TO_STRING" if window[b].kind != STRING and any(instruction.note):
                return self.interpolate(window[b], pc, *instruction.note)
            case _ if op in EFFECTS:
                self.effect(instruction)
            case _:
                window[a] = self.value(instruction)
        return None

    def interpolate(self, inserted: Held, pc: int, follows: bool, precedes: bool) -> int:
        """Take in the instructions that join a value to the text on either side, and return their number."""
        rt, code, taken = self.rt, self.prototype.code, follows + 2 * precedes
        before = self.window[code[pc].b] if follows else constant(rt, b"")
        after = constant(rt, self.prototype.constants[code[pc + follows].b] if precedes else b"")
        joined = operators.interpolate(rt, before.cell, inserted.cell, after.cell)
        self.window[code[pc + taken - 1].a] = Held(joined, STRING)
        return taken

    def value(self, instruction: Instruction) -> Held:
        """The result of an instruction that sets R[A]."""
        rt, window, sites = self.rt, self.window, self.sites
        op, a, b, c, _, _, note = instruction
        match op:
            case "MOVE":
                return window[b]
            case "LOADK":
                return constant(rt, self.prototype.constants[b])
            case "LOADBOOL":
                return Held(self.b.constant(FALSE + b), BOOLEAN)
            case "LOADNULL":
                for register in range(a + 1, a + b + 1):
                    window[register] = constant(rt, NULL)
                return constant(rt, NULL)
            case "GET_GLOBAL":
                symbol = self.module.numbered[b]
                cell = rt.globals[self.module][symbol.name].get()
                if note:
                    return window.describe(symbol, cell)
                self.b.trap(f"undefined global '{symbol.name}'", when=cell == UNSET)
                return Held(cell)
            case "GET_UPVAL":
                symbol = self.prototype.upvalues[b]
                return window.describe(
                    symbol, rt.get(self.upvalue(b, "u32")) if symbol.boxed else self.upvalue(b)
                )
            case "GET_INDEX":
                return sites.get_index(window[b], window[c])
            case "GET_PROPERTY" if note:
                window[~a] = target = window[b]
                return sites.get_callee(target, self.name(c))
            case "GET_PROPERTY":
                return sites.get_property(window[b], self.name(c))
            case "CALL":
                callee, arguments = window[a], [window[r].cell for r in range(a + 1, a + b)]
                if not note:
                    return sites.call(callee, arguments)
                receiver = window[~a]
                window.temporaries.pop(~a, None)
                return sites.invoke(note, callee.cell, receiver, arguments)
            case "NOT":
                return Held(as_boolean(arithmetic.is_falsy(window, window[b])), BOOLEAN)
            case "NEG":
                return arithmetic.negate(window, window[b])
            case "TO_STRING":
                return arithmetic.as_text(window, window[b])
            case "BUILD_LIST":
                return Held(lists.new_list(rt, b), LIST)
            case "BUILD_MAP":
                return Held(maps.new_map(rt), MAP)
            case "FILL_LIST":
                return Held(lists.filled(rt, window[b].cell, window[c].cell), LIST)
            case "SLICE":
                whole = window[b]
                return Held(lists.sliced(rt, whole.cell, *(window[c + n].cell for n in range(3))), whole.kind)
            case "CLASS":
                shape, stage = note
                made = objects.new_class(rt, rt.image.string(self.prototype.constants[b]), len(shape.fields))
                self.set_shape(made, stage)
                return Held(made, CLASS, None if shape.early else shape)
            case "IMPORT":
                return self.import_(self.prototype.constants[b])
            case "SYSTEM":
                status = call_service(rt, "$>", window[b].cell)
                rt.globals[self.module][note.name].set(status)
                return Held(status, NUMBER)
        return arithmetic.BINARY[op](window, window[b], window[c])

    def effect(self, instruction: Instruction) -> None:
        rt, window = self.rt, self.window
        op, a, b, c, _, _, note = instruction
        match op:
            case "SET_GLOBAL":
                self.set_global(self.module.numbered[b], window[a])
            case "SET_UPVAL":
                rt.put(self.upvalue(b, "u32"), 0, window[a].cell)
            case "SET_INDEX":
                self.sites.set_index(window[a], window[b], window[c])
            case "SET_PROPERTY":
                self.sites.set_property(window[a], self.name(b), window[c])
            case "INIT_LIST":
                items, storage = window[a].cell, rt.storage(window[a].cell)
                for index in range(c):
                    rt.heap.store(storage + 8 * (note + index), window[b + index].cell)
                rt.put(items, cells.LENGTH, note + c)
            case "FIELD":
                shape, stage = note
                rt.put(
                    window[a].cell, rt.plan.defaults_offset + 8 * shape.fields[self.name(b)], window[c].cell
                )
                self.set_shape(window[a].cell, stage)
            case "METHOD":
                owner, method = window[a], window[c]
                if owner.kind != CLASS:
                    with self.b.if_(tag_of(owner.cell) != CLASS):
                        rt.fail("not a class: {0}", owner.cell)
                elif owner.detail:
                    self.known.receivers[method.detail] = owner.detail
                rt.put(owner.cell, rt.plan.methods[self.name(b)], method.cell)
            case "DEFER":
                assert self.deferred is not None
                self.deferred.set(new_record(rt, window[a].cell, self.deferred))
            case "PRINT":
                held = window[a]
                PRINTERS.get(held.kind, text.print_value)(rt, held.cell)

    def name(self, register: int) -> str:
        return str(self.window[register].detail, "ascii")

    def upvalue(self, index: int, format: str = "i64") -> Value:
        return self.rt.get(self.closure, UPVALUES + 8 * index, format)

    def set_global(self, symbol: Symbol, held: Held) -> None:
        if not symbol.assigned:
            self.known.fixed[symbol] = held
        self.rt.globals[self.module][symbol.name].set(held.cell)

    def set_shape(self, owner: Value, shape: Shape | None) -> None:
        if shape:
            self.rt.put(owner, cells.CLASS_SHAPE, shape.number | objects.instance_size(shape) << 32)

    def new_closure(self, child: Prototype, captures: list[Instruction]) -> Held:
        """Each upvalue is a variable's box if it has one, else a copy of its value."""
        name = self.rt.string(child.tree.name) & cells.PAYLOAD
        upvalues = [self.window.locals[i.c][1] if i.b else self.upvalue(i.c) for i in captures]
        code, tag = self.known.functions[child].number | name << 32, closure_tag(child)
        return Held(new_record(self.rt, code, *upvalues, tag=tag), tag, child)

    def foreach(self, base: int, end: int) -> None:
        """The position counts in the payload of the null that it starts as."""
        rt, b, window = self.rt, self.b, self.window
        subject, position = window[base], window[base + 1].cell
        index = rt.address(position)
        with b.if_(self.sites.within_list(subject, index)):
            window[base + 2] = Held(rt.heap.load(lists.item_address(rt, subject.cell, index)))
        with b.else_():
            item = containers.item_at(rt, subject.cell, index)
            self.jump(end, item == UNSET)
            window[base + 2] = Held(item)
        window.assign(window.variable(base + 1), Held(position + 1))

    def import_(self, spec: bytes) -> Held:
        rt, found = self.rt, self.module.imports[spec]
        refusal = f'cannot import "{spec.decode(errors="replace")}": '
        if found.outside:
            self.b.trap(refusal + OUTSIDE, when=call_service(rt, "may import") == FALSE)
        if found.module is None:
            self.b.trap(refusal + found.problem)
            return constant(rt, NULL)
        if found.module is not rt.plan.modules[0]:
            run_module(rt, module=found.module, body=self.known.functions[found.module.body])
        return Held(self.b.constant(rt.module_cells[found.module]), cells.MODULE)


# The instructions that set no register. Only captured variables are boxed, so CLOSE_UPVAL has nothing to do.
EFFECTS = frozenset(
    {"SET_GLOBAL", "SET_UPVAL", "CLOSE_UPVAL", "SET_INDEX", "SET_PROPERTY", "INIT_LIST"}
    | {"FIELD", "METHOD", "DEFER", "PRINT"}
)
