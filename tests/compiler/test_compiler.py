"""What the compiler makes of particular shapes of code. Generated programs cover the combinations."""

import array
import gc

import pytest

import jitvm
from jitvm.compiler import pipeline
from jitvm.compiler.abi import Reason
from jitvm.compiler.backend import llvm
from jitvm.compiler.plan import region
from jitvm.tiers import policy
from jitvm.tiers.observer import Observer
from jitvm.tools.regions import RegionView
from jitvm.vm import machine_of


class Recorder(Observer):
    def __init__(self, tiering):
        self.tiering, self.regions, self.refusals = tiering, [], []

    def compiled(self, region):
        self.regions.append(region)

    def declined(self, pc, reason):
        self.refusals.append(reason)

    @property
    def exits(self):
        """The reason of each side exit that was taken."""
        taken = (pair for region in self.regions for pair in region.taken_exits())
        return [exit.reason for exit, times in taken for _ in range(times)]

    def ir(self, number):
        return RegionView.of(self.regions[number], self.tiering).translated[0]


def watched(text, **options):
    vm = jitvm.VM(jitvm.assemble(text.replace("|", "\n")), cache=False, **options)
    machine_of(vm).observer = recorder = Recorder(machine_of(vm).tiering)
    return vm, recorder


def counted(body, turns, before="", declarations="", label="top"):
    """A main function whose local i counts up to `turns`, and which leaves `sum` on the stack."""
    return (
        f"{declarations}|.func main|.local i, sum|{before}|{label}:|{body}|"
        f"local.get i|push 1|add|local.tee i|push {turns}|lt|jnz {label}|local.get sum|"
    )


def add_to_sum(value):
    return f"{value}|local.get sum|add|local.set sum"


def test_a_loop_is_entered_mid_run_and_never_returns_to_python():
    vm, seen = watched(counted(add_to_sum("local.get i|dup|mul|push 7|rem"), 5_000_000))
    result = vm.run()
    assert result.stack == [5_000_000 // 7 * 14 + 0 + 1 + 4 + 2 + 2]
    assert result.stats.instructions - result.stats.compiled_instructions < 1001 * 15 + 20
    assert (len(seen.regions), seen.exits) == (1, [Reason.COLD])


@pytest.mark.parametrize("adds, generations", [(1, [0]), (10, [0, 1])])
def test_a_path_that_turns_hot_late_is_compiled_in_and_a_short_one_from_the_start(adds, generations):
    body = "local.get i|push 5000|lt|jnz early|" + "|".join([add_to_sum("push 3")] * adds) + "|early:"
    vm, seen = watched(counted(body, 1_000_000))
    assert vm.run().stack == [3 * adds * 995_000]
    assert [r.built.generation for r in seen.regions] == generations
    assert len(seen.exits) < 300


def test_recompiling_is_bounded():
    cases = "".join(f"|c{n}:|{add_to_sum(f'push {n}')}|jump joined" for n in range(60))
    body = f"local.get i|push 1000|div|switch {', '.join(f'c{n}' for n in range(60))}{cases}|joined:"
    vm, seen = watched(counted(body, 60_000), threshold=10)
    result = vm.run()
    assert result.stack == [1000 * sum(range(60))]
    assert len(seen.regions) == policy.WIDEN_AFTER + 1
    assert result.stats.compiled_instructions > 0.99 * result.stats.instructions


def test_a_stack_that_grows_in_a_loop_compiles():
    vm, _ = watched(counted("local.get i", 300_000))
    result = vm.run()
    assert result.stack == [*range(300_000), 0]
    assert result.stats.compiled_instructions > 0.99 * result.stats.instructions


AXPY = """.memory xs external|.memory ys external
.func axpy(n, a: f64) export|.local i|top:|local.get i|local.get n|lt
jz done|local.get i|push 8|mul|dup|dup|f64.load xs|local.get a|f64.mul|swap|f64.load ys|f64.add|f64.store ys
local.get i|push 1|add|local.set i|jump top|done:"""


def test_guards_are_hoisted_so_that_a_loop_vectorises_and_still_traps_at_the_right_element():
    vm, seen = watched(AXPY)
    xs, ys = array.array("d", range(5000)), array.array("d", [1.0] * 4999)
    vm.bind("xs", xs)
    vm.bind("ys", ys)
    with pytest.raises(jitvm.Trap, match="bad address: 8 bytes at 39992, and memory ys has 39992"):
        vm.call("axpy", 5000, 2.0)
    assert list(ys) == [2.0 * n + 1 for n in range(4999)]
    assert vm.stats.instructions == 4999 * 21 + 14
    assert " x double>" in llvm.listings(seen.ir(0), seen.regions[0].effort)[0]


@pytest.mark.parametrize("skipped", [0, 1, 7, 8, 33, 63])
def test_a_loop_that_is_cut_short_for_alignment_runs_each_turn_once(skipped):
    vm, _ = watched(AXPY, threshold=5)
    ys = memoryview(bytearray(8 * 3000 + skipped))[skipped:]
    vm.bind("xs", array.array("d", range(3000)))
    vm.bind("ys", ys)
    vm.call("axpy", 3000, 2.0)
    assert ys.cast("d").tolist() == [2.0 * n for n in range(3000)]
    assert vm.stats.compiled_instructions > 0.99 * vm.stats.instructions


@pytest.mark.parametrize("width", ["", "i32."])
def test_a_search_divides_exactly_on_both_sides_of_what_single_floats_hold(width):
    text = f""".func factor(n) -> i64 export|.local d|push 2|local.set d|top:|local.get n|local.get d
    {width}rem|jz done|local.get d|push 1|{width}add|local.tee d|push 5000|{width}lt|jnz top
    done:|local.get d"""
    vm, seen = watched(text, threshold=50)
    numbers = [4999 * 5003, *range(2**24 - 150, 2**24 + 150), *range(2**31 - 100, 2**31)]
    found = [vm.call("factor", n) for n in numbers]
    assert found == [next((d for d in range(2, 5000) if n % d == 0), 5000) for n in numbers]
    assert "fdiv <16 x float>" in seen.ir(-1)
    assert vm.stats.compiled_instructions > 0.99 * vm.stats.instructions


@pytest.mark.parametrize("second", ["store8", "store16", "store32", "store"])
@pytest.mark.parametrize("always", [True, False])
@pytest.mark.parametrize("address", ["push -1|mul|push 999|add", "push 2|mul", "dup|mul|push 63|and"])
def test_two_stores_to_one_address_keep_their_order_when_turns_overlap(address, always, second):
    at, skip = f"local.get i|{address}", "" if always else "local.get i|push 1|and|jz skipped"
    stores = f"{at}|local.get i|store m|local.get i|push 8|mul|local.get i|store other|{skip}"
    stores += f"|{at}|push -1|{second} m|skipped:|local.get i|push 8|mul|push 7|store third"
    text = counted(stores, 400, declarations=".memory m 1024|.memory other 4096|.memory third 4096")
    compiled, interpreted = watched(text, threshold=20)[0], watched(text, jit=False)[0]
    assert compiled.run().stats.compiled_instructions > 0.9 * interpreted.run().stats.instructions
    assert bytes(compiled.memory("m")) == bytes(interpreted.memory("m"))


def test_an_address_that_wraps_on_purpose_stays_native():
    tagged = "local.get i|push 7|and|push 0x4000000000000000|or|push 8|mul|load bytes"
    vm, _ = watched(counted(add_to_sum(tagged), 500_000, declarations=".memory bytes 64"))
    result = vm.run()
    assert result.stack == [0]
    assert result.stats.compiled_instructions > 0.99 * result.stats.instructions


def test_a_parameters_own_nan_survives_a_loop_that_would_have_computed_one():
    text = """.func f(x, n) -> i64 export|top:|local.get n|jz done|local.get x|f64.push 1|f64.add|local.set x
    local.get n|push 1|sub|local.set n|jump top|done:|local.get x"""
    vm, _ = watched(text, threshold=2)
    odd_nan = 0x7FF4000000000001
    assert {(vm.call("f", odd_nan, 0), vm.call("f", odd_nan, 3)) for _ in range(20)} == {
        (odd_nan, 0x7FF8 << 48)
    }
    assert vm.stats.compiled_instructions > 0.7 * vm.stats.instructions


def test_renewing_the_budget_unwinds_nothing():
    text = """.func main|push 20000|call descend
    .func descend(n)|.local i|local.get n|jz spin|local.get n|push 1|sub
    call descend|ret|spin:|local.get i|push 1|add|local.tee i|push 30000000|lt|jnz spin"""
    vm, seen = watched(text, threshold=10)
    vm.run()
    assert vm.run().stats.compiled_instructions > 400_000_000
    assert Reason.BUDGET not in seen.exits


def test_what_does_not_fit_a_region_is_left_to_the_threaded_interpreter(monkeypatch):
    monkeypatch.setattr(region, "MAX_ROUTINE_SIZE", 300)
    body = "|".join(f"{add_to_sum('local.get i')}|jump part{n}|part{n}:" for n in range(300))
    vm, seen = watched(counted(body, 20_000), threshold=20)
    result = vm.run()
    assert result.stack == [300 * sum(range(20_000))]
    assert [r.built.size for r in seen.regions] == [300]
    assert seen.exits.count(Reason.OVERFLOW) > 19_000
    assert result.stats.native_instructions > 0.98 * result.stats.instructions


def test_a_region_too_costly_to_compile_is_interpreted(monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_NODES", 10)
    vm, seen = watched(counted(add_to_sum("local.get i"), 3000))
    result = vm.run()
    assert (result.stack, result.stats.native_instructions) == ([sum(range(3000))], 0)
    assert seen.refusals == ["it would take too long to compile"]


def test_a_fault_in_the_compiler_costs_speed_and_one_warning(monkeypatch):
    monkeypatch.setattr(pipeline, "to_ir", lambda *_: 1 / 0)
    vm, _ = watched(counted(add_to_sum("local.get i"), 3000))
    with pytest.warns(RuntimeWarning, match="could not be compiled .ZeroDivisionError") as warned:
        assert vm.run().stack == [sum(range(3000))]
    assert len(warned) == 1


def test_numbers_are_printed_natively():
    vm, seen = watched(
        counted("local.get i|push -9223372036854775808|add|print|local.get i|f64.from_i64|f64.print", 20_000)
    )
    assert vm.run().output == "".join(f"{n - 2**63}\n{n}.0\n" for n in range(20_000))
    assert seen.exits == [Reason.COLD]


def test_wide_text_in_a_program_stays_text_in_the_ir():
    text = '"} !<x> {0} \\00'
    vm, _ = watched(
        counted(r'write.text "\"} !<x> {0} \\00"|call "\" @x"', 50) + r'.func "\" @x"', threshold=2
    )
    result = vm.run()
    assert result.output == text * 50
    assert result.stats.compiled_instructions > 0


def nested(outer_turns):
    """A first loop, then one that holds another."""
    inner = "push 0|local.set j|inner:|local.get j|push 1|add|local.tee j|push 100|lt|jnz inner"
    first = ".local j|first:|local.get j|push 1|add|local.tee j|push 2000|lt|jnz first"
    return counted(inner, outer_turns, before=first)


def test_an_enclosing_loop_is_compiled_instead_of_the_hot_one_within():
    vm, seen = watched(nested(5000))
    result = vm.run()
    assert [r.pc for r in seen.regions] == [vm.program.labels[name] for name in ("first", "top")]
    assert result.stats.compiled_instructions > 0.99 * result.stats.instructions


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_compiling_leaves_pythons_collector_as_it_was(switch):
    switch()
    try:
        assert watched(counted(add_to_sum("local.get i"), 3000))[0].run().stats.compiled_instructions > 0
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()


def test_a_signal_handlers_exception_gets_through_a_compile(monkeypatch):
    def interrupted(*_):
        raise TimeoutError

    monkeypatch.setattr(pipeline, "to_ir", interrupted)
    with pytest.raises(TimeoutError):
        watched(counted(add_to_sum("local.get i"), 3000))[0].run()


@pytest.mark.parametrize("operand", ["push 7|and|push 100|add", "push 1|and|push 4|or"])
def test_a_switch_compiles_though_its_operand_is_provably_none_of_its_hot_cases(operand):
    """The profile is of all callers, and the inlined copy is of one.

    LLVM 22 can abort once it has taken every case out of a weighted switch, so it must take out none.
    """
    cases = "".join(f"|c{n}:|local.get n|global.set g{n}|push {n}|ret" for n in range(4))
    pick = f".global g0, g1, g2, g3|.func pick(n) -> i64|local.get n|switch c0, c1, c2, c3{cases}"
    every_case, none = "local.get i|push 3|rem|call pick", f"local.get i|{operand}|call pick"
    vm, seen = watched(counted(add_to_sum(f"{every_case}|{none}|add"), 30_000, declarations=pick))
    result = vm.run()
    assert result.stack == [30_000 * 4]
    optimised, _ = llvm.listings(emitted := seen.ir(-1), seen.regions[-1].effort)
    assert optimised.count("  switch i") >= emitted.count("  switch i") >= 2
    assert result.stats.compiled_instructions > 0.9 * result.stats.instructions


def test_a_jump_back_to_a_compiled_functions_entry_keeps_its_locals():
    text = """.func f(n) -> i64 export|.local sum|top:|local.get n|jz done|local.get n|local.get sum|add
    local.set sum|local.get n|push 1|sub|local.set n|jump top|done:|local.get sum"""
    vm, _ = watched(text, fuel=10**6)
    vm.compile()
    for fuel in range(1, 40):  # so that native code is entered anew at every place
        limited = jitvm.VM(vm.program, fuel=fuel, cache=False)
        with pytest.raises(jitvm.OutOfFuel):
            limited.call("f", 100)
        assert limited.resume(fuel=10**6) == 5050
        assert limited.stats.compiled_instructions > 1000
