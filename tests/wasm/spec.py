"""Runs the WebAssembly specification's tests: `python -m tests.wasm.spec FOLDER [--tier TIER] [NAME...]`.

FOLDER holds .wast scripts, from github.com/WebAssembly/testsuite. `wasm-tools` turns each into binary
modules and a list of commands. Floats go in and out as bits, so that a NaN's payload is compared too.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jitvm
from interp.errors import Offset
from interp.numeric import I32, I64
from jitvm.frontends.wasm.binary import FUNCREF
from jitvm.vm import machine_of, set_entry
from tests.wasm.tools import WASM_TOOLS

TIERS = {
    "interpreted": {"jit": False},
    "native": {"threshold": 10**15},
    "compiled": {"threshold": 1, "cache": False},
}
LIMITS = jitvm.Limits(memory=5 << 30, call_depth=2000)
SPECTEST = {
    **{f"spectest.print{kinds}": lambda *_: None for kinds in ("", "_i32", "_i64", "_f32", "_f64")},
    **{f"spectest.print{kinds}": lambda *_: None for kinds in ("_i32_f32", "_f64_f64")},
    **{"spectest.global_i32": 666, "spectest.global_i64": 666},
    **{"spectest.global_f32": 666.6, "spectest.global_f64": 666.6},
}
# What jitvm says for each of the specification's traps.
TRAPS = {
    "integer divide by zero": "division by zero",
    "out of bounds memory access": "out of bounds",
    "out of bounds table access": "out of bounds",
    "undefined element": "out of bounds",
    "indirect call type mismatch": "type mismatch",
    "call stack exhausted": "stack overflow",
}
# A tier is not being tested unless it runs this much of the work.
LEAST_SHARE = 0.9
QUIET_NAN = {"f32": 0x7FC0_0000, "f64": 0x7FF8 << 48}
PASSED, FAILED = "passed", "FAILED"
NEEDS_TEXT, NEEDS_SHARING = "skipped, needing a text parser", "skipped, needing sharing between instances"


def cell(value):
    kind, text = value["type"], value["value"]
    if kind.endswith("ref"):
        return 0 if text == "null" else int(text) + 1
    return (I32 if kind.endswith("32") else I64).wrap(int(text))


def matches(found, value):
    kind, text = value["type"], value.get("value")
    if text is None:  # any reference but null
        return found != 0
    if not text.startswith("nan:"):
        return found == cell(value)
    width = I32 if kind == "f32" else I64
    compared = width.largest if text == "nan:canonical" else QUIET_NAN[kind]
    return found == width.wrap(found) and found & compared == QUIET_NAN[kind]


def expect(error, action):
    try:
        action()
    except error as raised:
        return raised
    raise AssertionError(f"no {error}")


class Instance:
    """`shares` says that it should have state in common with another, which jitvm does not offer."""

    def __init__(self):
        self.vm, self.shares, self.sources = None, False, []

    def depends_on_sharing(self):
        return self.shares or any(source.depends_on_sharing() for source in self.sources)


class Script:
    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        self.instances = {}  # by name, and the latest under None too
        self.registered = {}
        self.current = Instance()  # the one that the command is about
        self.vms = []

    def outcome(self, command):
        """A command about an instance that shares is tried too, and skipped only if it does not pass."""
        if command["type"] == "assert_malformed" and command["module_type"] == "text":
            return NEEDS_TEXT, ""
        self.current = Instance()
        try:
            getattr(self, command["type"])(command)
        except (AssertionError, jitvm.LoadError, jitvm.Trap, jitvm.Mismatch) as error:
            return (NEEDS_SHARING, "") if self.current.depends_on_sharing() else (FAILED, f"{error!r:.300}")
        return PASSED, ""

    def load(self, command):
        return jitvm.load(self.folder / command["filename"])

    def instantiate(self, command):
        module = self.load(command)
        module.expanded()  # this verifies all that it lowers to
        imports = dict(SPECTEST)
        for kind, names in module.sections.imports.items():
            for index, name in enumerate(names):
                imports |= self.link(module, kind, index, name)
        self.current.vm = jitvm.VM(module, imports, limits=LIMITS, **self.options)
        self.vms.append(self.current.vm)
        if self.options is TIERS["native"]:  # most modules would end before it took over
            machine_of(self.current.vm).tiering.start(threaded=True)

    def link(self, module, kind, index, name):
        """Functions and plain values can go from one instance to another, through the host."""
        exporter, _, field = name.partition(".")
        source = self.registered.get(exporter, Instance())
        variable = module.sections.globals[index] if kind == "global" else None
        if kind in ("memory", "table") or (variable and (variable.mutable or variable.type == FUNCREF)):
            self.current.shares = source.shares = True
        self.current.sources.append(source)
        if not source.vm or source.vm.program.sections.exports.get(field, [None])[0] != kind:
            return {}
        find = {"function": source.vm.function, "global": source.vm.get_global}.get(kind)
        return {name: find(field)} if find else {}

    def perform(self, action):
        self.current = self.instances[action.get("module")]
        vm, name = self.current.vm, action["field"]
        assert vm, "the module has no instance"
        if action["type"] == "get":
            state = machine_of(vm).state
            return [state.cells[state.globals_at + vm.program.linkage.names["global"][name]]]
        set_entry(vm, machine_of(vm).shared.exports[name], [cell(value) for value in action["args"]])
        return vm.run().stack

    def module(self, command):
        self.instances[None] = self.instances[command.get("name")] = self.current
        self.instantiate(command)

    def register(self, command):
        self.registered[command["as"]] = self.instances[command.get("name")]

    def action(self, command):
        self.perform(command["action"])

    def assert_return(self, command):
        found, expected = self.perform(command["action"]), command["expected"]
        assert len(found) == len(expected) and all(map(matches, found, expected)), (found, expected)

    def assert_trap(self, command):
        self.expect_trap(command, lambda: self.perform(command["action"]))

    assert_exhaustion = assert_trap

    def assert_uninstantiable(self, command):
        self.expect_trap(command, lambda: self.instantiate(command))

    def expect_trap(self, command, action):
        cause = command["text"].rstrip(" 0123456789")
        message = expect(jitvm.Trap, action).message
        assert TRAPS.get(cause, cause) in message, (message, cause)

    def assert_invalid(self, command):
        error = expect(jitvm.LoadError, lambda: self.load(command))
        assert isinstance(error.location, Offset), f"no offset: {error}"

    assert_malformed = assert_invalid

    def assert_unlinkable(self, command):
        # A host's function has no type to compare, and only another instance's export would.
        self.current.shares = command["text"] == "incompatible import type"
        expect((jitvm.LoadError, TypeError), lambda: self.instantiate(command))


def run_script(job):
    """The count of each outcome, and a line for each failure."""
    path, tier = job
    counts, failures = Counter(), []
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "commands.json")
        subprocess.run([WASM_TOOLS, "json-from-wast", path, "--wasm-dir", folder, "-o", listed], check=True)
        script = Script(Path(folder), TIERS[tier])
        for command in json.loads(listed.read_text(encoding="utf-8"))["commands"]:
            outcome, problem = script.outcome(command)
            counts[outcome] += 1
            if problem:
                failures.append(f"{path.name}:{command['line']}: {tier}: {command['type']}: {problem}")
    for vm in script.vms:
        counts["instructions"] += vm.stats.instructions
        counts["on the tier"] += vm.stats.get(f"{tier}_instructions", vm.stats.instructions)
    return counts, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="of scripts, without .wast (all)")
    parser.add_argument("--tier", choices=TIERS, action="append")
    parser.add_argument("--jobs", type=int)
    args = parser.parse_intermixed_args()
    paths = [args.folder / f"{name}.wast" for name in args.names] or sorted(args.folder.glob("*.wast"))
    good = True
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
        for tier in args.tier or TIERS:
            totals = Counter()
            for counts, failures in pool.map(run_script, [(path, tier) for path in paths]):
                totals += counts
                print(*failures, sep="\n", end="\n" * bool(failures), flush=True)
            share = totals["on the tier"] / max(1, totals["instructions"])
            outcomes = (f"{totals[name]:,} {name}" for name in (PASSED, FAILED, NEEDS_TEXT, NEEDS_SHARING))
            print(f"{tier} ({share:.1%} of the instructions): {'; '.join(outcomes)}", flush=True)
            good &= totals[PASSED] > 0 and not totals[FAILED] and share > LEAST_SHARE
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
