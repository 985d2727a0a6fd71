"""Finding and compiling all that a script imports, so that its Program needs no files.

A failed import is an error only when it runs, and so is one that the script may not make.
"""

from __future__ import annotations

import os
from typing import NamedTuple

from interp.errors import LoadError
from jitvm.frontends.script.compiler import compile_file
from jitvm.frontends.script.files import Files
from jitvm.frontends.script.members import DECLARATIONS, STANDARD
from jitvm.frontends.script.parser import module_name
from jitvm.frontends.script.scanner import decode


class Import(NamedTuple):
    """What an `import` leads to: a module, or the reason why there is none."""

    module: Module | None
    problem: str = ""
    outside: bool = False


class Module:
    """A file, or with no `path` a standard module."""

    def __init__(self, name: str, path: str | None, text: str) -> None:
        self.name = name
        self.path = path
        self.text = text
        self.body, self.globals, self.methods = compile_file(text, path or name)
        self.numbered = list(self.globals.values())
        self.imports: dict[bytes, Import] = {}


def find_modules(text: str, name: str, files: Files) -> list[Module]:
    """The script first, then its modules. Raises LoadError for a syntax error in the script itself."""
    return _Finder(Module(module_name(name), name, text), files).all()


class _Finder:
    def __init__(self, main: Module, files: Files) -> None:
        self.files = files
        self.modules = [main]
        self.found = {files.script: Import(main)}

    def all(self) -> list[Module]:
        for module in self.modules:
            for prototype in module.body.with_nested():
                for spec in (prototype.constants[i.b] for i in prototype.code if i.op == "IMPORT"):
                    module.imports[spec] = self.resolve(os.fsdecode(spec), module)
        return self.modules

    def resolve(self, spec: str, importer: Module) -> Import:
        if "/" not in spec and not spec.endswith(".cies"):
            if spec not in STANDARD:
                return Import(None, f"the standard modules are {', '.join(STANDARD)}")
            if spec not in self.found:
                self.found[spec] = self.add(Module(spec, None, DECLARATIONS.get(spec, "")))
            return self.found[spec]
        if "\0" in spec:
            return Import(None, "a file's name cannot hold a zero byte")
        path = os.path.normpath(os.path.join(os.path.dirname(importer.path or ""), spec))
        key = os.path.abspath(path)
        if key not in self.found:
            data, outside = self.files.read(path)
            found = Import(None, data) if isinstance(data, str) else self.compile(path, data)
            self.found[key] = found._replace(outside=outside)
        return self.found[key]

    def compile(self, path: str, data: bytes) -> Import:
        try:
            return self.add(Module(module_name(path), path, decode(data, path)))
        except LoadError as error:
            return Import(None, f"{error.location}: {error.message}")

    def add(self, module: Module) -> Import:
        self.modules.append(module)
        return Import(module)
