"""Each implementation of a kernel as a Python function of its sizes.

`python -m bench.kernels.runners RUNNER KERNEL FOLDER SIZE...` prints one result, for timing a new process.
So each runner imports only what it needs.
"""

from __future__ import annotations

import sys
from array import array
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bench.kernels import KERNELS
from bench.toolchain import build

HERE = Path(__file__).parent
Run = Callable[..., float]


def _host_arrays(kernel: str) -> list[array[float]]:
    """axpy works on two arrays that belong to the host."""
    return [array("d", [0.0]) * KERNELS[kernel].full[0] for _ in "xy"] if kernel == "axpy" else []


def _by_address(function: Run, arrays: list[array[float]]) -> Run:
    return lambda *sizes: function(*sizes, *(xs.buffer_info()[0] for xs in arrays))


class OnJitvm:
    def __init__(self, kernel: str, folder: Path) -> None:
        import jitvm
        from bench.kernels.in_jitvm import program

        self.vm = jitvm.VM(program(kernel), cache=False)
        for name, buffer in zip(("xs", "ys"), _host_arrays(kernel), strict=False):
            self.vm.bind(name, buffer)

    def __call__(self, *sizes: int) -> Any:
        return self.vm.call("run", *sizes)


def on_gcc(flavour: str, kernel: str, folder: Path) -> Run:
    import ctypes

    function, arrays = ctypes.CDLL(build(HERE / "kernels.c", flavour, folder))[kernel], _host_arrays(kernel)
    function.argtypes = [ctypes.c_int64] * len(KERNELS[kernel].full) + [ctypes.c_void_p] * len(arrays)
    function.restype = ctypes.c_double if KERNELS[kernel].gives_float else ctypes.c_int64
    return _by_address(function, arrays)


def on_numba(kernel: str, folder: Path) -> Run:
    import numpy as np

    from bench.kernels import in_numba

    function, arrays = getattr(in_numba, kernel), [np.frombuffer(xs) for xs in _host_arrays(kernel)]
    return lambda *sizes: function(*sizes, *arrays)


def on_luajit(kernel: str, folder: Path) -> Run:
    from lupa.luajit21 import LuaRuntime

    return _by_address(LuaRuntime().execute((HERE / "kernels.lua").read_text())[kernel], _host_arrays(kernel))


def on_wasmtime(flavour: str, kernel: str, folder: Path) -> Run:
    import wasmtime

    store = wasmtime.Store()
    module = wasmtime.Module.from_file(store.engine, build(HERE / "kernels.c", flavour, folder))
    exports = wasmtime.Instance(store, module, []).exports(store)
    # WebAssembly cannot reach the host's arrays, so it gets new pages of its own memory.
    pages = [exports["memory"].grow(store, 1 + 8 * len(xs) // 65536) for xs in _host_arrays(kernel)]
    return lambda *sizes: exports[kernel](store, *sizes, *(65536 * page for page in pages))


class Runner(NamedTuple):
    column: str
    open: Callable[[str, Path], Run]


# The keys are for -k: `not peer` leaves jitvm and gcc.
RUNNERS = {
    "gcc_O2": Runner("gcc -O2", partial(on_gcc, "O2")),
    "jitvm": Runner("jitvm", OnJitvm),
    "gcc_O3": Runner("gcc -O3 native", partial(on_gcc, "O3")),
    "peer_numba": Runner("numba", on_numba),
    "peer_luajit": Runner("LuaJIT", on_luajit),
    # A column keeps its best time.
    "peer_wasmtime": Runner("wasmtime", partial(on_wasmtime, "wasm")),
    "peer_wasmtime_simd": Runner("wasmtime", partial(on_wasmtime, "wasm-simd")),
}

if __name__ == "__main__":
    runner, kernel, folder, *sizes = sys.argv[1:]
    print(float(RUNNERS[runner].open(kernel, Path(folder))(*map(int, sizes))))
