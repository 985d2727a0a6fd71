"""Imports point one way, and neither tier knows a dialect.

An import counts wherever it stands: in a function and under TYPE_CHECKING too.
"""

import ast
import re
import sys
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each imports only itself and those before it. "jitvm" is the files at its top.
LAYERS = [
    *(
        "interp",
        "jitvm._shadowing",
        "jitvm.version",
        "jitvm.result",
        "jitvm.storage",
        "jitvm.heap",
        "jitvm.builder",
    ),
    *("jitvm.frontends", "jitvm.compiler", "jitvm.tiers", "jitvm.host", "jitvm", "jitvm.tools", "jitvm.cli"),
]
# The two ways in, which nothing else imports.
DOORS = ("jitvm", "jitvm.__main__")


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def imports_of(text, modules):
    """`from a import b` is an import of a.b if that is a module, else of a."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)


@cache
def graph():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("interp", "jitvm")
        for path in sorted((ROOT / package).rglob("*.py"))
    }
    return {name: set(imports_of(path.read_text("utf-8"), paths)) for name, path in paths.items()}


def edges():
    checked = graph()
    return [(user, used) for user in checked for used in graph()[user] if used in graph()]


def cycle(imports):
    """One among the members of any package: its files, its `__init__`, and its packages as wholes."""
    needs = defaultdict(set)
    for user, used in imports:
        a, b = ([*name.split("."), "__init__"] for name in (user, used))
        if user != used:
            depth = next(n for n, (x, y) in enumerate(zip(a, b, strict=False), 1) if x != y)
            needs[".".join(a[:depth])].add(".".join(b[:depth]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def layer(module):
    return LAYERS.index(max((name for name in LAYERS if within(module, [name])), key=len))


def test_a_layer_imports_only_those_before_it():
    assert [(a, b) for a, b in edges() if layer(a) < layer(b) and a not in DOORS] == []
    assert [(a, b) for a, b in edges() if b in DOORS] == []


def test_every_package_has_a_layer():
    assert {f"jitvm.{path.parent.name}" for path in ROOT.glob("jitvm/*/__init__.py")} <= set(LAYERS)


def test_there_is_no_cycle():
    assert cycle(edges()) is None


def test_a_cycle_would_be_found():
    hidden = "if TYPE_CHECKING:\n from p import a\ndef f():\n from p.q import name"
    assert set(imports_of(hidden, {"p", "p.a", "p.q"})) == {"p.a", "p.q"}
    assert cycle([("p.a", "p.b"), ("p.b", "p"), ("p", "p.a")])
    assert cycle([("p.x.a", "p.y.a"), ("p.y.b", "p.x.b")])
    assert not cycle([("p", "p.a"), ("p.a", "p.b")])


@pytest.mark.parametrize("package", ["interp", "jitvm.heap", "jitvm.builder", "jitvm.frontends"])
def test_loading_and_interpreting_need_no_library(package):
    used = {name for user in graph() if within(user, [package]) for name in graph()[user]}
    used -= {"wasmtime"}  # optional, and only for WebAssembly text
    assert {name for name in used if not within(name, ["interp", "jitvm", *sys.stdlib_module_names])} == set()


@pytest.mark.parametrize("package, owner", [("llvmlite", "jitvm.compiler"), ("rich", "jitvm.cli")])
def test_only_one_place_imports(package, owner):
    users = [user for user, used in graph().items() if any(within(name, [package]) for name in used)]
    assert users and [user for user in users if not within(user, [owner])] == []


def test_the_compiler_imports_no_front_end():
    used = {name for user in graph() if within(user, ["jitvm.compiler"]) for name in graph()[user]}
    assert [name for name in used if within(name, ["jitvm.frontends", "jitvm.builder"])] == []


@pytest.mark.parametrize("folder", ["interp", "jitvm/compiler", "jitvm/tiers"])
def test_the_tiers_know_no_dialect(folder):
    text = "".join(path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))
    assert re.findall(r"\b(?:vm[1-4]|regvm|lab4|hybrid|lovem|cies|script)\b", text) == []
