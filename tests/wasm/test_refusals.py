"""Modules that are malformed, invalid, too large, or need what jitvm lacks."""

import gzip
from pathlib import Path

import pytest
from wasmtime import wat2wasm

import jitvm
from jitvm.frontends.wasm.binary import LIMITS

HEADER = b"\0asm\1\0\0\0"


def number(value):
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + number(value >> 7)


def section(kind, *items):
    content = number(len(items)) + b"".join(items)
    return bytes([kind]) + number(len(content)) + content


def functions(code, variables=b"\0", count=1):
    """Functions of no parameters and no results, the first exported as f."""
    body = number(len(variables + code) + 1) + variables + code + b"\x0b"
    declarations = section(1, b"\x60\0\0") + section(3, *[b"\0"] * count) + section(7, b"\1f\0\0")
    return HEADER + declarations + section(10, *[body] * count)


def refusal(data):
    with pytest.raises(jitvm.LoadError) as caught:
        jitvm.assemble(bytes(wat2wasm(data)) if isinstance(data, str) else data, name="m.wasm")
    assert str(caught.value).startswith("m.wasm:0x")
    return caught.value


@pytest.mark.parametrize(
    "fields, feature",
    [
        ("(func (drop (v128.const i64x2 0 0)))", "SIMD"),
        ("(func (local v128))", "SIMD"),
        ("(memory 1 1 shared)", "threads"),
        ("(func atomic.fence)", "threads"),
        ("(tag)", "exceptions"),
        ("(func (try_table))", "exceptions"),
        ("(func (return_call 0))", "tail calls"),
        ("(type (struct))", "GC"),
        ("(func (drop (ref.i31 (i32.const 0))))", "GC"),
        ("(type (func)) (func (param (ref 0)))", "GC"),
        ("(memory i64 1)", "memory64"),
        ("(memory 1) (memory 1)", "multiple memories"),
        ("(global i32 (i32.add (i32.const 1) (i32.const 2)))", "extended constant"),
    ],
)
def test_a_later_feature_is_refused_by_name(fields, feature):
    message = refusal(f"(module {fields})").message
    assert feature in message and "does not support" in message


def test_a_component_is_refused_by_name():
    assert "the component model" in refusal("(component)").message


def test_an_invalid_instruction_is_named_with_its_offset_and_function():
    data = bytes(wat2wasm("(module (func $f (result i32) (i32.add (i32.const 1) (f64.const 2))))"))
    error = refusal(data)
    assert error.message == "invalid module: type mismatch: expected i32, found f64 (i32.add in function f)"
    assert data[error.location.line] == 0x6A


def test_a_module_cut_anywhere_in_a_section_is_malformed():
    data = jitvm.load(Path(__file__).with_name("tour.wat")).binary
    whole = 0
    for length in range(len(data)):
        try:
            jitvm.assemble(data[:length], name="m.wasm")
            whole += 1
        except jitvm.LoadError as error:
            assert "malformed module" in error.message and error.location.line <= length
    assert whole == 4  # after the header, the types, the imports, and all but the names


@pytest.mark.parametrize(
    "what, data",
    [
        ("locals", lambda: functions(b"", b"\1" + number(2**32 - 1) + b"\x7f")),
        ("locals in all", lambda: functions(b"", b"\1" + number(50_000) + b"\x7f", 401)),
        ("nested blocks", lambda: functions(b"\2\x40" * 100_001 + b"\x0b" * 100_001)),
        ("operands on the stack", lambda: functions(b"\x41\0" * 65_536 + b"\0")),
        ("labels in a br_table", lambda: functions(b"\x41\0\x0e" + number(70_000) + bytes(70_001))),
        ("table elements", lambda: HEADER + section(4, b"\x70\0" + number(2**32 - 1))),
        ("parameters", lambda: HEADER + section(1, b"\x60" + number(1001) + b"\x7f" * 1001 + b"\0")),
    ],
)
def test_a_count_past_its_limit(what, data):
    message = refusal(data()).message
    assert f"too many {what}:" in message and f"{LIMITS[what]:,}" in message


def test_a_count_that_the_file_cannot_hold():
    assert "cannot hold 4,294,967,295 types" in refusal(HEADER + b"\1\5" + number(2**32 - 1)).message


def test_deep_nesting_and_many_locals_run():
    depth = 20_000
    code = b"\2\x40" * depth + b"\x20" + number(49_999) + b"\x0e\0" + number(depth - 1) + b"\x0b" * depth
    vm = jitvm.VM(jitvm.assemble(functions(code, b"\1" + number(50_000) + b"\x7f")), jit=False)
    assert (vm.call("f"), vm.stats.instructions) == (None, 3)


def test_the_densest_code_fits_its_range():
    leaving = b"\x41\0\2\x40" * 100 + b"\x41\0\x0e\x63" + bytes(range(100)) + b"\x0b\x1a" * 100
    assert jitvm.run(jitvm.assemble(functions(leaving)).replace(main=0)).stack == []


@pytest.mark.parametrize(
    "data, cause",
    [
        (b"<!DOCTYPE html>", "starts with b'<!DOCTYPE"),
        (b"", "empty"),
        (gzip.compress(HEADER, mtime=0), "gzip"),
    ],
)
def test_a_file_named_wasm_that_is_not_one(data, cause):
    assert cause in refusal(data).message
