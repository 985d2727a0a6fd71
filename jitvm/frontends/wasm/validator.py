"""Validating the instructions of a function.

A cold start waits for this on every byte of code, so the usual instructions are checked in one loop
that calls nothing, the most frequent first. `stacks` does the reasoning about types.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import cache
from operator import length_hint
from typing import NamedTuple

from interp.instructions import OPS
from jitvm.frontends.wasm import binary, opcodes, stacks
from jitvm.frontends.wasm.binary import I32, TYPE_NAMES, Reader, Refusal, Signature, invalid, malformed
from jitvm.frontends.wasm.listing import instruction_before
from jitvm.frontends.wasm.opcodes import OPCODES
from jitvm.frontends.wasm.sections import Body, Sections
from jitvm.frontends.wasm.stacks import HEIGHT, NOTHING, Stack, Stacks

# The last byte of a signed number of full length holds only its top bits and their extension.
_LAST_OF_I32 = frozenset([*range(0x08), *range(0x78, 0x80)])
_LAST_OF_I64 = (0x00, 0x7F)
_ONE_I32 = bytes([I32])


class _Label(NamedTuple):
    """The effects that belong to a kind of block."""

    arity: int  # of a branch to it
    branch: int
    branch_if: int
    enter: int  # on the stack outside
    begin: int  # on the empty stack inside
    end: int  # on the stack inside
    leave: int  # on the stack outside
    awaits_else: bool


class Validator:
    def __init__(self, module: Sections) -> None:
        self.module = module
        self.stacks = Stacks()
        effect = self.stacks.effect
        # Tables for `bytes.translate`, from a type to the effect of a local's instruction.
        self._gets, self._sets, self._tees = bytearray(256), bytearray(256), bytearray(256)
        for kind in TYPE_NAMES:
            one = bytes([kind])
            self._gets[kind], self._sets[kind] = effect(b"", one), effect(one, b"")
            self._tees[kind] = effect(one, one)
        self._effects = [NOTHING] * 256
        self._plain = [NOTHING] * 256  # the effects of those that have no immediates
        self._alignments = [-1] * 256  # the largest that each load or store may claim
        for code, (_, immediates, signature, core) in OPCODES.items():
            if signature and code < opcodes.PREFIXED:
                self._effects[code] = effect(*signature)
                self._plain[code] = NOTHING if immediates else effect(*signature)
            if immediates == ("access",) and module.memories:
                self._alignments[code] = struct.calcsize(OPS[core].layout).bit_length() - 1
        self._plain[opcodes.DROP], self._plain[opcodes.SELECT] = stacks.DROP, stacks.SELECT
        self._plain[opcodes.REF_IS_NULL] = stacks.IS_NULL
        by_signature = {signature: effect(*signature) for signature in module.type_numbers}
        self._calls = [by_signature[signature] for signature in module.functions]
        self._label = cache(self._new_label)
        self._simple_labels = {op: self._label(op, Signature(b"", b"")) for op in _OPENERS}

    def check_all(self) -> list[list[int]]:
        return list(map(self.check, range(len(self.module.imports["function"]), len(self.module.functions))))

    def check(self, function: int) -> list[int]:
        """Raises Refusal, or returns what lowering needs to know of the stack.

        That is its height under the parameters of each block, loop and if, and under the condition
        of each br, br_if and br_table, in their order.
        """
        module = self.module
        body = module.bodies[function - len(module.imports["function"])]
        code = iter(module.data[body.start : body.end])
        try:
            heights = self._check(code, body, module.functions[function].results)
            binary.within_limit(max(heights, default=0), "operands on the stack")
        except StopIteration:
            raise malformed("unexpected end of a function", body.end) from None
        except Refusal as refusal:
            offset, text = instruction_before(module, body, body.end - length_hint(code))
            name = module.function_names.get(function, str(function))
            place = f"{text:.60} in function {name:.100}" if text else f"in function {name:.100}"
            raise Refusal(f"{refusal.problem} ({place})", offset) from None
        if length_hint(code):
            raise malformed("a function goes on past its last end", body.end - length_hint(code))
        return heights

    def _check(self, code: Iterator[int], body: Body, results: bytes) -> list[int]:
        plain, effects, alignments, calls = self._plain, self._effects, self._alignments, self._calls
        gets, sets, tees = (body.locals.translate(table) for table in (self._gets, self._sets, self._tees))
        apply, empty, unreachable = self.stacks.apply, self.stacks.empty, self.stacks.unreachable
        simple_labels, deepest = self._simple_labels, binary.LIMITS["nested blocks"]
        stack = empty
        base = 0  # the operands of the enclosing blocks
        labels = [self._label(opcodes.BLOCK, Signature(b"", results))]
        outer_stacks: list[Stack] = []
        heights: list[int] = []
        index = 0
        try:
            for op in code:
                if op == 0x20:  # local.get
                    if (index := next(code)) > 0x7F:
                        index = _rest_of_number(index, code)
                    effect = gets[index]
                elif effect := plain[op]:
                    pass
                elif op == 0x41:  # i32.const
                    long = next(code) > 0x7F and next(code) > 0x7F and next(code) > 0x7F and next(code) > 0x7F
                    if long and next(code) not in _LAST_OF_I32:
                        raise malformed("an integer is too large or too long for 32 bits")
                    effect = effects[op]
                elif op > 0x27 and op < 0x3F:  # a load or a store
                    if (index := next(code)) > alignments[op]:
                        self._check_alignment(op, _rest_of_number(index, code))
                    long = next(code) > 0x7F and next(code) > 0x7F and next(code) > 0x7F and next(code) > 0x7F
                    if long and next(code) > 0x0F:
                        raise malformed("an integer is too large or too long for 32 bits")
                    effect = effects[op]
                elif op == 0x21 or op == 0x22:  # local.set, local.tee
                    if (index := next(code)) > 0x7F:
                        index = _rest_of_number(index, code)
                    effect = sets[index] if op == 0x21 else tees[index]
                elif op == 0x0B:  # end
                    label = labels.pop()
                    if label.end or not (stack is empty or stack is unreachable):
                        self.stacks.require_only(stack, label.end)
                    if label.awaits_else and label.begin != label.leave:
                        raise invalid(
                            "type mismatch: an if whose results are not its parameters needs an else"
                        )
                    if not labels:
                        return heights
                    stack = outer_stacks.pop()
                    base -= stack[HEIGHT]
                    effect = label.leave
                elif op == 0x0D or op == 0x0C:  # br_if, br
                    if (index := next(code)) > 0x7F:
                        index = _rest_of_number(index, code)
                    if op == 0x0D:
                        heights.append(base + stack[HEIGHT] - 1)
                        effect = labels[~index].branch_if
                    else:
                        heights.append(base + stack[HEIGHT])
                        if effect := labels[~index].branch:
                            apply(stack, effect)
                        stack = unreachable
                        continue
                elif op > 0x01 and op < 0x05:  # block, loop, if
                    kind = next(code)
                    label = (
                        simple_labels[op] if kind == 0x40 else self._label(op, self._block_type(kind, code))
                    )
                    if label.enter:
                        stack = stack.get(label.enter) or apply(stack, label.enter)
                    base += stack[HEIGHT]
                    heights.append(base)
                    labels.append(label)
                    outer_stacks.append(stack)
                    if len(outer_stacks) > deepest:
                        binary.within_limit(len(outer_stacks), "nested blocks")
                    stack, effect = empty, label.begin
                elif op == 0x10:  # call
                    if (index := next(code)) > 0x7F:
                        index = _rest_of_number(index, code)
                    effect = calls[index]
                elif op == 0x42:  # i64.const
                    if next(code) > 0x7F:
                        _skip_rest_of_i64(code)
                    effect = effects[op]
                elif op == opcodes.ELSE:
                    if not labels[-1].awaits_else:
                        raise malformed("else without an if")
                    self.stacks.require_only(stack, labels[-1].end)
                    labels[-1] = label = _Label(*labels[-1][:-1], awaits_else=False)
                    stack, effect = empty, label.begin
                elif op in (opcodes.RETURN, opcodes.UNREACHABLE, opcodes.BR_TABLE):
                    if op == opcodes.RETURN:
                        apply(stack, labels[0].branch)
                    elif op == opcodes.BR_TABLE:
                        heights.append(base + stack[HEIGHT] - 1)
                        self._check_table_of_labels(code, apply(stack, self._sets[I32]), labels)
                    stack = unreachable
                    continue
                else:
                    effect = self._other_effect(op, code)
                try:
                    stack = stack[effect]
                except KeyError:
                    stack = apply(stack, effect)
        except IndexError:
            what = "function" if op == opcodes.CALL else "local" if op >= opcodes.LOCAL_GET else "label"
            raise invalid(f"unknown {what} {index:,}") from None
        raise StopIteration

    def _new_label(self, op: int, signature: Signature) -> _Label:
        effect, (parameters, results) = self.stacks.effect, signature
        carried = parameters if op == opcodes.LOOP else results
        return _Label(
            len(carried),
            effect(carried, b""),
            effect(carried + _ONE_I32, carried),
            effect(parameters + _ONE_I32 * (op == opcodes.IF), b""),
            effect(b"", parameters),
            effect(results, b""),
            effect(b"", results),
            op == opcodes.IF,
        )

    def _block_type(self, first: int, code: Iterator[int]) -> Signature:
        if 0x40 < first < 0x80:
            return Signature(b"", bytes([binary.value_type(first)]))
        spelt = bytearray([first])
        while spelt[-1] > 0x7F and len(spelt) <= 5:
            spelt.append(next(code))
        index = Reader(bytes(spelt), 0, len(spelt), "a block type").number(33, signed=True)
        if not 0 <= index < len(self.module.types):
            raise invalid(f"unknown type {index:,}")
        return self.module.types[index]

    def _check_alignment(self, op: int, alignment: int) -> None:
        if not self.module.memories:
            raise invalid("unknown memory 0")
        if alignment >> 6 == 1:  # the flag that says a memory's index follows
            raise binary.unsupported(binary.MULTIPLE_MEMORIES)
        if alignment > self._alignments[op]:
            raise invalid("the alignment must not be larger than natural")

    def _check_table_of_labels(self, code: Iterator[int], stack: Stack, labels: list[_Label]) -> None:
        count = binary.within_limit(_number(code), "labels in a br_table")
        depths = {_rest_of_number(next(code), code) for _ in range(count + 1)}
        if max(depths) >= len(labels):
            raise invalid(f"unknown label {max(depths):,}")
        targets = {labels[~depth] for depth in depths}
        if len({label.arity for label in targets}) > 1:
            raise invalid("type mismatch: the labels take different numbers of values")
        for label in targets:
            self.stacks.apply(stack, label.branch)

    def _other_effect(self, op: int, code: Iterator[int]) -> int:
        module, effect = self.module, self.stacks.effect
        if op == opcodes.GLOBAL_GET or op == opcodes.GLOBAL_SET:
            variable = module.globals[_index(code, "global", len(module.globals))]
            if op == opcodes.GLOBAL_SET and not variable.mutable:
                raise invalid("the global is immutable")
            return (self._gets if op == opcodes.GLOBAL_GET else self._sets)[variable.type]
        if op == opcodes.PREFIX:
            op = opcodes.PREFIXED + _number(code)
        match op:
            case opcodes.F32_CONST | opcodes.F64_CONST:
                for _ in range(4 if op == opcodes.F32_CONST else 8):
                    next(code)
                return self._effects[op]
            case opcodes.CALL_INDIRECT:
                parameters, results = module.types[_index(code, "type", len(module.types))]
                if self._table_type(code) != bytes([binary.FUNCREF]):
                    raise invalid("type mismatch: the table does not hold functions")
                return effect(parameters + _ONE_I32, results)
            case opcodes.TYPED_SELECT:
                if _number(code) != 1:
                    raise invalid("select must have one result")
                one = bytes([binary.value_type(next(code))])
                return effect(one + one + _ONE_I32, one)
            case opcodes.REF_NULL:
                return self._gets[binary.reference_type(next(code))]
            case opcodes.TABLE_GET:
                return effect(_ONE_I32, self._table_type(code))
            case opcodes.TABLE_SET:
                return effect(_ONE_I32 + self._table_type(code), b"")
            case opcodes.TABLE_GROW:
                return effect(self._table_type(code) + _ONE_I32, _ONE_I32)
            case opcodes.TABLE_FILL:
                return effect(_ONE_I32 + self._table_type(code) + _ONE_I32, b"")
        if op not in OPCODES or not (signature := OPCODES[op].signature):
            raise opcodes.unknown_opcode(op)
        self._check_indices(op, code)
        for _ in range(OPCODES[op].immediates.count("memory")):
            if next(code):
                raise malformed("a zero byte is expected, as there are no multiple memories")
            if not module.memories:
                raise invalid("unknown memory 0")
        return effect(*signature)

    def _check_indices(self, op: int, code: Iterator[int]) -> None:
        """Those of an instruction whose signature is fixed."""
        module = self.module
        match op:
            case opcodes.REF_FUNC:
                if _index(code, "function", len(module.functions)) not in module.referenced:
                    raise invalid("undeclared function reference")
            case opcodes.MEMORY_INIT | opcodes.DATA_DROP:
                if module.data_count is None:
                    raise malformed("the data count section is required")
                _index(code, "data segment", module.data_count)
            case opcodes.ELEM_DROP | opcodes.TABLE_INIT:
                segment = module.elements[_index(code, "element segment", len(module.elements))]
                if op == opcodes.TABLE_INIT and self._table_type(code) != bytes([segment.type]):
                    raise invalid("type mismatch: the table and the segment hold different types")
            case opcodes.TABLE_COPY:
                if self._table_type(code) != self._table_type(code):
                    raise invalid("type mismatch: the tables hold different types")
            case opcodes.TABLE_SIZE:
                self._table_type(code)

    def _table_type(self, code: Iterator[int]) -> bytes:
        return bytes([self.module.tables[_index(code, "table", len(self.module.tables))].type])


_OPENERS = (opcodes.BLOCK, opcodes.LOOP, opcodes.IF)


def _rest_of_number(value: int, code: Iterator[int]) -> int:
    """An unsigned 32-bit number, given its first byte. Linkers pad many to the full five."""
    if value < 0x80:
        return value
    value += (byte := next(code)) - 1 << 7  # the 1 takes away the last byte's continuation bit
    if byte < 0x80:
        return value
    value += (byte := next(code)) - 1 << 14
    if byte < 0x80:
        return value
    value += (byte := next(code)) - 1 << 21
    if byte < 0x80:
        return value
    if (byte := next(code)) > 0x0F:
        raise malformed("an integer is too large or too long for 32 bits")
    return value + (byte - 1 << 28)


def _skip_rest_of_i64(code: Iterator[int]) -> None:
    for _ in range(8):
        if next(code) < 0x80:
            return
    if next(code) not in _LAST_OF_I64:
        raise malformed("an integer is too large or too long for 64 bits")


def _number(code: Iterator[int]) -> int:
    return _rest_of_number(next(code), code)


def _index(code: Iterator[int], what: str, count: int) -> int:
    if (index := _rest_of_number(next(code), code)) >= count:
        raise invalid(f"unknown {what} {index:,}")
    return index
