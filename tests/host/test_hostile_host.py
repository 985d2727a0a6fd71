"""Hosts that refuse things, run short of things, or end at a bad moment."""

import signal
import subprocess
import sys

import pytest

from tests.guest import PATIENCE, PRELUDE, finish, python, start_python

REFUSALS = {
    "llvmlite is missing": "sys.modules['llvmlite'] = None",
    "executable memory is refused": """
import llvmlite.binding
def refuse():
    raise PermissionError(13, "cannot allocate executable memory")
llvmlite.binding.check_jit_execution = refuse
""",
    "there is too little address space to load LLVM": """
import resource
resource.setrlimit(resource.RLIMIT_AS, (250 << 20, 250 << 20))
""",
    "no thread can have the stack that LLVM needs": """
from jitvm.compiler.backend import c_stack
c_stack.LLVM_NEEDS = 1 << 60
""",
}


@pytest.mark.parametrize("refusal", REFUSALS)
def test_without_native_code_there_is_one_notice_and_the_right_answer(refusal):
    script = """
for options in ({}, {"threshold": 2}, {"check": True}):
    vm = jitvm.VM(SUM, cache=False, **options)
    print(vm.call("f", 3000), vm.call("f", 3000), vm.stats.native_instructions)
"""
    output, errors = python(PRELUDE + REFUSALS[refusal] + script)
    assert output == "4498500 4498500 0\n" * 3
    assert errors.count("native code is not available") == 1 and "Traceback" not in errors


def test_a_thread_with_a_small_stack():
    script = """
def work():
    vm = jitvm.VM(DEPTH, threshold=2, cache=False)
    print(vm.call("depth", 100_000), vm.stats.native_instructions > vm.stats.instructions / 2)
    try:
        vm.call("depth", -1)
    except jitvm.CallDepthExceeded:
        print("too deep")
    vm = jitvm.VM(SUM_OF_HOST, {"host": lambda i: i == 8 and vm.call("f", 9)}, threshold=2)
    try:
        vm.call("f", 9)
    except jitvm.CallDepthExceeded:
        print("too nested")

threading.stack_size(256 << 10)
threading.Thread(target=work).start()
"""
    assert python(PRELUDE + script) == ("100000 True\ntoo deep\ntoo nested\n", "")


def test_two_processes_on_one_cache(tmp_path):
    script = """
for program, name in ((SUM, "f"), (DEPTH, "depth")):
    vm = jitvm.VM(program, threshold=2)
    print(vm.call(name, 100), vm.stats.native_instructions > 0)
"""
    options = {"env": {"JITVM_CACHE_DIR": str(tmp_path / "cache")}}
    racing = [start_python(PRELUDE + script, **options) for _ in range(2)]
    endings = [*map(finish, racing), python(PRELUDE + script, **options)]
    assert endings == [("4950 True\n100 True\n", "")] * 3
    assert {path.suffix for path in (tmp_path / "cache").iterdir()} == {".o"}


def test_shutdown_with_live_vms_and_threads_in_native_code():
    script = """
import atexit
vms = [jitvm.VM(SUM, threshold=2), jitvm.VM(SUM_OF_HOST, {"host": bool}, threshold=2)]
for vm in vms:
    for _ in range(6):
        vm.call("f", 100)
    print(vm.stats.native_instructions > 0)
    threading.Thread(target=vm.call, args=("f", 1 << 62), daemon=True).start()

def compile_for_ever():
    while True:
        jitvm.VM(DEPTH.replace(), threshold=2, cache=False).call("depth", 100)

threading.Thread(target=compile_for_ever, daemon=True).start()
idle = jitvm.VM(SUM, threshold=2)
idle.cycle = idle
atexit.register(lambda: print(idle.call("f", 100)))
time.sleep(0.2)
"""
    assert python(PRELUDE + script) == ("True\nTrue\n4950\n", "")


@pytest.mark.parametrize("jit", [False, True])
def test_ctrl_c_stops_an_endless_loop_and_leaves_the_vm_usable(jit):
    script = f"""
vm = jitvm.VM(SUM, jit={jit}, threshold=2)
for _ in range(6):
    vm.call("f", 100)
try:
    threading.Timer(0.05, print, ["running"], dict(flush=True)).start()
    vm.call("f", 1 << 62)
except KeyboardInterrupt:
    print(vm.call("f", 100), vm.stats.native_instructions > 0)
"""
    process = start_python(PRELUDE + script)
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert finish(process) == (f"4950 {jit}\n", "")


def test_a_signal_at_any_moment_leaves_the_vm_usable():
    script = """
from tests.guest import loop
vm = jitvm.VM(jitvm.assemble(loop('write.text "x"', result="local.get i")), threshold=2, output=len)
for _ in range(6):
    vm.call("f", 3)
signal.signal(signal.SIGALRM, signal.default_int_handler)
sys.unraisablehook = lambda _: signal.setitimer(signal.ITIMER_REAL, 1e-4)
for round in range(3000):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-5 + round % 97 * 1e-6)
        while True:
            vm.call("f", 3)
    except KeyboardInterrupt:
        pass
    assert vm.call("f", 3) == 3
print(vm.stats.native_instructions > 0)
threading.Thread(target=lambda: print(vm.call("f", 3))).start()
"""
    assert python(PRELUDE + script) == ("True\n3\n", "")


@pytest.mark.parametrize("arguments", [["-c", "import jitvm"], ["-m", "jitvm", "--version"]])
@pytest.mark.parametrize("path", ["interp.py", "interp/__init__.py"])
def test_a_users_own_interp_is_named_and_not_run(tmp_path, path, arguments):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("print('mine')")
    ended = subprocess.run(
        [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert ended.returncode and not ended.stdout
    assert f"{path} hides the package `interp`" in ended.stderr
