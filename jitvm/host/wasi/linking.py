"""Finding the function behind each of a module's WASI imports."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from interp.errors import LoadError, Location
from interp.program import Import, Program
from jitvm.host.wasi.abi import ERRNO, FROM_HOST_ERRNO, SNAPSHOTS, Errno
from jitvm.host.wasi.calls import files, paths, polling, system
from jitvm.host.wasi.grants import Wasi
from jitvm.host.wasi.process import HostFailure, Process

Imports = Mapping[str, Callable[..., Any]]

# A call is a public function of one of these modules. Its parameters after the first are the program's.
CALLS = {
    name: function
    for module in (files, paths, polling, system)
    for name, function in vars(module).items()
    if getattr(function, "__module__", "") == module.__name__ and not name.startswith("_")
}


def link(
    program: Program, grants: Wasi | None, imports: Imports, input_file: Any, output_file: Any
) -> tuple[Process, Imports]:
    """The module's process, which has yet to `start`, and the host's imports with WASI's added."""
    if grants is not None and not isinstance(grants, Wasi):
        raise TypeError(f"wasi must be a jitvm.Wasi, not {type(grants).__name__}")
    if program.dialect != "wasm":
        raise ValueError(f"wasi is for WebAssembly modules, and {program.name} is not one")
    process = Process(grants or Wasi(), program.name, input_file, output_file)
    wanted = [each for each in program.imports if each.name not in imports]
    return process, {**_functions(program, wanted, process), **imports}


def _functions(program: Program, imports: list[Import], process: Process) -> Imports:
    """A name that WASI lacks is left out. Raises LoadError for a wrong type."""
    if not program.memories or program.memories[0].external:  # only a forged bytecode file
        raise LoadError("WASI needs a memory of the program's own", Location(program.name))
    linked = {}
    for wanted in imports:
        version, _, name = wanted.name.partition(".")
        if version in SNAPSHOTS and (function := CALLS.get(name)):
            types = signature(function)
            if (wanted.parameters, wanted.results) != types:
                raise LoadError(
                    f"the program imports {wanted.name!r} as {_spell(wanted.parameters, wanted.results)}, "
                    f"and WASI's is {_spell(*types)}",
                    Location(program.name),
                )
            if "snapshot" in function.__annotations__:
                function = partial(function, snapshot=SNAPSHOTS[version])
            linked[wanted.name] = partial(_errno_of, function, process)
    return linked


def signature(function: Callable[..., Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    *parameters, result = function.__annotations__.values()
    kinds = {"int": "i32", "I64": "i64"}
    return tuple(kinds[kind] for kind in parameters if kind in kinds), ("i32",) * (result != "NoReturn")


def _spell(parameters: tuple[str, ...], results: tuple[str, ...]) -> str:
    return f"({', '.join(parameters)}) -> ({', '.join(results)})"


def _errno_of(function: Callable[..., None], *arguments: Any) -> int:
    try:
        function(*arguments)
        return 0
    except Errno as error:
        return error.number
    except HostFailure as failure:
        raise failure.error from None
    except OSError as error:
        from interp.process import from_signal_handler

        if error.errno is None or from_signal_handler(error):
            raise
        return FROM_HOST_ERRNO.get(error.errno, ERRNO["EIO"])
