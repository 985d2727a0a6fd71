"""Finding what is behind each import: the host's function, a C function, one of libm's, or a number."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import cache
from types import CodeType
from typing import Any

from interp import system
from interp.errors import LoadError, Location
from interp.host import NO_AWAITING, Host, to_cell
from interp.program import Import, Program

# The C library's functions of f64 that every program may import, by number of parameters.
LIBM = {
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **dict.fromkeys(["asinh", "acosh", "atanh", "exp", "exp2", "expm1", "log", "log2", "log10"], 1),
    **dict.fromkeys(["log1p", "sqrt", "cbrt", "erf", "erfc", "tgamma", "floor", "ceil", "round", "fabs"], 1),
    **dict.fromkeys(["atan2", "fmod", "hypot", "pow"], 2),
}


def resolve_imports(program: Program, given: Mapping[str, Callable[..., Any]]) -> list[Host]:
    hosts = []
    for wanted in program.imports:
        function = given.get(wanted.name)
        if function is None:
            hosts.append(_built_in(program, wanted))
        elif not callable(function):
            raise TypeError(f"import {wanted.name!r} must be callable, not {type(function).__name__}")
        elif "ctypes" in sys.modules and isinstance(function, sys.modules["ctypes"]._CFuncPtr):
            hosts.append(_c_function(wanted, function))
        elif _defers_its_body(function):
            problem = f"import {wanted.name!r} is async or a generator, and would never run"
            raise TypeError(f"{problem}; {NO_AWAITING}")
        else:
            hosts.append(Host(function))
    return hosts


def imported_globals(program: Program, given: Mapping[str, Any]) -> list[int]:
    """The cells of the program's first globals. Raises LoadError if the host's imports do not fit."""
    for name in program.linkage.made_imports & given.keys():
        problem = f"the memory or table {name!r} cannot be given: each VM makes its own; see VM.memory"
        raise LoadError(problem, Location(program.name))
    cells = []
    for name, variable in zip(program.linkage.given_globals, program.globals, strict=False):
        if name not in given:
            problem = f"the program imports {name!r}, and its host gave no such global: {variable.type}"
            raise LoadError(problem, Location(program.name))
        cells.append(to_cell(given[name], variable.type, f"import {name!r}"))
    return cells


def _defers_its_body(function: object) -> bool:
    """As `inspect` would tell, without the milliseconds of importing it."""
    code, generator, coroutine, async_generator = getattr(function, "__code__", None), 0x20, 0x80, 0x200
    return isinstance(code, CodeType) and bool(code.co_flags & (generator | coroutine | async_generator))


def _built_in(program: Program, wanted: Import) -> Host:
    if wanted.name not in LIBM:
        problem = f"the program imports {wanted.name!r}, and its host gave no such function"
        problem += f": ({', '.join(wanted.parameters)}) -> ({', '.join(wanted.results)})"
        raise LoadError(problem, Location(program.name))
    parameters = ("f64",) * LIBM[wanted.name]
    if (wanted.parameters, wanted.results) != (parameters, ("f64",)):
        problem = f"the built-in {wanted.name!r} must be imported as ({', '.join(parameters)}) -> f64"
        raise LoadError(problem, Location(program.name))
    return _libm_function(wanted)


@cache
def _libm_function(wanted: Import) -> Host:
    # Both tiers call this very code, so they get the same bits.
    return _c_function(wanted, system.math_function(wanted.name))._replace(pure=True)


def _c_function(wanted: Import, pointer: Any) -> Host:
    import ctypes

    c_types: dict[str, Any] = {
        "i64": ctypes.c_int64,
        "i32": ctypes.c_int32,
        "f64": ctypes.c_double,
        "f32": ctypes.c_float,
    }
    address = ctypes.cast(pointer, ctypes.c_void_p).value
    if not address:
        raise ValueError(f"import {wanted.name!r} is a null pointer")
    if pointer._flags_ & ctypes._FUNCFLAG_PYTHONAPI:  # type: ignore[attr-defined]
        raise TypeError(f"import {wanted.name!r} needs the GIL, and native code runs without it")
    if len(wanted.results) > 1:
        raise TypeError(f"import {wanted.name!r} has several results, which a C function cannot give")
    if pointer.argtypes is not None:
        _check_prototype(wanted, pointer)
    result = c_types[wanted.results[0]] if wanted.results else None
    function = ctypes.CFUNCTYPE(result, *(c_types[kind] for kind in wanted.parameters))(address)
    function.owner = pointer  # type: ignore[attr-defined]  # keeps its library or callback alive
    return Host(function, address)


def _check_prototype(wanted: Import, pointer: Any) -> None:
    import ctypes

    def kind(c_type: Any) -> str:
        code = getattr(c_type, "_type_", None)
        if code in ("i", "I", "l", "L", "q", "Q"):
            return f"i{8 * ctypes.sizeof(c_type)}"
        return {"d": "f64", "f": "f32"}.get(str(code)) or getattr(c_type, "__name__", "void")

    given = tuple(map(kind, pointer.argtypes)), (kind(pointer.restype),) if wanted.results else ()
    if given != (wanted.parameters, wanted.results):
        raise TypeError(
            f"import {wanted.name!r} is declared ({', '.join(wanted.parameters)}) -> "
            f"({', '.join(wanted.results)}), but the C function is ({', '.join(given[0])}) -> "
            f"({', '.join(given[1])})"
        )
