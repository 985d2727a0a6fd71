"""Each limit has its own error, the same on every tier, and leaves the VM usable."""

import math

import pytest

import jitvm
from jitvm import Limits
from tests.guest import ACCUMULATE, DEPTH, ENDLESS, SUM, Tier, code, loop
from tests.guest import tier as tier

GREEDY = (
    code(".memory m 0 max 1 << 40 | .heap heap")
    + SUM
    + DEPTH
    + loop("push 1000 | memory.grow m", "grow")
    + loop("push 1000 | call heap.allocate | drop", "allocate")
    + loop("local.get i", "push")
    + loop('write.text "0123456789"', "write")
    + loop("push 1 | push 50 | local.get i | sub | div | drop", "divide")
    + loop('local.get i | push 50 | eq | trap.if "mine"', "fail")
)
STORY = (
    code(".global g | .memory m 256 | .import host(i64) -> i64")
    + DEPTH
    + loop(
        "local.get i | call depth | call host | dup | print | dup | global.get g | add | global.set g"
        f"| local.get i | global.get g | store8 | {ACCUMULATE}"
    )
    + code(".func main | push 7 | push 20 | call f")
)


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("f", {"fuel": 5000}, jitvm.OutOfFuel),
        ("grow", {"limits": Limits(memory=100_000)}, jitvm.OutOfMemory),
        ("allocate", {"limits": Limits(memory=200_000)}, jitvm.OutOfMemory),
        ("push", {"limits": Limits(stack=500)}, jitvm.StackOverflow),
        ("depth", {"limits": Limits(call_depth=500)}, jitvm.CallDepthExceeded),
        ("write", {"limits": Limits(output=995)}, jitvm.OutputLimitExceeded),
        ("divide", {}, jitvm.Trap),
        ("fail", {}, jitvm.Trap),
    ],
)
def test_each_limit_has_its_error_and_leaves_the_vm_usable(tier, name, options, error):
    def story(vm):
        for _ in range(3):  # the last call takes the quick path
            for _ in range(3):
                vm.call(name, 2)
            with pytest.raises(jitvm.Trap) as caught:
                vm.call(name, ENDLESS)
            trap = caught.value
            yield type(trap), str(trap), trap.result.output, trap.result.stack, vm.stats.instructions
            assert vm.call("f", 10) == 45
            if error is jitvm.OutOfMemory:
                vm.reset()
        vm.call("f", 10)

    told = list(story(tier.vm(GREEDY, **options)))
    assert [kind for kind, *_ in told] == [error] * 3
    assert told == list(story(Tier("interpreted").vm(GREEDY, **options)))


def test_limits_are_exact_and_renewed_for_each_call(tier):
    vm = tier.vm(GREEDY, limits=Limits(call_depth=100, output=100))
    for name, most in [("depth", 99), ("write", 10)]:
        function = tier.warm(vm, name, most)
        with pytest.raises(jitvm.Trap):
            function(most + 1)
        function(most)


def test_fuel_is_exact_and_renewed_for_each_call(tier):
    meter = Tier("interpreted").vm(SUM)
    meter.call("f", 30)
    assert tier.warm(tier.vm(SUM, fuel=meter.stats.instructions), "f", 30)(30) == 435
    with pytest.raises(jitvm.OutOfFuel):
        tier.warm(tier.vm(SUM, fuel=meter.stats.instructions - 1), "f", 29)(30)


def test_huge_allowances_are_no_limit(tier):
    assert tier.warm(tier.vm(SUM, fuel=10**30, timeout=math.inf), "f", 30)(30) == 435


def test_memory_beyond_the_limit_is_refused_at_the_start():
    with pytest.raises(jitvm.LoadError, match="out of memory"):
        jitvm.VM(jitvm.assemble(".memory m 1 << 31" + SUM))


@pytest.mark.parametrize("fuel", [61, 97, 1000])
def test_a_resumed_run_ends_as_an_unbroken_one(tier, fuel):
    def ending(vm, result):
        return result.output, result.stack, result.stats.instructions, bytes(vm.memory("m"))

    calls = []
    whole = Tier("interpreted").vm(STORY, {"host": lambda n: 3 * n})
    vm = tier.vm(STORY, {"host": lambda n: calls.append(n) or 3 * n}, fuel=fuel)
    go, stops = vm.run, 0
    while True:
        try:
            result = go()
            break
        except jitvm.OutOfFuel:
            go, stops = vm.resume, stops + 1
            assert vm.stats.instructions == stops * fuel
    assert stops and ending(vm, result) == ending(whole, whole.run()) and calls == list(range(20))


def test_a_timeout_stops_an_endless_loop_and_can_be_resumed(tier):
    text = ".global stop" + loop("global.get stop | jnz done", result="push 42")
    vm = tier.vm(text, timeout=0.02)
    with pytest.raises(jitvm.Timeout):
        vm.call("f", ENDLESS)
    for _ in range(3):  # compiling may have used up the first
        with pytest.raises(jitvm.Timeout):
            vm.resume()
    vm.set_global("stop", 1)
    assert vm.resume(timeout=math.inf) == 42
    with pytest.raises(jitvm.Error, match="no stopped run"):
        vm.resume()


@pytest.mark.parametrize(
    "body",
    [
        "nop",
        "push 62 | local.get n | push 10 | gt | mul | push 2 | or | call tree | drop",
        "push 0 | local.get i | push 1 << 24 | memory.fill",
        "push 1 | push 0 | push (1 << 24) - 1 | memory.copy",
        "call host",
    ],
)
def test_a_timeout_stops_every_kind_of_work(tier, body):
    tree = code(
        ".func tree(n) -> i64 | local.get n | jz leaf | local.get n | push 1 | sub | dup | call tree | swap"
        "| call tree | add | ret | leaf: push 1"
    )
    text = code(f".memory m {1 << 24 if 'memory' in body else 0} | .import host()") + tree + loop(body)
    program = jitvm.assemble(text)
    tier.vm(program, {"host": int}).call("f", 6)
    with pytest.raises(jitvm.Timeout):
        tier.vm(program, {"host": int}, timeout=0.05).call("f", ENDLESS)


def test_the_quick_path_keeps_time_too():
    tier, program = Tier("compiled"), jitvm.assemble(SUM)
    tier.warm(tier.vm(program), "f", 10)
    function = tier.warm(tier.vm(program, timeout=0.5), "f", 10)
    with pytest.raises(jitvm.Timeout) as caught:
        function(ENDLESS)
    assert caught.value.result.stats.native_instructions > 1000 and function(10) == 45


@pytest.mark.parametrize("name", ["interpreted", "compiled"])
def test_deep_and_endless_recursion(name):
    vm = Tier(name).vm(DEPTH)
    assert vm.call("depth", 100_000) == 100_000
    with pytest.raises(jitvm.CallDepthExceeded, match="250,000") as caught:
        vm.call("depth", -1)
    assert len(str(caught.value).splitlines()) < 25
    assert vm.call("depth", 5) == 5
    assert bool(vm.stats.native_instructions) == (name == "compiled")
