"""Threaded code: one slot for each instruction, so that a pc means the same on every tier.

    handler (i32, from the interpreter's start) | rest (u16) | need (u8) | grow + 1 (u8) | operand (i64)

A *run* is straight code up to and including a control instruction. A slot says what the rest of its run
costs, how many cells that needs and how far it grows the stack. So the budget and the stack are tested
once, on arriving anywhere in a run. A slot of zeros fails that test, and is then decoded.

A *superinstruction* does the work of several slots in one dispatch. The slots that it passes over keep
handlers of their own, so control may still arrive at any of them.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

from interp.instructions import ASKS_HOST, CALLS, JUMPS, OPS, RETURNS

SLOT = 16
REST, NEED, GROW, OPERAND, UPPER = 4, 6, 7, 8, 12  # UPPER: the operand's high half
MAX_REST, MAX_NEED, MAX_GROW = 0xFFFF, 0xFF, 0xFE
ENDS_RUN = JUMPS | CALLS | RETURNS | ASKS_HOST | {"halt", "trap"}

# The side table of a `call.indirect` or `call.frame`, in cells: its operand, the count of the keys that
# found no room, then a key and its count for each of OBSERVED.
OBSERVED = 16
OBSERVED_CELLS = 2 + 2 * OBSERVED

# Instructions that a handler cannot tell apart.
SAME_AS = {"f64.push": "push", "f32.push": "push", **dict.fromkeys(ASKS_HOST, "call.host")}
SAME_AS |= {name: name[4:] for name in ("f64.load", "f64.store", "f64.load.at", "f64.store.at")}
# Handlers that no row of the instruction table names.
DECLINE, RETURN_ONE, PURE_UNARY, PURE_BINARY = "decline", "ret.one", "call.pure1", "call.pure2"

Pattern = tuple[str, ...]


def _each(*places: str) -> list[Pattern]:
    """Every sequence that has one of the names of each place."""
    return list(product(*(place.split() for place in places)))


_ARITHMETIC = "i32.add i32.sub i32.mul i32.and i32.or i32.xor i32.shl i32.shr i32.shr_u i32.rotl "
_ARITHMETIC += "add sub mul and or xor shl shr shr_u rotl f64.add f64.sub f64.mul f64.div f32.add f32.mul"
_COMMONEST = "i32.add i32.and i32.shl i32.shr_u add shr"
_TESTS = "i32.eq i32.ne i32.lt i32.gt i32.le i32.ge i32.lt_u i32.gt_u i32.le_u i32.ge_u eq ne lt ge lt_u "
_TESTS += "f64.lt f64.le f64.eq f64.ne i32.and"
_LOADS = "load.at load32.at load8_u.at load16_u.at load32_u.at"
_STORES = "store.at store32.at store8.at"

# Chosen by counting sequences in compiled C and in dynamic languages. No guard may follow a side effect
# within one, since a handler that fails hands all of its instructions to the reference interpreter.
SUPERINSTRUCTIONS = [
    *_each("push local.get", _ARITHMETIC),
    *_each("local.get", "push", _COMMONEST),
    *_each("local.get", "local.get", "i32.add add"),
    *_each("local.get", "push", "i32.add add", "local.set local.tee"),
    *_each("push", "i32.add", "local.set local.tee load32.at"),
    *_each("push", "i32.shl", "i32.add"),
    *_each("push", "shl", "add"),
    *_each("i32.add i32.xor add load.at load32.at load8_u.at push local.get", "local.set local.tee"),
    *_each("local.get local.set local.tee", "local.get push"),
    *_each("local.set", "local.get", "local.get push"),
    *_each("local.get", _LOADS),
    *_each("local.get", "load.at load32.at load8_u.at", "local.set local.tee"),
    *_each("i32.add", "load32.at load8_u.at load16_u.at"),
    *_each("local.get push", _STORES),
    *_each("local.get", "local.get", _STORES),
    *_each("local.get", "global.set"),
    *_each(f"{_TESTS} i32.eqz eqz local.get local.tee", "jz jnz"),
    *_each("push", "i32.eq i32.ne i32.lt_u i32.gt_u i32.lt i32.gt i32.and", "jnz"),
    *_each("push", "eq ne", "jz jnz"),
    *_each("local.get", "i32.eq i32.ne i32.lt_u i32.lt", "jnz"),
    *_each("local.get", "push", "shr", "push", "eq ne", "jz jnz"),
    # Objects: their fields, an item's index and address, and allocation by bumping a pointer.
    *_each("local.get", "local.get", "load.at load32_u.at"),
    *_each("local.get", "load.at", "local.get", "load.at"),
    *_each("local.get", "load32_u.at", "local.set local.tee"),
    *_each("local.get", "push", "store.at"),
    *_each("local.get", "push", "eq ne", "jz jnz"),
    *_each("push", "f64.add", "push", "sub", "local.tee"),
    *_each("local.get", "push", "f64.add", "push", "sub", "local.tee"),
    *_each("local.get", "load32_u.at", "lt_u", "jnz"),
    *_each("local.get", "load32_u.at", "local.get", "add"),
    *_each("local.get", "load32_u.at", "local.get", "push", "shl", "add"),
    *_each("load8_u.at", "push", "shl", "push", "add"),
    *_each("global.get", "local.tee", "push local.get"),
    *_each("add", "global.set", "global.get", "global.get", "gt", "jz"),
    # Counting and taking remainders in floats.
    *_each("local.get", "push", "f64.add f64.sub"),
    *_each("f64.div", "f64.trunc", "push local.get", "f64.mul"),
    *_each("local.tee", "local.get", "f64.mul", "push", "f64.lt", "jnz"),
    *_each("local.set", "jump"),
]

HANDLERS: list[Pattern] = [
    *((name,) for name in (DECLINE, RETURN_ONE, PURE_UNARY, PURE_BINARY)),
    *((name,) for name in OPS if SAME_AS.get(name, name) == name),
    *dict.fromkeys(SUPERINSTRUCTIONS),
]


def handlers_for(ops: Iterable[str]) -> tuple[Pattern, ...]:
    """Those that a program of these instructions can come to use."""
    names = {DECLINE, RETURN_ONE, PURE_UNARY, PURE_BINARY, *(SAME_AS.get(op, op) for op in ops)}
    return tuple(pattern for pattern in HANDLERS if names.issuperset(pattern))
