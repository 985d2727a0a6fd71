"""The names of all that is built in. inference/library.py has their types, and lowering/builtins.py code."""

from __future__ import annotations

from jitvm.frontends.script.interface import LIBM

# The functions of each standard module. Those that are not among FUNCTIONS are the host's.
STANDARD = {
    "time": ("now", "steady", "clock", "sleep", "fmt"),
    "os": ("getenv", "setenv", "run", "exec", "exit"),
    "fs": ("read", "rlines", "write", "append", "open", "exists", "isDir", "remove", "mkdir", "list"),
    "path": ("join", "base", "dirname", "ext", "isAbs", "abs", "sep"),
    "glob": ("match",),
    "gc": ("mode", "collect", "threshold", "stats"),
    "math": ("floor", "ceil", "trunc", "round", "abs", "sqrt", "min", "max", *LIBM),
}
# Their other members.
DECLARATIONS = {
    "os": "var argv;",
    "glob": 'class Glob { Dir = "."; Pattern = "*"; Recursive = false; IgnoreCase = false; Exclude = null; }',
    "math": "var pi = 3.141592653589793; var e = 2.718281828459045; var inf = 1e999;",
}

PREDEFINED = ("iter", "next")
# Cieto does not have these, so they are left out of any file that has its own use for the name.
UNLESS_DEFINED = ("type", "number", "char")
FUNCTIONS = (*PREDEFINED, *UNLESS_DEFINED, "gc.collect", *(f"math.{name}" for name in STANDARD["math"]))

METHODS = (
    *(f"list.{name}" for name in ("push", "pop", "size", "sort", "join")),
    *(f"map.{name}" for name in ("has", "get", "remove", "size", "keys")),
    *(f"string.{name}" for name in ("len", "upper", "lower", "trim", "sub", "find", "split", "replace")),
    "string.byte",
)
FILE_METHODS = ("read", "readLine", "write", "close")
