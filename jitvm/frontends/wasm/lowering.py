"""From a function's bytes to core instructions.

Each WebAssembly instruction costs one. Those that only give structure (`nop`, `block`, `loop`, and an
`end` other than the function's own) leave nothing behind, and so are free. An instruction's place
has its offset in the module as the line.

A run waits for this, so the usual instructions are lowered in one loop that calls little.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

from interp.parts import Row
from jitvm.frontends.wasm import opcodes, support
from jitvm.frontends.wasm.binary import F32, F64, PAGE_SHIFT, signed_at, unsigned_at
from jitvm.frontends.wasm.layout import CELL_SHIFT, FIRST_TABLE, Layout, Segment
from jitvm.frontends.wasm.opcodes import OPCODES

# No instruction becomes more core instructions than this for each of its bytes.
MOST_PER_BYTE = 2

Operations = list[tuple[str, Any]]
_CORE = [OPCODES[code].core if code in OPCODES else "" for code in range(256)]
_PLAIN = [core if core and not OPCODES[code].immediates else "" for code, core in enumerate(_CORE)]
_PUSHES = {F32: "f32.push", F64: "f64.push"}


class _Label:
    """A place to jump to, where the stack is `arity` cells above `height`."""

    __slots__ = ("arity", "dead_from", "height", "otherwise", "pc")

    def __init__(self, height: int, arity: int, pc: int = -1) -> None:
        self.height, self.arity, self.pc = height, arity, pc
        self.otherwise: _Label | None = None  # where an `if` goes, until its `else`
        self.dead_from = 0  # the index from which its block's code cannot be reached, if any


class Lowering:
    """Section n of the code is function n. The support routines come after the module's own.

    `heights` is what validating found, for each function that has a body.
    """

    def __init__(self, layout: Layout, heights: list[list[int]]) -> None:
        self.layout, self.heights = layout, heights
        self.module = module = layout.module
        self.routines = support.routines(layout)
        self.routine_numbers = {r.name: n for n, r in enumerate(self.routines, len(module.functions))}
        sizes = [len(wanted.parameters) + 2 for wanted in layout.imports]
        sizes += [MOST_PER_BYTE * (end - start) for _, start, end in module.bodies]
        self.bounds = list(accumulate([0, *sizes, *(routine.size for routine in self.routines)]))

    def section(self, number: int) -> list[Row]:
        if number < len(self.layout.imports):
            return support.thunk(number, *map(len, self.module.functions[number]))
        if number < len(self.module.functions):
            return _Function(self, number).lower()
        return self.routines[number - len(self.module.functions)].code(self.bounds[number])


class _Function:
    def __init__(self, lowering: Lowering, number: int) -> None:
        self.layout, self.module, self.routines = lowering.layout, lowering.module, lowering.routine_numbers
        self.body = self.module.bodies[number - len(self.layout.imports)]
        self.entry = lowering.bounds[number]
        self.heights = iter(lowering.heights[number - len(self.layout.imports)])
        self.code: list[Row] = []
        self.labels = [_Label(0, len(self.module.functions[number].results))]
        self.jumps: list[int] = []  # the indices of the instructions whose operands are still labels

    def lower(self) -> list[Row]:
        data, at, end = self.module.data, self.body.start, self.body.end
        code, labels, jumps, heights = self.code, self.labels, self.jumps, self.heights
        imported = len(self.layout.imports)
        operand: Any
        while at < end:
            op = data[at]
            if op > 0x1F and op < 0x23:  # local.get, local.set, local.tee
                operand, after = data[at + 1], at + 2
                if operand > 0x7F:
                    operand, after = unsigned_at(data, at + 1)
                code.append((_CORE[op], operand, 1, at))
            elif name := _PLAIN[op]:
                code.append((name, None, 1, at))
                after = at + 1
            elif op == 0x41 or op == 0x42:  # i32.const, i64.const
                operand, after = data[at + 1], at + 2
                if operand > 0x7F:
                    operand, after = signed_at(data, at + 1)
                elif operand > 0x3F:
                    operand -= 0x80
                code.append(("push", operand, 1, at))
            elif op > 0x27 and op < 0x3F:  # a load or a store
                after = at + 3 if data[at + 1] < 0x80 else unsigned_at(data, at + 1)[1] + 1
                operand = data[after - 1]
                if operand > 0x7F:
                    operand, after = unsigned_at(data, after - 1)
                code.append((_CORE[op], (0, operand), 1, at))
            elif op == 0x0D:  # br_if
                operand, after = data[at + 1], at + 2
                if operand > 0x7F:
                    operand, after = unsigned_at(data, at + 1)
                label, height = labels[~operand], next(heights)
                if height <= label.height + label.arity:
                    jumps.append(len(code))
                    code.append(("jnz", label, 1, at))
                else:
                    code.append(("jz", self.entry + len(code) + 3, 1, at))
                    self._branch(at, label, height, 0)
            elif op == 0x0B:
                self._end(at)
                after = at + 1
            elif op > 0x01 and op < 0x05:  # block, loop, if
                after = self._open(op, at)
            elif op == 0x10:  # call
                operand, after = unsigned_at(data, at + 1)
                code.append(("call.host" if operand < imported else "call", operand, 1, at))
            elif op < 0x10:
                after = self._control(op, at)
            else:
                operations, after = self._other(op, at + 1)
                self._emit(at, operations)
            at = after
        for index in jumps:
            name, operand, cost, at = code[index]
            operand = tuple([label.pc for label in operand]) if name == "switch" else operand.pc
            code[index] = name, operand, cost, at
        return code

    def _emit(self, offset: int, operations: Operations, cost: int = 1) -> None:
        for name, operand in operations:
            self.code.append((name, operand, cost, offset))
            cost = 0

    def _jump(self, offset: int, name: str, labels: _Label | list[_Label], cost: int = 1) -> None:
        self.jumps.append(len(self.code))
        self.code.append((name, labels, cost, offset))

    def _end(self, offset: int) -> None:
        label = self.labels.pop()
        if label.dead_from:
            self._discard_dead(label)
        if label.pc < 0:
            label.pc = self.entry + len(self.code)
        if label.otherwise:
            label.otherwise.pc = label.pc
        if not self.labels:
            self._emit(offset, [("ret", label.arity)])

    def _control(self, op: int, offset: int) -> int:
        """Returns the offset of the next instruction."""
        label, at = self.labels[-1], offset + 1
        if op == opcodes.ELSE:
            if label.dead_from:
                self._discard_dead(label)
            else:
                self._jump(offset, "jump", label)
            assert label.otherwise
            label.otherwise.pc, label.otherwise = self.entry + len(self.code), None
        elif op != opcodes.NOP:
            at = self._leave(op, offset)
            label.dead_from = label.dead_from or len(self.code)
        return at

    def _open(self, op: int, offset: int) -> int:
        data = self.module.data
        if 0x40 <= data[offset + 1] < 0x80:
            parameters, results, at = 0, int(data[offset + 1] != 0x40), offset + 2
        else:
            index, at = unsigned_at(data, offset + 1)
            parameters, results = map(len, self.module.types[index])
        if op == opcodes.LOOP:
            label = _Label(next(self.heights), parameters, self.entry + len(self.code))
        else:
            label = _Label(next(self.heights), results)
        if op == opcodes.IF:
            label.otherwise = _Label(0, 0)
            self._jump(offset, "jz", label.otherwise)
        self.labels.append(label)
        return at

    def _leave(self, op: int, offset: int) -> int:
        """An instruction that never goes on to the next."""
        data, at = self.module.data, offset + 1
        if op == opcodes.UNREACHABLE:
            self._emit(offset, [("trap", "unreachable executed")])
        elif op == opcodes.RETURN:
            self._emit(offset, [("ret", self.labels[0].arity)])
        elif op == opcodes.BR:
            depth, at = unsigned_at(data, at)
            self._branch(offset, self.labels[~depth], next(self.heights), 1)
        else:
            count, at = unsigned_at(data, at)
            targets = []
            for _ in range(count + 1):
                depth, at = unsigned_at(data, at)
                targets.append(self.labels[~depth])
            self._switch(offset, targets, next(self.heights))
        return at

    def _branch(self, offset: int, label: _Label, height: int, cost: int) -> None:
        if (extra := height - label.height - label.arity) > 0:
            self._emit(offset, [("slide", (label.arity, extra))], cost)
            cost = 0
        self._jump(offset, "jump", label, cost)

    def _switch(self, offset: int, targets: list[_Label], height: int) -> None:
        if all(height <= label.height + label.arity for label in targets):
            self._jump(offset, "switch", targets)
            return
        # Each way needs code of its own. That pays, since it may jump back.
        ways = {label: _Label(0, 0) for label in targets}
        self._jump(offset, "switch", [ways[label] for label in targets], 0)
        for label, way in ways.items():
            way.pc = self.entry + len(self.code)
            self._branch(offset, label, height, 1)

    def _discard_dead(self, label: _Label) -> None:
        del self.code[label.dead_from :]
        while self.jumps and self.jumps[-1] >= label.dead_from:
            self.jumps.pop()
        label.dead_from = 0

    def _other(self, op: int, at: int) -> tuple[Operations, int]:
        """`at` is just past the opcode. Returns the core instructions, and the offset of the next."""
        data = self.module.data
        if op == opcodes.F32_CONST or op == opcodes.F64_CONST:
            name, end = ("f32.push", at + 4) if op == opcodes.F32_CONST else ("f64.push", at + 8)
            return [(name, int.from_bytes(data[at:end], "little", signed=True))], end
        if op == opcodes.PREFIX:
            number, at = unsigned_at(data, at)
            op = opcodes.PREFIXED + number
        numbers = []
        for _ in range(2 if op == opcodes.TYPED_SELECT else len(OPCODES[op].immediates)):
            number, at = unsigned_at(data, at)
            numbers.append(number)
        return self._operations(op, *numbers), at

    def _operations(self, op: int, x: int = 0, y: int = 0) -> Operations:
        module, layout = self.module, self.layout
        unsigned, rot = ("extend32_u", None), ("rot", None)
        match op:
            case opcodes.GLOBAL_GET:
                kind, mutable, initial = module.globals[x]
                if mutable or not initial or initial.imported:
                    return [("global.get", x)]
                return [(_PUSHES.get(kind, "push"), initial.value)]
            case opcodes.GLOBAL_SET:
                return [("global.set", x)]
            case opcodes.CALL_INDIRECT:
                # Only a reference of this very type leaves the number of a function.
                signature = module.types[x]
                check: Operations = [("push", module.type_numbers[signature] << 32), ("xor", None)]
                return [*_element(y), *check, ("call.indirect", tuple(map(len, signature)))]
            case opcodes.MEMORY_COPY:
                return [*[unsigned, rot] * 3, ("memory.copy", (0, 0))]
            case opcodes.MEMORY_FILL:
                return [unsigned, rot, unsigned, rot, rot, ("memory.fill", 0)]
            case opcodes.MEMORY_SIZE:
                return _size(0, PAGE_SHIFT)
            case opcodes.MEMORY_GROW:
                return [self._call("memory.grow")]
            case opcodes.MEMORY_INIT:
                return [
                    *self._range_in(layout.segments[x], "data.range"),
                    ("memory.copy", (0, layout.data_memory)),
                ]
            case opcodes.DATA_DROP | opcodes.ELEM_DROP:
                length = (layout.segments if op == opcodes.DATA_DROP else layout.elements)[x].length_global
                return [("nop", None)] if length is None else [("push", 0), ("global.set", length)]
            case opcodes.TYPED_SELECT:
                return [("select", None)]
            case opcodes.REF_NULL:
                return [("push", 0)]
            case opcodes.REF_FUNC:
                return [("push", module.reference(x))]
            case opcodes.TABLE_GET:
                return _element(x)
            case opcodes.TABLE_SIZE:
                return _size(FIRST_TABLE + x, CELL_SHIFT)
            case opcodes.TABLE_SET | opcodes.TABLE_GROW | opcodes.TABLE_FILL:
                return [self._call(f"{OPCODES[op].name} {x}")]
            case opcodes.TABLE_COPY:
                return [self._call("table.range"), ("memory.copy", (FIRST_TABLE + x, FIRST_TABLE + y))]
            case opcodes.TABLE_INIT:
                copy = "memory.copy", (FIRST_TABLE + y, layout.element_memory)
                return [*self._range_in(layout.elements[x], "elements.range"), copy]
        return [(OPCODES[op].core, None)]

    def _call(self, routine: str) -> tuple[str, int]:
        return "call", self.routines[routine]

    def _range_in(self, segment: Segment, routine: str) -> Operations:
        length = ("push", 0) if segment.length_global is None else ("global.get", segment.length_global)
        return [("push", segment.first), length, self._call(routine)]


def _element(table: int) -> Operations:
    # No table has 2**31 elements, so a negative index may stay negative: it is outside either way.
    return [("push", CELL_SHIFT), ("shl", None), ("load", FIRST_TABLE + table)]


def _size(memory: int, shift: int) -> Operations:
    return [("memory.size", memory), ("push", shift), ("shr", None), ("extend32", None)]
