"""Imports point one way, and neither tier knows a dialect."""

import ast
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "interp": ["interp"],
    "jitvm/compiler": ["interp", "jitvm.compiler", "jitvm.version", "jitvm.storage", "llvmlite"],
    "jitvm/builder": ["interp", "jitvm.builder", "jitvm.heap"],
    "jitvm/frontends": ["interp", "jitvm.heap", "jitvm.builder", "jitvm.frontends"],
}


def imports(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(folder):
    found = list(imports(folder))
    assert found
    assert [row for row in found if not within(row[1], [*MAY_IMPORT[folder], *sys.stdlib_module_names])] == []


@pytest.mark.parametrize("package, owner", [("llvmlite", "compiler"), ("rich", "cli"), ("jitvm.cli", "cli")])
def test_only_one_place_imports(package, owner):
    users = {path.relative_to(ROOT).parts[1] for path, name in imports("jitvm") if within(name, [package])}
    assert users - {"__main__.py"} == {owner}


@pytest.mark.parametrize("folder", ["interp", "jitvm/compiler"])
def test_the_tiers_know_no_dialect(folder):
    text = "".join(path.read_text() for path in (ROOT / folder).glob("*.py"))
    assert re.findall(r"\b(?:vm[1-4]|regvm|lab4|hybrid|lovem|cies|script)\b", text) == []
