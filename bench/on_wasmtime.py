"""The least that runs a WASI command with wasmtime-py.

    python bench/on_wasmtime.py [--fuel] [--cache=CONFIG.toml] FILE.wasm [ARGUMENT...]

Its defaults are its best: Cranelift optimises for speed, on every core, and guard pages check the bounds.
"""

import sys

import wasmtime

arguments, config, fuel = sys.argv[1:], wasmtime.Config(), False
while arguments[0].startswith("--"):
    flag, _, value = arguments.pop(0).partition("=")
    if flag == "--fuel":
        config.consume_fuel = fuel = True
    else:
        config.cache = value

store, wasi = wasmtime.Store(wasmtime.Engine(config)), wasmtime.WasiConfig()
if fuel:
    store.set_fuel(1 << 62)
wasi.argv = arguments
wasi.inherit_stdout()
wasi.inherit_stderr()
store.set_wasi(wasi)
linker = wasmtime.Linker(store.engine)
linker.define_wasi()
module = wasmtime.Module.from_file(store.engine, arguments[0])
linker.instantiate(store, module).exports(store)["_start"](store)
