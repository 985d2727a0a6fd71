"""WebAssembly modules as a host meets them. `spec.py` and the fuzzer try each instruction's meaning."""

import pickle
import sys
from pathlib import Path

import pytest

import jitvm
from interp.errors import Halt
from jitvm import frontends
from jitvm.frontends import bytecode
from jitvm.frontends.wasm.validator import Validator
from jitvm.tiers.policy import Policy
from tests.fuzz import campaign

TOUR = jitvm.load(Path(__file__).with_name("tour.wat"))
TIERS = {"interpreted": {"jit": False}, "checked": {"threshold": 1, "check": True}}
COUNT_DOWN = """
(func $down (export "down") (param $n i32) (result i32)
  (block (loop $again nop (br_if $again (local.tee $n (i32.sub (local.get $n) (i32.const 1))))))
  (i32.const 7))
"""


def module(fields):
    return jitvm.assemble(f"(module {fields})", name="m.wasm")


def tour(program=TOUR, log=print, **options):
    return jitvm.VM(program, {"env.log": log, "env.base": 16}, **options)


@pytest.mark.parametrize("tier", TIERS)
def test_calls_take_and_give_every_type(tier):
    vm = tour(**TIERS[tier])
    assert (vm.call("add", 2**31 - 1, 1), vm.call("plus", -2, 5)) == (-(2**31), 3)
    assert vm.call("sum", 5) == (15, 2.5)
    assert [vm.call("pick", n) for n in (0, 1, -1)] == [-2.5, 2.5, 2.5]
    assert (vm.call("apply", 0, 6, 3), vm.call("apply", 2, 6, 3)) == (9, 2)
    assert vm.call("keep", 77) == (77, 21)
    assert bool(vm.stats.native_instructions) == (tier != "interpreted")


@pytest.mark.parametrize("tier", TIERS)
def test_a_host_function_reads_and_writes_memory_after_it_grew(tier):
    seen = []

    def log(address, length):
        memory = vm.memory("memory")
        seen.append(bytes(memory[address : address + int(length)]))
        memory[address] = 200

    vm = tour(log=log, **TIERS[tier])
    assert (vm.call("grow", 1), seen, vm.call("grow", 2)) == (200, [b"laterhi"], -1)


def test_growing_past_the_hosts_limit_fails_softly():
    assert tour(limits=jitvm.Limits(memory=100_000)).call("grow", 1) == -1


def test_globals_and_the_start_function():
    vm = tour()
    assert [vm.get_global(name) for name in ("calls", "copy", "env.base")] == [100, 16, 16]
    vm.set_global("calls", 5)
    vm.memory("memory")[16] = 0
    vm.reset()
    assert (vm.get_global("calls"), bytes(vm.memory("memory")[16:18])) == (100, b"hi")
    with pytest.raises(ValueError, match="'copy' is immutable"):
        vm.set_global("copy", 1)


def test_the_start_function_is_under_the_limits():
    with pytest.raises(jitvm.OutOfFuel, match="in spin"):
        jitvm.VM(module("(func $spin (loop br 0)) (start $spin)"), fuel=500)


def test_initialize_comes_after_start_and_an_exit_in_either_is_the_runs():
    def note(number):
        order.append(number)
        if number == last:
            raise Halt(number)

    program = module(
        '(import "h" "note" (func $note (param i32))) (start $s) (func $s (call $note (i32.const 1)))'
        '(func (export "_initialize") (call $note (i32.const 2)))'
        '(func (export "_start") (call $note (i32.const 3)))'
    )
    for last in (1, 2, 3):
        order = []
        assert jitvm.run(program, imports={"h.note": note}).exit_status == last
        assert order == [1, 2, 3][:last]


@pytest.mark.parametrize("tier", TIERS)
def test_an_import_with_several_results_can_be_called_and_exported(tier):
    program = module(
        '(import "h" "two" (func $two (param f32) (result i32 f32))) (export "two" (func $two))'
        '(func (export "f") (result i32 f32) (call $two (f32.const -1.5)))'
    )
    vm = jitvm.VM(program, {"h.two": lambda x: (int(x), x * 2)}, **TIERS[tier])
    assert [vm.call("f"), vm.call("f"), vm.call("two", 4)] == [(-1, -3.0), (-1, -3.0), (4, 8.0)]
    with pytest.raises(TypeError, match="a tuple of 2 numbers"):
        jitvm.VM(program, {"h.two": lambda x: 1}).call("f")


def test_imports_that_are_missing_or_cannot_be_given():
    with pytest.raises(jitvm.LoadError, match=r"'env.log'.*\(i32, f32\) -> \(\)"):
        jitvm.VM(TOUR, {"env.base": 0})
    with pytest.raises(jitvm.LoadError, match=r"'env.base'.* global: i32"):
        jitvm.VM(TOUR, {"env.log": print})
    program = module('(import "env" "memory" (memory 2)) (import "env" "table" (table 3 funcref))')
    assert len(jitvm.VM(program).memory("env.memory")) == 2 << 16
    with pytest.raises(jitvm.LoadError, match="each VM makes its own"):
        jitvm.VM(program, {"env.memory": bytearray(2 << 16)})


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((1, 0, 0), r"type mismatch: start is \(\) -> \(\), not \(i32, i32\) -> \(i32\)"),
        ((3, 0, 0), "uninitialized element"),
        ((4, 0, 0), "out of bounds: element 4, and the table has 4"),
        ((-1, 0, 0), "out of bounds: element 4,294,967,295"),
        ((2, 1, 0), r"division by zero\n +0x\w+ \| i32.div_s\n  in divide at .*tour.wat:0x\w+\n  in apply"),
    ],
)
def test_traps_speak_of_the_module(arguments, message):
    with pytest.raises(jitvm.Trap, match=message):
        tour().call("apply", *arguments)


@pytest.mark.parametrize(
    "store",
    [
        "(table.set (i32.const 0) (local.get 0))",
        "(table.fill (i32.const 0) (local.get 0) (i32.const 1))",
        "(drop (table.grow (local.get 0) (i32.const 1)))",
    ],
)
def test_only_a_real_function_gets_into_a_table(store):
    fields = f'(table (export "table") 1 funcref) (func $put (export "put") (param funcref) {store})'
    vm = jitvm.VM(module(f'{fields} (func (export "real") (result funcref) (ref.func $put))'))
    real = vm.call("real")
    assert (vm.call("put", 0), vm.call("put", real)) == (None, None)
    for forged in (real + 1, real + (1 << 32), -1):
        with pytest.raises(jitvm.Trap, match="bad reference"):
            vm.call("put", forged)
    assert vm.memory("table").readonly and vm.memory("table").cast("q")[-1] == real


def test_a_location_is_the_offset_of_the_instruction():
    with pytest.raises(jitvm.Trap) as caught:
        tour().call("apply", 2, 1, 0)
    assert [TOUR.binary[call.location.line] for call in caught.value.backtrace] == [0x6D, 0x11]


@pytest.mark.parametrize("tier", TIERS)
def test_an_instruction_costs_one_and_structure_is_free(tier):
    vm = jitvm.VM(module(COUNT_DOWN), fuel=1234, **TIERS[tier])
    with pytest.raises(jitvm.OutOfFuel):
        vm.call("down", 1000)
    assert (vm.stats.instructions, vm.resume(fuel=10**6), vm.stats.instructions) == (1234, 7, 5 * 1000 + 2)


@pytest.mark.parametrize(
    "code",
    [
        "(table.fill (i32.const 1) (ref.null func) (i32.const 900))",
        "(memory.init 0 (i32.const 0) (i32.const 0) (i32.const 1))",
        "(memory.copy (i32.const 0) (i32.const 9) (i32.const 1))",
        "(drop (table.grow (ref.null func) (i32.const 70)))",
        "(block (i32.const 1) (i32.const 2) (br_table 0 1 (i32.const 0)))",
    ],
)
def test_one_that_becomes_many_still_costs_one(code):
    vm = jitvm.VM(module(f'(table 1000 funcref) (memory 1) (data "x") (func (export "f") {code})'))
    vm.call("f")
    assert vm.stats.instructions == 5


def test_only_the_functions_that_run_are_lowered():
    program = module("(func) " * 50 + COUNT_DOWN)
    assert jitvm.VM(program, threshold=2).call("down", 50) == 7
    assert list(program.code.lowered) == [50]


@pytest.mark.parametrize(
    "copy",
    [
        lambda program: pickle.loads(pickle.dumps(program)),
        lambda program: pickle.loads(pickle.dumps(program.expanded())),
        lambda program: jitvm.assemble(bytecode.write(program)),
        lambda program: program.replace(prompt="?"),
    ],
)
def test_a_copy_is_the_same_module(copy):
    vm = tour(copy(TOUR))
    assert (vm.call("apply", 2, 6, 3), vm.get_global("calls")) == (2, 100)


def test_a_saved_module_is_validated_again():
    good = module("(func (result i32) (i32.const 1))")
    with pytest.raises(jitvm.LoadError, match="type mismatch"):
        pickle.loads(pickle.dumps(good).replace(b"\x41\x01\x0b", b"\x42\x01\x0b"))


def test_a_large_module_is_validated_once_if_the_cache_may_be_used(monkeypatch, tmp_path):
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    checked, check_all = [], Validator.check_all
    monkeypatch.setattr(Validator, "check_all", lambda v: checked.append(len(v.module.data)) or check_all(v))
    small, large = (module(f'(memory 2) (data "{"x" * size}")').binary for size in (1, 100_000))
    checked.clear()
    for data, cache in [(large, False), (large, True), (large, True), (large, False), *[(small, True)] * 2]:
        frontends.load_data(data, "m.wasm", cache=cache)
    assert checked == [len(large)] * 3 + [len(small)] * 2


def test_a_module_that_the_cache_has_seen_runs_with_no_validating(monkeypatch, tmp_path):
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    drops_operands = "(block (result i32) (i32.const 1) (i32.const 2) (i32.const 3) (br 0))"
    function = f'(func (export "f") (result i32) (i32.sub (i32.const 10) {drops_operands}))'
    data = module(f'(memory 2) (data "{"x" * 100_000}") {function}').binary
    frontends.load_data(data, "m.wasm", cache=True)
    monkeypatch.delattr(Validator, "check")
    assert jitvm.VM(frontends.load_data(data, "m.wasm", cache=True)).call("f") == 7


def test_a_warm_run_does_not_lower_a_function_only_to_find_its_loops(monkeypatch, tmp_path):
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(Policy, "hottest", lambda *_: None)  # compiling would need its code
    text = f"(func {'(drop (i32.const 0))' * 1000}) {COUNT_DOWN}"
    text += """(func (export "_start") (local $n i32)
        (loop (br_if 0 (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 9000))))
        (drop (call 1 (i32.const 5_000_000))))"""
    cold, warm = module(text), module(text)
    assert jitvm.run(cold).stats.native_instructions and jitvm.run(warm).stats.native_instructions
    assert (list(cold.code.lowered), list(warm.code.lowered)) == ([2, 1], [2])


def test_text_in_an_unknown_encoding_is_refused_in_a_string_but_not_in_a_comment():
    text = ';; привет\n(module (; мир ;) (memory (export "m") 1)\n(data (i32.const 0) "{}"))'
    vm = jitvm.VM(jitvm.assemble(text.format(";;hi").encode("cp1251"), name="m.wat"))
    assert vm.memory("m")[:4] == b";;hi"
    with pytest.raises(jitvm.LoadError, match=r"m\.wat:3: unknown encoding"):
        jitvm.assemble(text.format(";;привет").encode("cp1251"), name="m.wat")


def test_text_errors_have_a_line_and_the_missing_library_is_named(monkeypatch):
    with pytest.raises(jitvm.LoadError, match=r"m.wat:2:8: unknown operator"):
        jitvm.assemble("(module\n (func i32.plus))", name="m.wat")
    monkeypatch.setitem(sys.modules, "wasmtime", None)
    with pytest.raises(jitvm.LoadError, match="pip install"):
        jitvm.assemble(";; a comment\n(module)")


def test_the_tools_show_offsets_and_names(capsys):
    program = module(COUNT_DOWN)
    jitvm.trace(program, ["down", 1])
    jitvm.debug(program, ["down", 3], commands="break 0x2c\ncontinue\nlocals\nlist")
    shown = capsys.readouterr().out
    assert "m.wasm:0x2c  i32.sub" in shown and "n = 3" in shown and "0x2c B->" in shown
    report = jitvm.profile(program, ["down", 3000])
    assert report.stats.instructions == 15_002 and "down   m.wasm:0x28-0x2f" in repr(report)
    assert '"0x2c"' in report.html()
    assert "down" in str(jitvm.explain(program, ["down", 3000], threshold=10))


def test_generated_modules_agree_with_wasmtime():
    assert "native" in {campaign.attempt("wasm", seed) for seed in range(5)}
