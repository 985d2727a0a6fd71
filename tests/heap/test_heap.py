"""The allocator, driven from Python through exported wrappers."""

import random
from itertools import pairwise

import pytest

import jitvm
from jitvm.frontends.assembly import assemble

WRAPPERS = """\
.func allocate(size) -> i64 export
    local.get size
    call h.allocate
.func free(address) export
    local.get address
    call h.free
.func reallocate(address, size) -> i64 export
    local.get address
    local.get size
    call h.reallocate
.global other = 7
.memory first 8
"""


def heap(maximum=1 << 20, **options):
    return jitvm.VM(assemble(f"{WRAPPERS}.heap h max {maximum}", "heap.asm"), **{"jit": False, **options})


@pytest.mark.parametrize(
    "options", [{}, {"jit": True, "threshold": 2, "cache": False}], ids=["interpreted", "jit"]
)
def test_blocks_are_aligned_apart_and_keep_their_bytes(options):
    vm, chance, live, exhausted = heap(12_000, **options), random.Random(1), {}, 0
    for _ in range(1500):
        size = chance.randrange(chance.choice([40, 400, 3000]))
        old = chance.choice(list(live)) if live and chance.random() < 0.65 else 0
        if old and chance.random() < 0.5:
            assert vm.memory("h")[old : old + len(live[old])] == live.pop(old)
            vm.call("free", old)
            continue
        try:
            address = vm.call("reallocate", old, size)
        except jitvm.OutOfMemory:
            exhausted += 1
            continue
        kept = live.pop(old, b"")[:size]
        assert address > 0 and address % 16 == 0 and address not in live
        assert vm.memory("h")[address : address + len(kept)] == kept
        live[address] = vm.memory("h")[address : address + size] = chance.randbytes(size)
        assert all(a + len(live[a]) <= b for a, b in pairwise(sorted(live)))
    assert exhausted and vm.get_global("other") == 7
    assert bool(vm.stats.native_instructions) == bool(options)


@pytest.mark.parametrize("size", [0, 1, 16, 17, 256, 257, 5000, 300_000])
def test_a_freed_block_is_used_again(size):
    vm = heap()
    first, second = vm.call("allocate", size), vm.call("allocate", size)
    assert size <= second - first <= max(size + 16, size * 9 / 8)
    vm.call("free", first)
    vm.call("free", second)
    assert [vm.call("allocate", size), vm.call("allocate", size)] == [second, first]


def test_a_full_heap_merges_and_splits_what_was_freed():
    vm = heap(16 + 4096)
    for _ in range(2):
        blocks = [vm.call("allocate", 64) for _ in range(64)]
        with pytest.raises(jitvm.OutOfMemory):
            vm.call("allocate", 1)
        for block in blocks:
            vm.call("free", block)
        vm.call("free", vm.call("allocate", 4096))


def test_the_memory_limit_is_out_of_memory_too():
    vm = heap(limits=jitvm.Limits(memory=10_000))
    for size in (8000, 1 << 30, 1 << 62):
        with pytest.raises(jitvm.OutOfMemory):
            vm.call("allocate", size)
    assert vm.call("allocate", 1000) == 16


@pytest.mark.parametrize("address", [8, 17, 32, 1 << 19, -16, 1 << 62, -(1 << 63)])
def test_a_wild_free_traps_at_the_caller(address):
    vm = heap()
    assert vm.call("allocate", 64) == 16
    with pytest.raises(jitvm.Trap, match=r"heap.asm:6:5: wild free"):
        vm.call("free", address)


def test_other_misuse_traps_at_the_caller():
    vm = heap()
    block = vm.call("allocate", 64)
    vm.call("free", block)
    vm.call("free", 0)
    with pytest.raises(jitvm.Trap, match=r"heap.asm:6:5: double free"):
        vm.call("free", block)
    with pytest.raises(jitvm.Trap, match=r"heap.asm:10:5: double free"):
        vm.call("reallocate", block, 8)
    with pytest.raises(jitvm.Trap, match=r"heap.asm:3:5: bad size"):
        vm.call("allocate", -1)


def test_stray_stores_cannot_mislead_it():
    def addresses(scribble):
        vm, found = heap(2000), []
        for size in range(0, 900, 30):
            found.append(vm.call("allocate", size))
            vm.call("free", found[-1])
            if scribble:
                vm.memory("h")[:] = random.Random(size).randbytes(len(vm.memory("h")))
        return found

    assert addresses(scribble=True) == addresses(scribble=False)
