"""The instruction set. The assembler, disassembler, verifier, both tiers and the manual read it.

A stack picture has the top on the right. `a b -- a+b` pops two cells and pushes one. `...` stands
for a number of cells that depends on the operand or on the run.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from enum import Enum
from typing import Any, Literal, NamedTuple

from interp import numeric
from interp.numeric import I8, I16, I32, I64, SIGN_BIT, SIGN_BIT_32, Integers, cell_single

Type = Literal["i64", "i32", "f64", "f32"]
TYPES: tuple[Type, ...] = ("i64", "i32", "f64", "f32")
NARROW = frozenset({"i32", "f32"})  # 32 bits, sign-extended to fill a cell
# What an array may hold, and the bytes that each takes.
ELEMENTS = {"f64": 8, "f32": 4, **{f"{sign}{8 * size}": size for size in (8, 4, 2, 1) for sign in "iu"}}
# The buffer protocol's codes for each kind of element. The size of an item tells the rest.
ELEMENT_CODES = {"f": "efdg", "i": "bhilqn", "u": "BHILQNc"}
INDEX_SHIFTS = {"index": 3, "index32": 2, "index16": 1, "index8": 0}


class Operand(Enum):
    """What an instruction carries besides its mnemonic, and how a Program holds it."""

    NONE = "None"
    INTEGER = "a signed 64-bit int"
    FLOAT = "the bits of a float, as a signed 64-bit int"
    SINGLE = "the bits of a 32-bit float, as a signed 32-bit int"
    NUMBER = "an int from 0 to 65535"
    COUNTS = "a tuple: two ints from 0 to 65535"
    TEXT = "a str"
    LOCAL = "the index of a local"
    GLOBAL = "the index of a global"
    MEMORY = "the index of a memory"
    ACCESS = "a tuple: the index of a memory, and an offset from 0 to 2**32 - 1"
    MEMORIES = "a tuple: the indices of the target and the source memory"
    LABEL = "the index of an instruction"
    LABELS = "a tuple of instruction indices, the default last"
    FUNCTION = "the index of a function"
    IMPORT = "the index of an import"
    SIGNATURE = "a tuple: the numbers of parameters and of results"


class Op(NamedTuple):
    """One row of the table."""

    name: str
    group: str
    operand: Operand
    effect: str
    meaning: str
    pops: int  # those the picture names; `...` adds to them
    pushes: int
    takes: Type | None = None  # None: any cell
    gives: Type | None = None  # None: a cell that was made elsewhere
    # Pure. An f64 is a Python float here, and all else a cell. An int result of two operands is wrapped.
    compute: Callable[..., Any] | None = None
    layout: str = ""  # a load's or store's `struct` format


OPS: dict[str, Op] = {}
_group = ""


def _op(name: str, operand: Operand, effect: str, meaning: str, **details: Any) -> None:
    pops, pushes = (len(side.replace("...", "").split()) for side in effect.split("--"))
    OPS[name] = Op(name, _group, operand, effect, meaning, pops, pushes, **details)


def _pure(name: str, types: str, effect: str, meaning: str, compute: Callable[..., Any]) -> None:
    takes, gives = types.split(">")
    _op(name, Operand.NONE, effect, meaning, takes=takes, gives=gives, compute=compute)


def _integer_family(prefix: str, n: Integers) -> None:
    wrap, exact, mask, bits = n.wrap, n.exact, n.mask, n.bits
    same, test = f"i{bits}>i{bits}", f"i{bits}>i32"

    def wrapping(compute: Callable[[int, int], int]) -> Callable[[int, int], int]:
        return compute if n is I64 else lambda a, b: wrap(compute(a, b))

    def signed(holds: Callable[[int, int], bool]) -> Callable[[int, int], bool]:
        return holds if n is I64 else lambda a, b: holds(wrap(a), wrap(b))

    rows: list[tuple[str, str, str, Callable[..., int]]] = [
        ("add", "a b -- a+b", "Add, wrapping.", wrapping(operator.add)),
        ("sub", "a b -- a-b", "Subtract, wrapping.", wrapping(operator.sub)),
        ("mul", "a b -- a*b", "Multiply, wrapping.", wrapping(operator.mul)),
        ("div", "a b -- a/b", "Divide toward zero. Traps on zero and on overflow.", n.div),
        ("rem", "a b -- a%b", "Remainder with the sign of a. Traps on zero.", n.rem),
        ("div_u", "a b -- a/b", "Divide, unsigned. Traps on zero.", n.div_u),
        ("rem_u", "a b -- a%b", "Remainder, unsigned. Traps on zero.", n.rem_u),
        ("add_checked", "a b -- a+b", "Add. Traps on overflow.", lambda a, b: exact(wrap(a) + wrap(b))),
        ("sub_checked", "a b -- a-b", "Subtract. Traps on overflow.", lambda a, b: exact(wrap(a) - wrap(b))),
        ("mul_checked", "a b -- a*b", "Multiply. Traps on overflow.", lambda a, b: exact(wrap(a) * wrap(b))),
        ("rem_checked", "a b -- a%b", "Remainder. Traps wherever the division would.", n.rem_checked),
        ("and", "a b -- a&b", "Bitwise and.", wrapping(operator.and_)),
        ("or", "a b -- a|b", "Bitwise or.", wrapping(operator.or_)),
        ("xor", "a b -- a^b", "Bitwise exclusive or.", wrapping(operator.xor)),
        ("shl", "a n -- a<<n", "Shift left by n modulo the width.", lambda a, b: wrap(a << b % bits)),
        ("shr", "a n -- a>>n", "Shift right, keeping the sign.", lambda a, b: wrap(a) >> b % bits),
        (
            "shr_u",
            "a n -- a>>n",
            "Shift right, bringing in zeros.",
            lambda a, b: wrap((a & mask) >> b % bits),
        ),
        ("rotl", "a n -- b", "Rotate left.", n.rotl),
        ("rotr", "a n -- b", "Rotate right.", lambda a, b: n.rotl(a, -b)),
        ("clz", "a -- n", "Count leading zero bits.", n.clz),
        ("ctz", "a -- n", "Count trailing zero bits.", n.ctz),
        ("popcnt", "a -- n", "Count one bits.", lambda a: (a & mask).bit_count()),
    ]
    for name, effect, meaning, compute in rows:
        _pure(prefix + name, same, effect, meaning, compute)
    _pure(prefix + "eqz", test, "a -- a==0", "1 if zero, else 0.", lambda a: a & mask == 0)
    for name, (sign, holds) in COMPARISONS.items():
        effect = f"a b -- a{sign}b"
        _pure(prefix + name, test, effect, "1 or 0.", signed(holds))
        if name not in ("eq", "ne"):
            _pure(
                f"{prefix}{name}_u",
                test,
                effect,
                "1 or 0, unsigned.",
                lambda a, b, holds=holds: holds(a & mask, b & mask),
            )


def _float_family(kind: Type) -> None:
    wide = kind == "f64"
    rows: list[tuple[str, str, str, Callable[..., float]]] = [
        ("add", "x y -- x+y", "Add.", operator.add),
        ("sub", "x y -- x-y", "Subtract.", operator.sub),
        ("mul", "x y -- x*y", "Multiply.", operator.mul),
        ("div", "x y -- x/y", "Divide. Never traps.", numeric.float_divide),
        ("min", "x y -- z", "The smaller; NaN if either is.", numeric.float_min),
        ("max", "x y -- z", "The larger; NaN if either is.", numeric.float_max),
        ("sqrt", "x -- y", "Square root.", numeric.float_sqrt),
        ("ceil", "x -- y", "Round up.", numeric.rounding(math.ceil)),
        ("floor", "x -- y", "Round down.", numeric.rounding(math.floor)),
        ("trunc", "x -- y", "Round toward zero.", numeric.rounding(math.trunc)),
        ("nearest", "x -- y", "Round to nearest, ties to even.", numeric.rounding(round)),
    ]
    for name, effect, meaning, compute in rows:
        _pure(
            f"{kind}.{name}",
            f"{kind}>{kind}",
            effect,
            meaning,
            compute if wide else numeric.on_singles(compute),
        )
    # These three work on bits, so that they keep a NaN's payload.
    bits, sign, rest = ("i64>i64", SIGN_BIT, ~SIGN_BIT) if wide else ("i32>i32", SIGN_BIT_32, ~SIGN_BIT_32)
    wrap = (I64 if wide else I32).wrap
    _pure(f"{kind}.neg", bits, "x -- -x", "Flip the sign bit.", lambda a: wrap(a ^ sign))
    _pure(f"{kind}.abs", bits, "x -- y", "Clear the sign bit.", lambda a: a & rest)
    _pure(f"{kind}.copysign", bits, "x y -- z", "x with y's sign.", lambda a, b: wrap(a & rest | b & sign))
    for name, (relation, holds) in COMPARISONS.items():
        compare = holds if wide else lambda a, b, holds=holds: holds(cell_single(a), cell_single(b))
        meaning = f"1 or 0; {int(name == 'ne')} with a NaN."
        _pure(f"{kind}.{name}", f"{kind}>i32", f"x y -- x{relation}y", meaning, compare)


def _conversion_family(kind: Type, n: Integers, suffix: str) -> None:
    integer, signed = f"i{n.bits}", not suffix
    what = f"{'a signed' if signed else 'an unsigned'} {n.bits}-bit integer"
    nearest: Callable[[int], float] = float if kind == "f64" else numeric.integer_to_single
    read: Callable[[Any], float] = float if kind == "f64" else cell_single
    _pure(
        f"{kind}.from_{integer}{suffix}",
        f"{integer}>{kind}",
        "a -- x",
        f"The float nearest to {what}.",
        lambda a: nearest(n.wrap(a) if signed else a & n.mask),
    )
    _pure(
        f"{kind}.to_{integer}{suffix}",
        f"{kind}>{integer}",
        "x -- a",
        f"Truncate to {what}. Traps on NaN and out of range.",
        lambda x: n.truncate(read(x), signed),
    )
    _pure(
        f"{kind}.to_{integer}{suffix}_sat",
        f"{kind}>{integer}",
        "x -- a",
        f"Truncate to {what}, clamping. NaN gives 0.",
        lambda x: n.saturate(read(x), signed),
    )


def _load(name: str, layout: str, gives: Type, meaning: str) -> None:
    _op(name, Operand.MEMORY, "address -- a", meaning, gives=gives, layout=layout)


def _store(name: str, layout: str, meaning: str) -> None:
    _op(name, Operand.MEMORY, "address a --", meaning, layout=layout)


COMPARISONS: dict[str, tuple[str, Callable[[Any, Any], bool]]] = {
    "eq": ("==", operator.eq),
    "ne": ("!=", operator.ne),
    "lt": ("<", operator.lt),
    "le": ("<=", operator.le),
    "gt": (">", operator.gt),
    "ge": (">=", operator.ge),
}

# fmt: off
_group = "Stack"
_op("nop",          Operand.NONE,      "--",                "Do nothing.")
_op("push",         Operand.INTEGER,   "-- a",              "Push an integer.")
_op("f64.push",     Operand.FLOAT,     "-- x",              "Push a float.", gives="f64")
_op("f32.push",     Operand.SINGLE,    "-- x",              "Push a 32-bit float.", gives="f32")
_op("drop",         Operand.NONE,      "a --",              "Discard the top cell.")
_op("dup",          Operand.NONE,      "a -- a a",          "Copy the top cell.")
_op("swap",         Operand.NONE,      "a b -- b a",        "Exchange the top two cells.")
_op("over",         Operand.NONE,      "a b -- a b a",      "Copy the second cell.")
_op("rot",          Operand.NONE,      "a b c -- b c a",    "Bring the third cell to the top.")
_op("select",       Operand.NONE,      "a b c -- a|b",      "a if c is not zero, else b.")
_op("slide",        Operand.COUNTS,    "... -- ...",        "Keep the top n cells; discard the m below them.")

_group = "Variables"
_op("local.get",    Operand.LOCAL,     "-- a",              "Push a local. Locals start at 0.")
_op("local.set",    Operand.LOCAL,     "a --",              "Pop into a local.")
_op("local.tee",    Operand.LOCAL,     "a -- a",            "Copy the top cell into a local.")
_op("global.get",   Operand.GLOBAL,    "-- a",              "Push a global.")
_op("global.set",   Operand.GLOBAL,    "a --",              "Pop into a global.")

_group = "Control"
_op("jump",         Operand.LABEL,     "--",                "Jump.")
_op("jz",           Operand.LABEL,     "a --",              "Jump if the cell is zero.")
_op("jnz",          Operand.LABEL,     "a --",              "Jump if the cell is not zero.")
_op("switch",       Operand.LABELS,    "n --",              "Jump to label n, from 0; to the last if none.")
_op("halt",         Operand.NONE,      "--",                "End the program, at any call depth.")
_op("trap",         Operand.TEXT,      "--",                "Trap with the message.")
_op("trap.if",      Operand.TEXT,      "a --",              "Trap with the message if the cell is not zero.")

_group = "Calls"
_op("call",         Operand.FUNCTION,  "... -- ...",        "Pop the arguments into a new, empty frame.")
_op("call.indirect", Operand.SIGNATURE, "... f -- ...",     "Call function number f, which must fit.")
_op("call.frame",   Operand.FUNCTION,  "... n -- ...",      "Call; the top n cells move to the new frame.")
_op("call.shared",  Operand.FUNCTION,  "... -- ...",        "Call; the new frame shares all these cells.")
_op("call.host",    Operand.IMPORT,    "... -- ...",        "Call a function that the host gave.")
_op("ret",          Operand.NUMBER,    "... --",            "Return the top n cells; drop the frame's rest.")
_op("ret.all",      Operand.NONE,      "--",                "Return, leaving the stack as it is.")

_group = "Frames"
_op("frame.get",    Operand.NUMBER,    "-- a",              "Push cell n of the frame, from its bottom.")
_op("frame.set",    Operand.NUMBER,    "a --",              "Pop into cell n of the frame.")
_op("frame.size",   Operand.NONE,      "-- n",              "The number of cells in the frame.", gives="i32")
_op("frame.base",   Operand.NONE,      "-- n",              "The number of cells below it.", gives="i32")
_op("frame.nested", Operand.NONE,      "-- a",              "0 in the outermost frame, else 1.", gives="i32")
_op("count",        Operand.NONE,      "-- n",              "Instructions run, this one too.", gives="i64")

_group = "64-bit integers"
_integer_family("", I64)

_group = "32-bit integers"
_integer_family("i32.", I32)

_group = "64-bit floats"
_float_family("f64")

_group = "32-bit floats"
_float_family("f32")

_group = "Conversions"
_pure("extend8",    "i32>i32", "a -- b", "Sign-extend the low 8 bits.", I8.wrap)
_pure("extend16",   "i32>i32", "a -- b", "Sign-extend the low 16 bits.", I16.wrap)
_pure("extend32",   "i32>i32", "a -- b", "Sign-extend the low 32 bits: an i64 becomes an i32.", I32.wrap)
_pure("extend32_u", "i32>i64", "a -- b", "Zero-extend the low 32 bits.", lambda a: a & I32.mask)
_pure("f32.from_f64", "f64>f32", "x -- y", "The nearest 32-bit float.", numeric.single_cell)
_pure("f64.from_f32", "f32>f64", "x -- y", "The same number as a 64-bit float.", cell_single)
for _kind in ("f64", "f32"):
    for _width in (I64, I32):
        _conversion_family(_kind, _width, "")
        _conversion_family(_kind, _width, "_u")

_group = "Memory"
_load("load",       "<q", "i64", "Load 64 bits. Memory is little-endian and needs no alignment.")
_load("load32",     "<i", "i32", "Load 32 bits, signed.")
_load("load32_u",   "<I", "i64", "Load 32 bits, unsigned.")
_load("load16",     "<h", "i32", "Load 16 bits, signed.")
_load("load16_u",   "<H", "i32", "Load 16 bits, unsigned.")
_load("load8",      "<b", "i32", "Load a byte, signed.")
_load("load8_u",    "<B", "i32", "Load a byte, unsigned.")
_load("f64.load",   "<q", "f64", "Load a float, bit for bit.")
_load("f32.load",   "<f", "f64", "Load a 32-bit float and widen it.")
_store("store",     "<Q", "Store 64 bits.")
_store("store32",   "<I", "Store the low 32 bits.")
_store("store16",   "<H", "Store the low 16 bits.")
_store("store8",    "<B", "Store the low byte.")
_store("f64.store", "<Q", "Store a float, bit for bit.")
_store("f32.store", "<I", "Round to a 32-bit float and store it.")
for _plain in [op for op in OPS.values() if op.layout and not op.name.startswith("f32.")]:
    _op(f"{_plain.name}.at", Operand.ACCESS, _plain.effect,
        f"`{_plain.name}` at the offset plus the address's low 32 bits, unsigned.",
        gives=_plain.gives, layout=_plain.layout)
for _name, _shift in INDEX_SHIFTS.items():
    _op(_name, Operand.MEMORY, "i -- address",
        f"The address of {8 << _shift}-bit element i. Traps if there is none.", gives="i64")
_op("memory.fill",  Operand.MEMORY,    "address byte n --", "Set n bytes.")
_op("memory.copy",  Operand.MEMORIES,  "to from n --",      "Copy n bytes, which may overlap.")
_op("memory.size",  Operand.MEMORY,    "-- n",              "The size in bytes.", gives="i64")
_op("memory.room",  Operand.MEMORY,    "-- n",              "The bytes it may still grow by.", gives="i64")
_op("memory.grow",  Operand.MEMORY,    "n --",              "Add n zero bytes. Traps past the limit.")

_group = "Garbage collection"
_op("roots",        Operand.MEMORY,    "address max -- n",
    "Count the stack cells and live locals of all frames; store them if at most max.", gives="i64")
_op("roots.any",    Operand.MEMORY,    "-- a",
    "1 if one of those cells is the address of a byte that is not zero.", gives="i32")

_group = "Output"
_op("print",        Operand.NONE,      "a --",              "Write an integer and a newline.")
_op("write",        Operand.NONE,      "a --",              "Write an integer.")
_op("f64.print",    Operand.NONE,      "x --",              "Write a float and a newline.")
_op("f64.write",    Operand.NONE,      "x --",              "Write the shortest text that reads back as x.")
_op("write.byte",   Operand.NONE,      "a --",              "Write the low byte.")
_op("write.text",   Operand.TEXT,      "--",                "Write the text, as UTF-8.")
_op("write.memory", Operand.MEMORY,    "address n --",      "Write n bytes of memory.")

_group = "Input"
_op("read",         Operand.NONE,      "-- a",              "Read an integer. Traps if none.", gives="i64")
_op("i32.read",     Operand.NONE,      "-- a",              "The same; it must fit 32 bits.", gives="i32")
_op("f64.read",     Operand.NONE,      "-- x",              "Read a float. Traps if none.", gives="f64")
_op("read.byte",    Operand.NONE,      "-- a",              "Read a byte; -1 at the end.", gives="i32")
_op("read.more",    Operand.NONE,      "-- a",              "Skip white space; 0 at the end.", gives="i32")

# Tools insert these into a copy of a program. They are in neither the assembly nor the file format.
_group = INTERNAL = "Probes"
_op("probe.visit",  Operand.GLOBAL,    "--",                "Add 1 to the global.")
_op("probe.stack",  Operand.GLOBAL,    "--",                "Raise the global to the height of the stack.")
_op("probe.depth",  Operand.GLOBAL,    "--",                "Raise the global to the call depth.")
# fmt: on

CALLS = frozenset({"call", "call.indirect", "call.frame", "call.shared"})
RETURNS = frozenset({"ret", "ret.all"})
JUMPS = frozenset({"jump", "jz", "jnz", "switch"})
NO_FALL_THROUGH = RETURNS | {"jump", "switch", "halt", "trap"}
ENDS_BLOCK = NO_FALL_THROUGH | JUMPS | CALLS
ASKS_HOST = frozenset({"call.host", *(op.name for op in OPS.values() if op.group == "Input")})
