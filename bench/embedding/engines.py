"""One small program in each engine.

    add(a, b)   returns a + b
    pump(n)     returns the sum of host(i) for i below n
    spin(n)     returns the end of a chain of n steps, which cannot be folded

`load(seed)` compiles a program, distinct for each seed, and returns a function that makes an instance
of it: a mapping of those names to callables. Each engine is imported when it is first used.
"""

from __future__ import annotations

import atexit
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

Instance = Mapping[str, Callable[..., int]]
NAMES = ("add", "pump", "spin")


def host(i: int) -> int:
    return i


def load_jitvm(seed: int) -> Callable[[], Instance]:
    import jitvm

    b = jitvm.Builder()
    imported = b.import_("host", ["i64"], "i64")
    with b.function("add", {"a": "i64", "b": "i64"}, "i64", export=True) as (x, y):
        b.return_(x + y)
    with b.function("pump", {"n": "i64"}, "i64", export=True) as (n,):
        total = b.variable("total", 0)
        with b.for_(n) as i:
            total += imported(i)
        b.return_(total)
    with b.function("spin", {"n": "i64"}, "i64", export=True) as (n,):
        x = b.variable("x", 1)
        with b.for_(n):
            x.set((x * x + seed) & 0xFFFFFF ^ x >> 3)
        b.return_(x)
    program = b.build()
    return lambda: Exports(jitvm.VM(program, {"host": host}, cache=False))


class Exports(dict):
    """Looks a function up only when it is wanted, as the other engines do."""

    def __init__(self, vm: Any) -> None:
        self.vm = vm

    def __missing__(self, name: str) -> Callable[..., int]:
        return self.vm.function(name)


def load_numba(seed: int) -> Callable[[], Instance]:
    import numba

    def add(a: int, b: int) -> int:
        return a + b

    def pump(n: int) -> int:
        total = 0
        for i in range(n):
            with numba.objmode(result="int64"):
                result = host(i)
            total += result
        return total

    def spin(n: int) -> int:
        x = 1
        for _ in range(n):
            x = (x * x + seed) & 0xFFFFFF ^ x >> 3
        return x

    functions = {"add": numba.njit(add), "pump": numba.njit(pump), "spin": numba.njit(spin, nogil=True)}
    return lambda: functions


LUA = """
local host = ...
return {
    add = function(a, b) return a + b end,
    pump = function(n)
        local total = 0
        for i = 0, n - 1 do total = total + host(i) end
        return total
    end,
    spin = function(n)
        local x = 1
        for _ = 1, n do x = bit.bxor((x * x + SEED) % 0x1000000, bit.rshift(x, 3)) end
        return x
    end,
}
"""


def load_lupa(seed: int) -> Callable[[], Instance]:
    from lupa.luajit21 import LuaRuntime

    source = LUA.replace("SEED", str(seed))
    return lambda: LuaRuntime().execute(source, host)


WAT = """
(module
  (import "" "host" (func $host (param i64) (result i64)))
  (func (export "add") (param i64 i64) (result i64) (i64.add (local.get 0) (local.get 1)))
  (func (export "pump") (param $n i64) (result i64) (local $i i64) (local $total i64)
    (loop $again
      (local.set $total (i64.add (local.get $total) (call $host (local.get $i))))
      (br_if $again (i64.lt_s (local.tee $i (i64.add (local.get $i) (i64.const 1))) (local.get $n))))
    (local.get $total))
  (func (export "spin") (param $n i64) (result i64) (local $x i64)
    (local.set $x (i64.const 1))
    (loop $again
      (local.set $x (i64.xor
        (i64.and (i64.add (i64.mul (local.get $x) (local.get $x)) (i64.const SEED)) (i64.const 0xFFFFFF))
        (i64.shr_s (local.get $x) (i64.const 3))))
      (br_if $again (i64.gt_s (local.tee $n (i64.sub (local.get $n) (i64.const 1))) (i64.const 0))))
    (local.get $x)))
"""


@cache
def _wasm_engine() -> Any:
    import wasmtime

    atexit.register(_wasm_engine.cache_clear)  # it must go before its module does
    return wasmtime.Engine()


def load_wasmtime(seed: int) -> Callable[[], Instance]:
    import wasmtime

    module = wasmtime.Module(_wasm_engine(), WAT.replace("SEED", str(seed)))
    signature = wasmtime.FuncType([wasmtime.ValType.i64()], [wasmtime.ValType.i64()])

    def instantiate() -> Instance:
        store = wasmtime.Store(_wasm_engine())
        exports = wasmtime.Instance(store, module, [wasmtime.Func(store, signature, host)]).exports(store)
        return {name: partial(exports[name], store) for name in NAMES}

    return instantiate


ENGINES = {"jitvm": load_jitvm, "numba": load_numba, "lupa": load_lupa, "wasmtime": load_wasmtime}
