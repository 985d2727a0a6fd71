"""The inline code of indexing, properties and calls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from jitvm.builder import Operand, Value
from jitvm.frontends.script.bytecode import Prototype, Shape
from jitvm.frontends.script.cells import CLASS, FUNCTION, INSTANCES, LIST, MAP, METHOD, NULL, STRING
from jitvm.frontends.script.lowering.window import NUMBER, Held, Knowledge
from jitvm.frontends.script.plan import is_private
from jitvm.frontends.script.runtime import builtins, calls, containers, lists, maps, objects
from jitvm.frontends.script.runtime.kit import Runtime, in_group, tag_of

# A field that more classes than this declare is found for the others by the general path.
INLINE_SHAPES = 4

# A test, or None if it is sure to pass, and the code to run if it does.
Arm = tuple[Callable[[], Value] | None, Callable[[], Any]]


class Sites:
    def __init__(self, rt: Runtime, known: Knowledge, this: Held | None) -> None:
        self.rt = rt
        self.b = rt.b
        self.known = known
        self.this = this  # in a method

    def choose(self, arms: Sequence[Arm], general: Callable[[], Any]) -> Any:
        """The value of the first arm whose test passes."""
        if not arms:
            return general()
        test, code = arms[0]
        return self.b.select(test(), code, lambda: self.choose(arms[1:], general)) if test else code()

    def perform(self, arms: Sequence[Arm], general: Callable[[], Any]) -> None:
        """The same, for code that gives no value."""
        test, code = arms[0] if arms else (None, general)
        if test is None:
            code()
            return
        with self.b.if_(test):
            code()
        with self.b.else_():
            self.perform(arms[1:], general)

    def within_list(self, container: Held, index: Value) -> Value:
        def inside() -> Any:
            return self.rt.below(index, self.rt.length(container.cell))

        return inside() if container.kind == LIST else self.b.all(tag_of(container.cell) == LIST, inside)

    def item_arms(self, container: Held, key: Held, use: Callable[[Value], Any]) -> list[Arm]:
        if container.kind not in (0, LIST) or key.kind not in (0, NUMBER):
            return []
        if key.detail is not None and 0 <= key.detail < 2**31:
            index = self.b.constant(int(key.detail))
        else:
            index = lists.quick_index(self.rt, key.cell)
        address = partial(lists.item_address, self.rt, container.cell, index)
        return [(partial(self.within_list, container, index), lambda: use(address()))]

    def get_index(self, container: Held, key: Held) -> Held:
        general = maps.map_get if container.kind == MAP else containers.get_index
        arms = self.item_arms(container, key, self.rt.heap.load)
        cell = self.choose(arms, lambda: general(self.rt, container.cell, key.cell))
        return Held(cell, STRING if container.kind == STRING else 0)

    def set_index(self, container: Held, key: Held, value: Held) -> None:
        general = maps.map_set if container.kind == MAP else containers.set_index
        arms = self.item_arms(container, key, lambda address: self.rt.heap.store(address, value.cell))
        self.perform(arms, lambda: general(self.rt, container.cell, key.cell, value.cell))

    def insider(self, name: str) -> Operand:
        """The class whose private fields this code may use. A method only ever runs on its own class."""
        return self.rt.get(self.this.cell) if self.this and is_private(name) else 0

    def field_arms(self, target: Held, name: str, use: Callable[[int], Any]) -> list[Arm]:
        """An inline cache that needs no filling: the program's text says which shapes have the field."""
        this, shapes = self.this, self.rt.plan.shapes.get(name, [])
        guarded = is_private(name) and not (this and target.cell is this.cell)
        if guarded and not this:
            return []
        certain = isinstance(target.detail, Shape) and target.kind != CLASS
        if certain or (guarded and this and this.detail):
            only = target.detail if certain else this and this.detail
            shapes = [shape for shape in shapes if shape is only]

        def test(shape: Shape) -> Value:
            fits = tag_of(target.cell) == INSTANCES + shape.number
            return (
                self.b.all(fits, lambda: self.rt.get(target.cell) == self.insider(name)) if guarded else fits
            )

        return [
            (
                None if certain and not guarded else partial(test, shape),
                partial(use, objects.field_offset(shape, name)),
            )
            for shape in shapes[:INLINE_SHAPES]
        ]

    def look_up(self, target: Held, name: str) -> Any:
        cache = objects.new_cache(self.rt, name)
        return objects.look_up(self.rt, target.cell, self.insider(name), cache, name=name)

    def get_property(self, target: Held, name: str) -> Held:
        def general() -> Any:
            found = self.look_up(target, name)
            bindable = (
                name in self.rt.plan.methods or name in builtins.METHODS or name in builtins.FILE_METHODS
            )
            return objects.bind(self.rt, found, target.cell) if bindable else found

        return Held(self.choose(self.field_arms(target, name, partial(self.rt.get, target.cell)), general))

    def set_property(self, target: Held, name: str, value: Held) -> None:
        rt = self.rt
        self.perform(
            self.field_arms(target, name, lambda offset: rt.put(target.cell, offset, value.cell)),
            lambda: objects.assign(
                rt, target.cell, value.cell, self.insider(name), objects.new_cache(rt, name), name=name
            ),
        )

    def only_builtin(self, name: str) -> bool:
        return (
            name in builtins.METHODS
            and name not in self.rt.plan.methods
            and not self.rt.plan.has_member(name)
        )

    def get_callee(self, target: Held, name: str) -> Held:
        """A property that is about to be called. A method is left unbound, so nothing is allocated."""
        rt, plan, cell = self.rt, self.rt.plan, target.cell
        arms: list[Arm] = []
        if name in builtins.METHODS:
            tag, method = builtins.METHODS[name].receiver, self.b.constant(builtins.method_cell(rt, name))
            if target.kind == tag:
                return Held(method)
            if self.only_builtin(name):
                with self.b.if_(tag_of(cell) != tag):
                    rt.fail(f"undefined property '{name}' of {{0}}", cell)
                return Held(method)
            arms.append((lambda: tag_of(cell) == tag, lambda: method))
        if name in plan.methods and name not in plan.shapes and name not in plan.assigned:

            def method_of_class() -> Value:
                found = rt.get(rt.get(cell, 0, "u32"), plan.methods[name])
                with self.b.if_(found == 0):
                    rt.fail(f"undefined property '{name}' of {{0}}", cell)
                return found

            is_this = self.this and cell is self.this.cell
            arms.append((None if is_this else lambda: in_group(cell, INSTANCES), method_of_class))
        arms += self.field_arms(target, name, partial(rt.get, cell))
        return Held(self.choose(arms, lambda: self.look_up(target, name)))

    def closure_arm(self, callee: Value, tag: int, arguments: list[Value]) -> Arm:
        return lambda: tag_of(callee) == tag, lambda: calls.enter(self.rt, callee, arguments)

    def call(self, callee: Held, arguments: list[Value]) -> Held:
        rt, cell = self.rt, callee.cell
        if isinstance(callee.detail, Prototype) and callee.detail.arity == len(arguments):
            return Held(self.known.functions[callee.detail](cell, *arguments))
        if callee.kind == CLASS and callee.detail:
            made = calls.construct(rt, cell, *arguments, shape=callee.detail)
            return Held(made, INSTANCES + callee.detail.number, callee.detail)
        arms = [self.closure_arm(cell, FUNCTION + len(arguments), arguments)]
        return Held(self.choose(arms, lambda: calls.call_generally(rt, cell, NULL, arguments)))

    def invoke(self, name: str, callee: Value, receiver: Held, arguments: list[Value]) -> Held:
        rt, count = self.rt, len(arguments)
        arms: list[Arm] = []
        if name in builtins.METHODS:
            method = builtins.METHODS[name]
            apply = partial(builtins.apply_method, rt, name, receiver.cell, arguments)
            if receiver.kind == method.receiver or self.only_builtin(name):
                return Held(apply(), NUMBER if method.gives_number else 0)
            arms.append((lambda: callee == builtins.method_cell(rt, name), apply))
        if name in rt.plan.methods:
            arms.append(self.closure_arm(callee, METHOD + count, [receiver.cell, *arguments]))
        if rt.plan.has_member(name):
            arms.append(self.closure_arm(callee, FUNCTION + count, arguments))
        return Held(self.choose(arms, lambda: calls.call_generally(rt, callee, receiver.cell, arguments)))
