"""Finding and compiling all that a script imports, so that its Program needs no files.

A failed import is an error only when it runs, and so is one that the script may not make.
"""

from __future__ import annotations

import os
import stat
from typing import NamedTuple

from interp.errors import LoadError
from jitvm.frontends.script.compiler import compile_file
from jitvm.frontends.script.parser import module_name
from jitvm.frontends.script.scanner import decode

MAX_FILE_BYTES = 64 << 20
OUTSIDE = "it is outside the script's own folder, which needs the 'files' capability"

# The functions of each standard module.
STANDARD = {
    "time": ("now", "steady", "clock", "sleep", "fmt"),
    "os": ("getenv", "setenv", "run", "exec", "exit"),
    "fs": ("read", "rlines", "write", "append", "open", "exists", "isDir", "remove", "mkdir", "list"),
    "path": ("join", "base", "dirname", "ext", "isAbs", "abs", "sep"),
    "glob": ("match",),
    "gc": ("mode", "collect", "threshold", "stats"),
}
# Their other members.
PRELUDES = {
    "os": "var argv;",
    "glob": 'class Glob { Dir = "."; Pattern = "*"; Recursive = false; IgnoreCase = false; Exclude = null; }',
}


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
        self.body, self.globals, self.symbols = compile_file(text, path or name)
        self.numbered = list(self.globals.values())
        self.functions = () if path else STANDARD[name]
        self.imports: dict[bytes, Import] = {}


def find_modules(text: str, name: str, read_outside: bool) -> list[Module]:
    """The script first, then its modules. Raises LoadError for a syntax error in the script itself."""
    return _Finder(Module(module_name(name), name, text), name, read_outside).all()


class _Finder:
    def __init__(self, main: Module, path: str, read_outside: bool) -> None:
        self.read_outside = read_outside
        self.modules = [main]
        self.found: dict[str, Import] = {}
        self.folder = None  # text that came from no file has no folder of its own
        if os.path.isfile(path):
            self.folder = os.path.dirname(os.path.abspath(path))
            self.found[os.path.abspath(path)] = Import(main)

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
                self.found[spec] = self.add(Module(spec, None, PRELUDES.get(spec, "")))
            return self.found[spec]
        if "\0" in spec:
            return Import(None, "a file's name cannot hold a zero byte")
        path = os.path.normpath(os.path.join(os.path.dirname(importer.path or ""), spec))
        key = os.path.abspath(path)
        if key not in self.found:
            if self.is_inside(key):
                self.found[key] = self.read(path)
            else:
                found = self.read(path) if self.read_outside else Import(None, OUTSIDE)
                self.found[key] = found._replace(outside=True)
        return self.found[key]

    def is_inside(self, path: str) -> bool:
        """Both as written and with links followed, so that neither tells what exists elsewhere."""
        return self.folder is not None and all(
            form(path).startswith(os.path.join(form(self.folder), ""))
            for form in (os.path.abspath, os.path.realpath)
        )

    def read(self, path: str) -> Import:
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_FILE_BYTES:
                return Import(None, f"it is not a file of at most {MAX_FILE_BYTES >> 20} MiB")
            with open(path, "rb") as file:
                data = file.read(status.st_size) if status.st_size else b""
            return self.add(Module(module_name(path), path, decode(data, path)))
        except OSError as error:
            return Import(None, error.strerror or str(error))
        except LoadError as error:
            return Import(None, f"{error.location}: {error.message}")

    def add(self, module: Module) -> Import:
        self.modules.append(module)
        return Import(module)
