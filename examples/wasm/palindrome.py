"""Call a C function on strangers' text, so that no text can keep it busy or make it reach our memory.

It builds palindrome.c first, which needs clang and lld.
"""

import subprocess
from pathlib import Path

import jitvm

SOURCE = Path(__file__).with_suffix(".c")
COMPILER = ["clang", "--target=wasm32", "-O2", "-nostdlib", "-Wl,--no-entry"]

module = jitvm.assemble(subprocess.check_output([*COMPILER, SOURCE, "-o", "-"]), name="palindrome.wasm")
vm = jitvm.VM(module, fuel=2_000_000, timeout=10, limits=jitvm.Limits(memory=4 << 20))


def longest(text: bytes) -> int:
    address = vm.call("buffer")
    vm.memory("memory")[address : address + len(text)] = text
    return vm.call("longest", len(text))


print("prose:", longest(b"we saw a racecar at noon"))

try:
    longest(b"a" * 1000)
except jitvm.OutOfFuel as stop:
    print(f"stopped in {stop.backtrace[0].function}: {stop.message}")
    print("with more fuel:", vm.resume(fuel=50_000_000))
