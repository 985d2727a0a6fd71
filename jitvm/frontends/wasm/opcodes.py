"""WebAssembly's instructions: their names, immediates and types, and the core instruction for each plain one.

An instruction after the prefix 0xFC has the code PREFIXED plus its own.
"""

from __future__ import annotations

from typing import NamedTuple

from jitvm.frontends.wasm import binary
from jitvm.frontends.wasm.binary import TYPE_NAMES, Refusal, Signature

PREFIX, PREFIXED = 0xFC, 0x100


class Opcode(NamedTuple):
    """`signature` is None where it depends on the immediates. `core` is empty where one is not enough."""

    name: str
    immediates: tuple[str, ...] = ()
    signature: Signature | None = None
    core: str = ""


OPCODES: dict[int, Opcode] = {}
_TYPES = {name: byte for byte, name in TYPE_NAMES.items()}


def _row(code: int, name: str, immediates: str = "", types: str = "", core: str = "") -> int:
    sides = [bytes(_TYPES[kind] for kind in side.split()) for side in types.split(">")]
    OPCODES[code] = Opcode(name, tuple(immediates.split()), Signature(*sides) if types else None, core)
    return code


def _family(first: int, kind: str, names: str, types: str) -> None:
    """Consecutive operations. The core's are signed and 64 bits wide unless their names say otherwise."""
    for code, name in enumerate(names.split(), first):
        core = f"{kind}.{name}".removeprefix("i64.").removesuffix("_s")
        _row(code, f"{kind}.{name}", "", types.replace("t", kind), core)


def _conversions(first: int, rows: str) -> None:
    for code, row in enumerate(rows.split(","), first):
        name, core = row.split()
        source = next((kind for kind in _TYPES if kind in name[3:]), name[:3])
        _row(code, name, "", f"{source} > {name[:3]}", core)


def _accesses(first: int, rows: str) -> None:
    for code, row in enumerate(rows.split(","), first):
        name, core = row.split()
        _row(
            code, name, "access", f"i32 > {name[:3]}" if "load" in name else f"i32 {name[:3]} >", f"{core}.at"
        )


# fmt: off
UNREACHABLE   = _row(0x00, "unreachable")
NOP           = _row(0x01, "nop", "", ">")
BLOCK         = _row(0x02, "block", "block")
LOOP          = _row(0x03, "loop", "block")
IF            = _row(0x04, "if", "block")
ELSE          = _row(0x05, "else")
END           = _row(0x0B, "end")
BR            = _row(0x0C, "br", "index")
BR_IF         = _row(0x0D, "br_if", "index")
BR_TABLE      = _row(0x0E, "br_table", "labels")
RETURN        = _row(0x0F, "return")
CALL          = _row(0x10, "call", "function")
CALL_INDIRECT = _row(0x11, "call_indirect", "index index")
DROP          = _row(0x1A, "drop", core="drop")
SELECT        = _row(0x1B, "select", core="select")
TYPED_SELECT  = _row(0x1C, "select", "types")
LOCAL_GET     = _row(0x20, "local.get", "index", core="local.get")
LOCAL_SET     = _row(0x21, "local.set", "index", core="local.set")
LOCAL_TEE     = _row(0x22, "local.tee", "index", core="local.tee")
GLOBAL_GET    = _row(0x23, "global.get", "index")
GLOBAL_SET    = _row(0x24, "global.set", "index")
TABLE_GET     = _row(0x25, "table.get", "index")
TABLE_SET     = _row(0x26, "table.set", "index")
_accesses(0x28, """
    i32.load load32, i64.load load, f32.load load32, f64.load f64.load,
    i32.load8_s load8, i32.load8_u load8_u, i32.load16_s load16, i32.load16_u load16_u,
    i64.load8_s load8, i64.load8_u load8_u, i64.load16_s load16, i64.load16_u load16_u,
    i64.load32_s load32, i64.load32_u load32_u,
    i32.store store32, i64.store store, f32.store store32, f64.store f64.store,
    i32.store8 store8, i32.store16 store16, i64.store8 store8, i64.store16 store16, i64.store32 store32""")
MEMORY_SIZE   = _row(0x3F, "memory.size", "memory", "> i32")
MEMORY_GROW   = _row(0x40, "memory.grow", "memory", "i32 > i32")
I32_CONST     = _row(0x41, "i32.const", "i32", "> i32")
I64_CONST     = _row(0x42, "i64.const", "i64", "> i64")
F32_CONST     = _row(0x43, "f32.const", "f32", "> f32")
F64_CONST     = _row(0x44, "f64.const", "f64", "> f64")
for _kind, _tests, _arithmetic in (("i32", 0x45, 0x67), ("i64", 0x50, 0x79)):
    _family(_tests, _kind, "eqz", "t > i32")
    _family(_tests + 1, _kind, "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u", "t t > i32")
    _family(_arithmetic, _kind, "clz ctz popcnt", "t > t")
    _family(_arithmetic + 3, _kind, "add sub mul div_s div_u rem_s rem_u", "t t > t")
    _family(_arithmetic + 10, _kind, "and or xor shl shr_s shr_u rotl rotr", "t t > t")
for _kind, _tests, _arithmetic in (("f32", 0x5B, 0x8B), ("f64", 0x61, 0x99)):
    _family(_tests, _kind, "eq ne lt gt le ge", "t t > i32")
    _family(_arithmetic, _kind, "abs neg ceil floor trunc nearest sqrt", "t > t")
    _family(_arithmetic + 7, _kind, "add sub mul div min max copysign", "t t > t")
# A cell has no type, and 32 bits are always sign-extended, so some of these have nothing to do.
_conversions(0xA7, """
    i32.wrap_i64 extend32,
    i32.trunc_f32_s f32.to_i32, i32.trunc_f32_u f32.to_i32_u,
    i32.trunc_f64_s f64.to_i32, i32.trunc_f64_u f64.to_i32_u,
    i64.extend_i32_s nop, i64.extend_i32_u extend32_u,
    i64.trunc_f32_s f32.to_i64, i64.trunc_f32_u f32.to_i64_u,
    i64.trunc_f64_s f64.to_i64, i64.trunc_f64_u f64.to_i64_u,
    f32.convert_i32_s f32.from_i32, f32.convert_i32_u f32.from_i32_u,
    f32.convert_i64_s f32.from_i64, f32.convert_i64_u f32.from_i64_u, f32.demote_f64 f32.from_f64,
    f64.convert_i32_s f64.from_i32, f64.convert_i32_u f64.from_i32_u,
    f64.convert_i64_s f64.from_i64, f64.convert_i64_u f64.from_i64_u, f64.promote_f32 f64.from_f32,
    i32.reinterpret_f32 nop, i64.reinterpret_f64 nop, f32.reinterpret_i32 nop, f64.reinterpret_i64 nop,
    i32.extend8_s extend8, i32.extend16_s extend16,
    i64.extend8_s extend8, i64.extend16_s extend16, i64.extend32_s extend32""")
REF_NULL      = _row(0xD0, "ref.null", "type")
REF_IS_NULL   = _row(0xD1, "ref.is_null", core="eqz")
REF_FUNC      = _row(0xD2, "ref.func", "function", "> funcref")
_conversions(PREFIXED, """
    i32.trunc_sat_f32_s f32.to_i32_sat, i32.trunc_sat_f32_u f32.to_i32_u_sat,
    i32.trunc_sat_f64_s f64.to_i32_sat, i32.trunc_sat_f64_u f64.to_i32_u_sat,
    i64.trunc_sat_f32_s f32.to_i64_sat, i64.trunc_sat_f32_u f32.to_i64_u_sat,
    i64.trunc_sat_f64_s f64.to_i64_sat, i64.trunc_sat_f64_u f64.to_i64_u_sat""")
MEMORY_INIT   = _row(PREFIXED + 8, "memory.init", "index memory", "i32 i32 i32 >")
DATA_DROP     = _row(PREFIXED + 9, "data.drop", "index", ">")
MEMORY_COPY   = _row(PREFIXED + 10, "memory.copy", "memory memory", "i32 i32 i32 >")
MEMORY_FILL   = _row(PREFIXED + 11, "memory.fill", "memory", "i32 i32 i32 >")
TABLE_INIT    = _row(PREFIXED + 12, "table.init", "index index", "i32 i32 i32 >")
ELEM_DROP     = _row(PREFIXED + 13, "elem.drop", "index", ">")
TABLE_COPY    = _row(PREFIXED + 14, "table.copy", "index index", "i32 i32 i32 >")
TABLE_GROW    = _row(PREFIXED + 15, "table.grow", "index")
TABLE_SIZE    = _row(PREFIXED + 16, "table.size", "index", "> i32")
TABLE_FILL    = _row(PREFIXED + 17, "table.fill", "index")
# fmt: on

_FEATURES = {
    **dict.fromkeys([0x06, 0x07, 0x08, 0x09, 0x0A, 0x18, 0x19, 0x1F], binary.EXCEPTIONS),
    **dict.fromkeys([0x12, 0x13, 0x15], binary.TAIL_CALLS),
    **dict.fromkeys([0x14, 0xD4, 0xD5, 0xD6], binary.TYPED_REFERENCES),
    **dict.fromkeys([0xD3, 0xFB], binary.GC),
    **dict.fromkeys(range(PREFIXED + 19, PREFIXED + 23), "wide arithmetic"),
    0xFD: binary.SIMD,
    0xFE: binary.THREADS,
}


def unknown_opcode(code: int, offset: int | None = None) -> Refusal:
    if code in _FEATURES:
        return binary.unsupported(_FEATURES[code], offset)
    spelt = f"{code:#04x}" if code < PREFIXED else f"{PREFIX:#04x} {code - PREFIXED}"
    return binary.malformed(f"illegal opcode {spelt}", offset)
