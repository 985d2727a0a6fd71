"""Processes with little address space, or that lose the right to executable memory."""

import subprocess
import sys
from pathlib import Path

import pytest

from interp.buffers import address_of
from interp.state import reserve
from tests.guest import PATIENCE, PRELUDE, ROOT, python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and needs RLIMIT_AS to hold")

LEAVE = """
import resource
def leave(spare):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, resource.RLIM_INFINITY))
"""


def test_untouched_room_is_not_charged_to_the_machine():
    if Path("/proc/sys/vm/overcommit_memory").read_text() == "2\n":
        pytest.skip("this machine charges for all of it")
    room = reserve(1 << 30)
    address, flags = address_of(room), None
    for line in Path("/proc/self/smaps").read_text().splitlines():
        first, *rest = line.split()
        if not first.endswith(":"):
            start, end = (int(part, 16) for part in first.split("-"))
        elif first == "VmFlags:" and start <= address < end:
            flags = rest
    assert "nr" in flags and "ac" not in flags  # not reserved, and not accounted


@pytest.mark.parametrize("mebibytes, option", [(100, "--jit"), (1024, "--check"), (2048, "--jit")])
def test_a_script_runs_in_the_address_space_that_there_is(tmp_path, mebibytes, option):
    (tmp_path / "sum.cies").write_text("var t = 0; for (var i = 0; i < 50000; i = i + 1) t = t + i; print t;")
    command = f'ulimit -v {mebibytes << 10}; exec "$0" -m jitvm run {option} "$1"'
    ended = subprocess.run(
        ["sh", "-c", command, sys.executable, tmp_path / "sum.cies"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (ended.returncode, ended.stdout) == (0, "1249975000\n")
    assert ("too little address space" in ended.stderr) == (mebibytes == 100)


def test_a_lowered_limit_traps_on_every_tier_and_a_chosen_stack_is_not_lowered():
    script = """
from tests.guest import code
grow = jitvm.assemble(code(".memory m 0 max 1<<30 | .func main | top: push 1<<20 | memory.grow m | jump top"))
for options in ({"jit": False}, {"threshold": 2}):
    leave(900 << 20)
    vm = jitvm.VM(grow, **options)
    try:
        vm.run()
    except jitvm.OutOfMemory:
        print(64 << 20 <= len(vm.memory("m")) <= 512 << 20, vm.stats.native_instructions > 0)
try:
    jitvm.VM(SUM, limits=jitvm.Limits(stack=1 << 30))
except jitvm.LoadError as error:
    print(error.message)
"""
    interpreted, compiled, refusal = python(PRELUDE + LEAVE + script)[0].splitlines()
    assert (interpreted, compiled) == ("True False", "True True")
    assert "cannot reserve address space" in refusal and "--max-stack" in refusal


def test_address_space_that_runs_out_after_the_first_compile():
    script = """
first = jitvm.VM(SUM, threshold=2, cache=False)
print(first.call("f", 100), first.stats.native_instructions > 0)
vms = [jitvm.VM(DEPTH.replace(), threshold=2, cache=False) for _ in range(3)]
for vm, spare in zip(vms, (1 << 19, 4 << 20, 20 << 20)):
    leave(spare)
    print(vm.call("depth", 50), first.call("f", 100))
"""
    output, errors = python(PRELUDE + LEAVE + script)
    assert output == "4950 True\n" + "50 4950\n" * 3
    assert "too little address space" in errors and "Traceback" not in errors


def test_executable_memory_that_is_refused_after_the_first_compile():
    script = """
import ctypes
first = jitvm.VM(SUM, threshold=2)
first.call("f", 100)
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0) == 0:
    print(first.stats.native_instructions > 0, jitvm.VM(DEPTH, threshold=2).call("depth", 50))
"""
    output, errors = python(PRELUDE + script)
    if not output:
        pytest.skip("this needs Linux 6.3")
    assert output == "True 50\n" and errors.count("refuses executable memory") == 1
