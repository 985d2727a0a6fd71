"""Machine types. There is one object for each, so they compare by identity."""

from __future__ import annotations

from functools import cache

from interp import numeric


class Type:
    """`text` is LLVM's name for it. `bytes` is the size of a number that can be in memory, else 0."""

    __slots__ = ("bytes", "text")

    def __init__(self, text: str, bytes: int = 0) -> None:
        self.text = text
        self.bytes = bytes

    def __repr__(self) -> str:
        return self.text


@cache
def integer(bits: int) -> Type:
    return Type(f"i{bits}", bits // 8)


@cache
def vector(element: Type, lanes: int) -> Type:
    return Type(f"<{lanes} x {element.text}>")


@cache
def struct(*fields: Type) -> Type:
    return Type("{" + ", ".join(field.text for field in fields) + "}")


I1, I8, I16, I32, I64 = (integer(bits) for bits in (1, 8, 16, 32, 64))
F32, F64 = Type("float", 4), Type("double", 8)
PTR, VOID = Type("ptr"), Type("void")
# A phi of cells, until `passes.phi_types` has chosen a register for it.
CELL = Type("<cell>")

# By the machine's names for them.
DECLARED = {"i64": I64, "i32": I32, "f64": F64, "f32": F32}
WIDTHS = {I32: numeric.I32, I64: numeric.I64}
