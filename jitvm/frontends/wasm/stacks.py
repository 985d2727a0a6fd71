"""The types on the operand stack, as the states of an automaton that is built as it is used.

Real code has few different stacks, and does the same few things to them. So a stack is a dict from
each effect that was ever applied to it to the stack that results, and checking an instruction is
nearly always one look-up.
"""

from __future__ import annotations

from itertools import count
from typing import Any

from jitvm.frontends.wasm.binary import I32, REFERENCES, TYPE_NAMES, Signature, invalid, within_limit

Stack = dict[int, Any]

# A stack's keys that are not effects.
BELOW, TOP, HEIGHT = -1, -2, -3
# The effects that no signature describes. The others are numbered as they are met.
NOTHING, DROP, SELECT, IS_NULL = range(4)
ANY = 0  # the type of what unreachable code takes from nowhere


class Stacks:
    """A stack holds only the operands of the innermost block."""

    def __init__(self) -> None:
        self.empty: Stack = {HEIGHT: 0}
        self.unreachable: Stack = {HEIGHT: 0}  # it gives whatever is asked of it
        self._effects = {Signature(b"", b""): NOTHING}
        self._signatures = {NOTHING: Signature(b"", b"")}
        self._numbers = count(IS_NULL + 1)
        self._steps = 0
        self._pushes = {kind: self.effect(b"", bytes([kind])) for kind in (ANY, *TYPE_NAMES)}

    def effect(self, pops: bytes, pushes: bytes) -> int:
        signature = Signature(pops, pushes)
        if signature not in self._effects:
            number = next(self._numbers)
            self._signatures[number] = signature
            self._effects.setdefault(signature, number)
        return self._effects[signature]

    def apply(self, stack: Stack, effect: int) -> Stack:
        """Raises Refusal if the types do not fit."""
        after: Stack = stack.get(effect) or stack.setdefault(effect, self._work_out(stack, effect))
        return after

    def require_only(self, stack: Stack, pops: int) -> None:
        if left := self.apply(stack, pops)[HEIGHT]:
            raise invalid(f"type mismatch: the block ends with {left} more on the stack than its results")

    def _work_out(self, stack: Stack, effect: int) -> Stack:
        if effect == DROP:
            return self._pop(stack, ANY)[0]
        if effect == IS_NULL:
            stack, kind = self._pop(stack, ANY)
            if kind not in (ANY, *REFERENCES):
                raise invalid(f"type mismatch: expected a reference, found {TYPE_NAMES[kind]}")
            return self._push(stack, I32)
        if effect == SELECT:
            stack, kind = self._pop(self._pop(stack, I32)[0], ANY)
            stack, kind = self._pop(stack, kind)
            if kind in REFERENCES:
                raise invalid("type mismatch: to choose between references, select must name their type")
            return self._push(stack, kind)
        pops, pushes = self._signatures[effect]
        self._steps = within_limit(self._steps + len(pops) + len(pushes), "steps to check the types")
        for kind in reversed(pops):
            stack = self._pop(stack, kind)[0]
        for kind in pushes:
            stack = self._push(stack, kind)
        return stack

    def _pop(self, stack: Stack, wanted: int) -> tuple[Stack, int]:
        if stack is self.unreachable:
            return stack, wanted
        found = stack.get(TOP)
        if found is None or (found != wanted and ANY not in (found, wanted)):
            names = TYPE_NAMES.get(wanted, "a value"), TYPE_NAMES.get(found or 0, "nothing")
            raise invalid("type mismatch: expected {}, found {}".format(*names))
        return stack[BELOW], found or wanted

    def _push(self, stack: Stack, kind: int) -> Stack:
        height = within_limit(stack[HEIGHT] + 1, "operands on the stack")
        above: Stack = stack.setdefault(self._pushes[kind], {BELOW: stack, TOP: kind, HEIGHT: height})
        return above
