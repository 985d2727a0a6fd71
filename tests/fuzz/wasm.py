"""Modules from `wasm-tools smith` give wasmtime's results and traps, and damaged ones get its verdict."""

import json
import math
import struct
import subprocess
import tempfile
from functools import cache, partial

import wasmtime

import jitvm
from jitvm.frontends.wasm.binary import TYPE_NAMES
from jitvm.vm import machine_of
from tests.fuzz.readers import mutate_module
from tests.wasm.tools import WASM_TOOLS

LATER_FEATURES = [
    *("simd", "relaxed-simd", "threads", "shared-everything-threads", "exceptions", "gc", "tail-call"),
    *("memory64", "wide-arithmetic", "extended-const", "custom-page-sizes", "custom-descriptors"),
    "compact-imports",
]
SMITH = {
    **{f"{feature}-enabled": False for feature in LATER_FEATURES},
    **{"max-imports": 0, "max-memories": 1, "max-tables": 3, "min-types": 3, "min-funcs": 3, "max-funcs": 12},
    **{"max-instructions": 400, "max-globals": 8, "max-data-segments": 4, "max-element-segments": 4},
    # Engines may refuse to grow, and may choose a NaN's bits.
    **{"memory-max-size-required": True, "max-memory32-bytes": 1 << 18},
    **{"table-max-size-required": True, "max-table-elements": 200, "canonicalize-nans": True},
    "export-everything": True,
}
THREADED = {"threshold": 10**15}
TIERS = [{"jit": False}, THREADED, {"threshold": 1}, {"threshold": 3, "check": True}]
ARGUMENTS = {
    "i32": [0, 1, -1, 7, 255, 65535, -(1 << 31), (1 << 31) - 1],
    "i64": [0, 1, -1, 1 << 32, -(1 << 63), (1 << 63) - 1],
    "f32": [0.0, -0.0, 1.5, -2.5, 2.0**31, math.inf],
    "f64": [0.0, -0.0, 0.1, -2.5, 2.0**63, -math.inf],
}
TRAPS = {
    "UNREACHABLE": "unreachable",
    "MEMORY_OUT_OF_BOUNDS": "out of bounds",
    "TABLE_OUT_OF_BOUNDS": "out of bounds",
    "INDIRECT_CALL_TO_NULL": "uninitialized element",
    "BAD_SIGNATURE": "type mismatch",
    "INTEGER_OVERFLOW": "integer overflow",
    "INTEGER_DIVISION_BY_ZERO": "division by zero",
    "BAD_CONVERSION_TO_INTEGER": "invalid conversion",
}


def generate(rng):
    choices = {"disallow-traps": rng.random() < 0.6, "min-uleb-size": rng.choice([1, 1, 1, 2, 5])}
    choices |= {"min-memories": int(rng.random() < 0.8), "allow-floats": rng.random() < 0.8}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(SMITH | choices, file)
        file.flush()
        command = [WASM_TOOLS, "smith", "--config", file.name, "--ensure-termination", "--fuel", "200"]
        return subprocess.run(command, input=rng.randbytes(30_000), capture_output=True, check=True).stdout


@cache
def engine():
    config = wasmtime.Config()
    config.parallel_compilation = False
    config.cranelift_opt_level = "none"
    return wasmtime.Engine(config)


def comparable(value, kind):
    if kind.endswith("ref"):
        return bool(value.value if isinstance(value, wasmtime.Val) else value)
    if kind.startswith("f"):
        return "nan" if value != value else struct.pack("<d", value)
    return value


class Wasmtime:
    def __init__(self, compiled):
        self.store = wasmtime.Store(engine())
        self.exports = wasmtime.Instance(self.store, compiled, []).exports(self.store)

    def call(self, name, *arguments):
        return self.exports[name](self.store, *arguments)

    def get_global(self, name):
        return self.exports[name].value(self.store)

    def memory(self, name):
        return self.exports[name].read(self.store)


def trap_of(error):
    if isinstance(error, wasmtime.Trap):
        return TRAPS[error.trap_code.name]
    return next((cause for cause in TRAPS.values() if cause in error.message), error.message)


def observe(start, module, calls, null):
    """All that a host can see of the calls, made in order."""
    try:
        instance = start()
    except (wasmtime.Trap, jitvm.Trap) as trap:
        return [("start", trap_of(trap))]
    seen = []
    for name, arguments, kinds in calls:
        try:
            found = instance.call(name, *(null if value is None else value for value in arguments))
        except (wasmtime.Trap, jitvm.Trap) as trap:
            seen.append((name, trap_of(trap)))
        else:
            seen.append((name, list(map(comparable, found if len(kinds) > 1 else [found], kinds))))
    for name, (kind, index) in module.exports.items():
        if kind == "global":
            seen.append((name, comparable(instance.get_global(name), TYPE_NAMES[module.globals[index].type])))
        elif kind == "memory":
            seen.append((name, hash(bytes(instance.memory(name)))))
    return seen


def same_verdict(data):
    """jitvm accepts what is valid WebAssembly 2.0 without SIMD, and nothing else."""
    command = [WASM_TOOLS, "validate", "--features=wasm2,-simd"]
    valid = subprocess.run(command, input=data, capture_output=True).returncode == 0
    try:
        program = jitvm.assemble(data, "wasm")
    except jitvm.LoadError as error:
        assert not valid or "the limit is" in error.message, f"a valid module was refused: {error}"
    else:
        assert valid, "an invalid module was accepted"
        program.expanded()


def attempt(rng):
    """Raises on a difference. Returns what to count the case as."""
    data = generate(rng)
    program = jitvm.assemble(data)
    module, calls = program.sections, []
    for name, (kind, index) in [*module.exports.items()] * 2:
        if kind == "function":
            parameters, results = ([TYPE_NAMES[t] for t in types] for types in module.functions[index])
            calls.append((name, [rng.choice(ARGUMENTS.get(kind, [None])) for kind in parameters], results))
    rng.shuffle(calls)
    compiled, native, vms = wasmtime.Module(engine(), data), rng.choice(TIERS[1:]), []

    def start(options):
        vms.append(jitvm.VM(program, cache=False, **options))
        if options is THREADED:  # the calls would end before it took over
            machine_of(vms[-1]).tiering.start(threaded=True)
        return vms[-1]

    # A few calls for each instance: once one has used up smith's fuel, the rest only trap.
    for first in range(0, len(calls), 3):
        some = calls[first : first + 3]
        expected = observe(partial(Wasmtime, compiled), module, some, None)
        for options in (TIERS[0], native):
            found = observe(partial(start, options), module, some, 0)
            differences = [pair for pair in zip(found, expected, strict=False) if pair[0] != pair[1]]
            assert found == expected, f"with {options}, jitvm and wasmtime differ: {differences[:1]}"
    for _ in range(3):
        same_verdict(mutate_module(rng, data))
    if not vms:
        return "trapped at the start"
    return "native" if any(vm.stats.native_instructions for vm in vms) else "only interpreted"
