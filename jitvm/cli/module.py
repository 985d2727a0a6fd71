"""What the command line gives a WebAssembly module: arguments, folders, variables, a function to call."""

from __future__ import annotations

import io
import math
import os
import sys
from argparse import Namespace
from typing import Any

from interp.errors import LoadError, Location
from interp.host import from_cell, to_cell
from interp.numeric import single_cell
from interp.state import DEPTH, SP
from jitvm.cli import console
from jitvm.host.streams import write_all
from jitvm.host.wasi.grants import Wasi
from jitvm.vm import VM, entry_of, machine_of, set_entry


class _ProgramErrors(io.RawIOBase):
    def isatty(self) -> bool:
        return console.is_terminal(sys.stderr)

    def fileno(self) -> int:
        return sys.stderr.fileno()

    def write(self, data: Any) -> int:
        if sys.stderr is not None:
            write_all(sys.stderr.buffer, bytes(data), None)
        return len(data)


def grants(options: Namespace, argv: list[str], show_errors: bool) -> Wasi:
    env: dict[str, str] = {}
    dirs: dict[str, str] = {}
    for setting in options.env:
        name, equals, value = setting.partition("=")
        if not name:
            raise LoadError(f"--env takes NAME=VALUE or NAME, not {setting!r}")
        if equals or name in os.environ:
            env[name] = value if equals else os.environ[name]
    for setting in options.dir:
        host, _, guest = setting.rpartition("::") if "::" in setting else (setting, "", setting)
        if not host or not guest:
            raise LoadError(f"--dir takes HOST or HOST::GUEST, not {setting!r}")
        if dirs.setdefault(guest, host) != host:
            raise LoadError(f"--dir gives two folders the name {guest!r}")
    args = [os.path.basename(argv[0]), *([] if options.invoke is not None else argv[1:])]
    errors: Any = _ProgramErrors() if show_errors else None
    return Wasi(args=args, env=env, dirs=dirs, stderr=errors)


def choose_entry(vm: VM, name: str | None, arguments: list[str]) -> None:
    """Make the export that --invoke names the function that a run calls."""
    program, exports = vm.program, machine_of(vm).shared.exports
    if name is None and program.main is not None:
        return
    if name not in exports:
        problem = "it has no _start; name a function with --invoke" if name is None else f"no export {name!r}"
        some = ", ".join(list(exports)[:12]) + ", ..." * (len(exports) > 12)
        raise LoadError(f"{problem}; its functions are: {some or 'none'}", Location(program.name))
    function = program.functions[exports[name]]
    kinds = [parameter.type for parameter in function.locals[: function.arity]]
    if len(arguments) != len(kinds):
        wanted = f"({', '.join(kinds)})" if kinds else "no arguments"
        raise LoadError(f"{name} takes {wanted}, and was given {len(arguments)}", Location(program.name))
    set_entry(vm, exports[name], list(map(_cell, arguments, kinds)))


def _cell(text: str, kind: Any) -> int:
    """An integer may be written signed or unsigned, since WebAssembly's types do not say which."""
    try:
        if kind.startswith("f"):
            return to_cell(float(text), kind, text)
        value, half = int(text, 10 if text.lstrip("+-").isdigit() else 0), 1 << int(kind[1:]) - 1
        return to_cell(value - 2 * half if half <= value < 2 * half else value, kind, text)
    except (ValueError, OverflowError):
        raise LoadError(f"the argument {text!r} is not an {kind}") from None


def results(vm: VM) -> list[str]:
    """What the function that was run returned: nothing, if the program exited instead."""
    function = vm.program.functions[entry_of(vm)[0]]
    state = machine_of(vm).state
    if state.cells[DEPTH]:
        return []
    cells = state.stack[state.cells[SP] - len(function.results) : state.cells[SP]]
    return [_spell(from_cell(cell, kind), kind) for cell, kind in zip(cells, function.results, strict=True)]


def _spell(value: float, kind: str) -> str:
    if kind != "f32" or not math.isfinite(value):
        return repr(value)
    # The fewest digits that give this f32 again.
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    return repr(next(x for x in roundings if single_cell(x) == single_cell(value)))
