"""As much of macOS, Windows and unusual installations as can be acted out on Linux."""

import ctypes
import os
import sys
import time
import tomllib
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from interp import system
from tests.guest import PRELUDE, ROOT, python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Linux plays the other systems")

# The standard library picks its platform's code at import, so it is loaded before anything is taken away.
WINDOWS = """
import argparse, ctypes, mmap, os, select, shutil, signal, subprocess, sys, tempfile, time, types
def remove(module, names):
    for name in names.split():
        vars(module).pop(name, None)
remove(os, "fork register_at_fork geteuid getuid uname environb killpg sched_getaffinity get_blocking")
remove(os, "O_DIRECTORY O_NOFOLLOW O_CLOEXEC O_NONBLOCK O_PATH pread pwrite")
remove(mmap, "MAP_PRIVATE MAP_ANONYMOUS MAP_NORESERVE PROT_READ PROT_WRITE MADV_DONTNEED")
remove(time, "CLOCK_MONOTONIC clock_gettime clock_gettime_ns")
remove(signal, "SIGALRM SIGKILL SIGPIPE setitimer pthread_sigmask")
ready = lambda pipe, poll=select.poll: (p := poll()).register(pipe) or [len(p.poll(0))]
remove(select, "poll")
sys.modules["msvcrt"] = types.SimpleNamespace(get_osfhandle=int)
sys.modules["_winapi"] = types.SimpleNamespace(PeekNamedPipe=ready)
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "readline", "resource", "termios"]))
def library(name, real=ctypes.CDLL):
    assert name == "ucrtbase", name
    return real(None)
ctypes.CDLL, sys.platform = library, "win32"
"""


def test_windows_interprets_and_says_why():
    script = """
vm = jitvm.VM(SUM)
print(vm.call("f", 3000), vm.call("f", 3000), vm.stats.native_instructions)
text = 'import "os"; os.setenv("A", "b"); print os.getenv("A") + os.exec("printf $A");'
print(jitvm.Script(text, allow=["environment", "shell"]).output, end="")
cosine = ".import cos(f64) -> f64\\n.func f(x: f64) -> f64 export\\nlocal.get x\\ncall cos"
print(jitvm.VM(jitvm.assemble(cosine)).call("f", 0))

sys.platform = "linux"  # for the standard library's sake; jitvm has made up its mind
import pkgutil, importlib, jitvm.cli
for module in pkgutil.walk_packages(jitvm.__path__, "jitvm."):
    if not module.name.startswith(("jitvm.__main__", "jitvm.compiler", "jitvm.tiers", "jitvm.reproducer")):
        importlib.import_module(module.name)
"""
    output, errors = python(WINDOWS + PRELUDE + script)
    assert output == "4498500 4498500 0\nbb\n1.0\n"
    assert errors.count("does not compile on Windows") == 1 and "Traceback" not in errors


def test_macos_gives_the_top_of_a_stack_and_has_another_clock(monkeypatch):
    lowest, size = system.stack_bounds()
    libsystem = SimpleNamespace(
        pthread_self=ctypes.CDLL(None).pthread_self,
        pthread_get_stackaddr_np=lambda thread: lowest + size,
        pthread_get_stacksize_np=lambda thread: size,
    )
    monkeypatch.setattr(system, "c_library", lambda: libsystem)
    assert system.stack_bounds() == (lowest, size)
    before = time.monotonic_ns()
    assert before <= time.clock_gettime_ns(system.monotonic_clock()) <= time.monotonic_ns()
    monkeypatch.setattr(system, "MACOS", True)
    monkeypatch.setattr(time, "CLOCK_UPTIME_RAW", 8, raising=False)
    assert system.monotonic_clock() == 8


def test_all_generated_code_compiles_for_arm_and_macos():
    script = """
import llvmlite.binding as binding
from jitvm.compiler.backend import llvm
from jitvm.vm import machine_of
modules, emit = [], llvm._emit
llvm._emit = lambda ir, *rest, **named: modules.append(ir) or emit(ir, *rest, **named)
jitvm.VM(SUM_OF_HOST, {"host": abs}, threshold=2, cache=False).call("f", 100)
jitvm.VM(DEPTH, threshold=2, cache=False).call("depth", 100)
started = machine_of(jitvm.VM(SUM, cache=False)).tiering.start(threaded=True)
assert started and len(modules) >= 4 and any("musttail" in ir for ir in modules)
binding.initialize_all_targets()
binding.initialize_all_asmprinters()
for triple, cpu in (
    ("aarch64-unknown-linux-gnu", "neoverse-n1"),
    ("arm64-apple-darwin23", "apple-m1"),
    ("x86_64-apple-darwin23", "skylake"),
):
    llvm._host = lambda: (triple, cpu, "")
    objects = [llvm.object_code(ir, llvm.Effort.NONE) for ir in list(dict.fromkeys(modules))]
    print({code[:4].hex() for code in objects}, any(b"\\0_clock_gettime" in code for code in objects))
"""
    elf, mach_o = "{'7f454c46'} False\n", "{'cffaedfe'} True\n"
    assert python(PRELUDE + script) == (elf + mach_o * 2, "")


@pytest.mark.parametrize(
    "platform, machine, wanted",
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
        ("linux", "armv7l", False),
        ("win32", "AMD64", False),
        ("freebsd14", "amd64", False),
    ],
)
def test_llvmlite_is_required_only_where_it_has_a_wheel_that_is_used(platform, machine, wanted):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (llvmlite,) = [found for found in map(Requirement, listed) if found.name == "llvmlite"]
    system_of = {"sys_platform": platform, "platform_machine": machine}
    assert llvmlite.marker.evaluate(system_of) == wanted


def test_a_user_with_no_home_loses_only_the_cache(tmp_path):
    script = """
import pwd, jitvm.cli
for name in ("HOME", "XDG_CACHE_HOME", "JITVM_CACHE_DIR"):
    os.environ.pop(name, None)
pwd.getpwuid = {}.__getitem__
vm = jitvm.VM(SUM, threshold=2)
print(vm.call("f", 100), vm.stats.native_instructions > 0, flush=True)
jitvm.cli.main(["cache"])
"""
    output, errors = python(PRELUDE + script, cwd=tmp_path, env={"PYTHONPATH": str(ROOT)})
    assert output.startswith("4950 True\nthere is no cache") and not errors and not os.listdir(tmp_path)


def sources():
    paths = (path for package in ("interp", "jitvm") for path in (ROOT / package).rglob("*"))
    return [path.relative_to(ROOT) for path in paths if path.is_file() and path.suffix != ".pyc"]


def test_from_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "app.zip", "w") as archive:
        for path in sources():
            archive.write(ROOT / path, path)
    script = """
from jitvm.storage.cache import fingerprint
vm = jitvm.VM(SUM, threshold=2)
print("app.zip" in jitvm.__file__, vm.call("f", 100), vm.stats.native_instructions > 0)
print(jitvm.run(jitvm.assemble(".heap h\\n.func main\\nnop")).stack)
print(jitvm.Script("print [1];").output, end="")
before = fingerprint()
os.utime("app.zip", (1, 1))
print(fingerprint.__wrapped__() != before)
"""
    output = python(PRELUDE + script, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "app.zip")})
    assert output == ("True 4950 True\n[]\n[1]\nTrue\n", "")


def test_the_fingerprint_follows_every_source_file(tmp_path, monkeypatch):
    from jitvm.storage import cache

    files = [Path(tmp_path, name) for name in ("interp/state.py", "jitvm/compiler/backend/runtime.ll")]
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "jitvm/storage/cache.py"))
    seen = set()
    for text in ("old", "newer"):
        for file in files:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
            seen.add(cache.fingerprint.__wrapped__())
    (tmp_path / "interp/__pycache__").mkdir()
    (tmp_path / "interp/__pycache__/state.pyc").touch()
    assert len(seen) == 4 and cache.fingerprint.__wrapped__() in seen
