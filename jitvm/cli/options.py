"""The options that several commands share, and the program and VM that they describe."""

from __future__ import annotations

import argparse
import os
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from interp.errors import LoadError, Location, printable
from interp.program import Program
from interp.state import Limits
from jitvm import frontends
from jitvm.api import open_vm
from jitvm.cli import console, status
from jitvm.vm import VM

TAKE_ARGUMENTS = ("script", "wasm")
_UNITS = {"K": 1 << 10, "M": 1 << 20, "G": 1 << 30}


class Parser(argparse.ArgumentParser):
    """The options of one command. Its help ends with examples."""

    def __init__(self, prog: str, description: str, examples: str, usage: str | None = None) -> None:
        epilog = "examples:" + "".join(f"\n  {line}" for line in examples.splitlines())
        # Left to find the width itself, argparse imports shutil and its compressors on every run.
        layout = partial(argparse.RawDescriptionHelpFormatter, width=console.columns() - 2)
        super().__init__(prog, usage, description, epilog, formatter_class=layout, allow_abbrev=False)
        self._remainder: argparse.Action | None = None

    def error(self, message: str) -> NoReturn:
        console.complain(f"{self.prog}: {printable(message)}\nTry '{self.prog} --help'.")
        raise SystemExit(status.CANNOT_LOAD)

    def _print_message(self, message: str, file: Any = None) -> None:
        console.write(message)  # help and the version, which may meet a closed pipe like any output

    def add_script_arguments(self) -> None:
        self.usage = "%(prog)s [options] FILE [ARGUMENT ...]"
        self._remainder = self.add_argument(
            "arguments", metavar="ARGUMENT", nargs=argparse.REMAINDER, help="passed to a script or a module"
        )
        self._remainder.required = False

    def parse(self, argv: list[str]) -> Namespace:
        """What follows a script or a module is its own. After any other file, flags are still jitvm's."""
        if self._remainder is None:
            return self.parse_intermixed_args(argv) if "--" not in argv else self.parse_args(argv)
        options = self.parse_args(argv)
        after_dashes = argv[len(argv) - len(options.arguments) - 2 :][:2] == [options.file, "--"]
        dialect = _dialect_by_name(options) if options.arguments or after_dashes else None
        if dialect == "wasm" and after_dashes:  # argparse took them
            options.arguments.insert(0, "--")
        if not options.arguments or dialect in TAKE_ARGUMENTS:
            return options
        self._remainder.nargs = "*"
        return self.parse_intermixed_args(argv)


def _dialect_by_name(options: Namespace) -> str | None:
    """Without reading a pipe, whose bytes could not be read again."""
    name = options.file.lower()
    if name.endswith(".jvb"):
        return frontends.load_file(options.file).dialect
    if options.dialect:
        return str(options.dialect)
    if name.endswith((".wasm", ".wat")):
        return "wasm"
    if os.path.isfile(options.file) and os.access(options.file, os.R_OK):
        with open(options.file, "rb") as file:
            if file.read(4) == b"\0asm":
                return "wasm"
    return "script" if name.endswith(".cies") else None


def whole_number(least: int, most: int = 1 << 62) -> Callable[[str], int]:
    """A converter for counts such as `5000`, `5_000` and `5e3`, and sizes such as `64M`."""

    def convert(text: str) -> int:
        unit = _UNITS.get(text[-1:].upper(), 1)
        digits = text[:-1] if unit > 1 else text
        try:
            value = (int(digits) if digits.isdigit() else float(digits)) * unit
        except ValueError:
            value = least - 1
        if not least <= value <= most or value != int(value):
            raise ArgumentTypeError(f"expected a whole number from {least} to {most:,}, not {text!r}")
        return int(value)

    return convert


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = -1
    if not value >= 0:
        raise ArgumentTypeError(f"expected zero or more seconds, not {text!r}")
    return value


def add_dialect(parser: Parser) -> None:
    names = ", ".join(frontends.DIALECTS)
    parser.add_argument("--dialect", metavar="NAME", help=f"one of {names} (default: detect it)")


def add_file(parser: Parser, arguments: bool = False) -> None:
    """FILE and --dialect. With `arguments`, a script may be given some after its name."""
    parser.add_argument("file", metavar="FILE", help="the program, in any dialect or form; - is stdin")
    if arguments:
        parser.add_script_arguments()
    add_dialect(parser)


def add_threshold(parser: Parser) -> None:
    parser.add_argument(
        "--threshold",
        metavar="N",
        type=whole_number(1),
        help="compile a loop or function after N turns or calls, and wait for the compiler",
    )


def add_compiler_options(parser: Parser) -> None:
    add_threshold(parser)
    parser.add_argument(
        "--no-cache", action="store_true", help="neither read nor write compiled code on disk"
    )


def add_host_options(parser: Parser, timeout: float | None = None) -> None:
    """What the program may use and reach."""
    usual = Limits()
    group = parser.add_argument_group("limits and access", "K, M and G after a number are powers of 1024.")
    for flag, metavar, convert, default, meaning in (
        ("--fuel", "N", whole_number(0), None, "stop after N instructions"),
        ("--timeout", "SECONDS", seconds, timeout, "stop after this much time"),
        ("--max-memory", "BYTES", whole_number(0, 1 << 44), usual.memory, "in all memories together"),
        ("--max-stack", "CELLS", whole_number(1, 1 << 30), usual.stack, "on the operand stack"),
        ("--max-call-depth", "N", whole_number(1), usual.call_depth, "nested calls"),
        ("--max-output", "BYTES", whole_number(0), None, "of output"),
    ):
        meaning += f" (default: {'no limit' if default is None else format(default, ',.0f')})"
        group.add_argument(flag, metavar=metavar, type=convert, default=default, help=meaning)
    group.add_argument(
        "--link",
        metavar="LIBRARY",
        action="append",
        default=[],
        help="let the program import the functions of a shared library; may be repeated",
    )
    group.add_argument(
        "--sandbox", action="store_true", help="deny a script files, the environment and the shell"
    )
    group = parser.add_argument_group("WebAssembly", "A module has no files or environment but these.")
    for flag, metavar, meaning in (
        ("--dir", "HOST[::GUEST]", "let it read and change a folder, which it knows as GUEST"),
        ("--env", "NAME[=VALUE]", "give it a variable; with no VALUE, jitvm's own"),
    ):
        group.add_argument(flag, metavar=metavar, action="append", default=[], help=meaning)
    group.add_argument("--invoke", metavar="EXPORT", help="call this function on the arguments, not _start")


def load_program(options: Namespace, file: str | None = None) -> Program:
    """Load FILE, or `file` where a command takes several."""
    path = options.file if file is None else file
    cache = not getattr(options, "no_cache", True)
    if path != "-":
        program = frontends.load_file(path, options.dialect, console.notice, cache)
    else:
        data = b"" if sys.stdin is None else sys.stdin.buffer.read(frontends.MAX_FILE_BYTES + 1)
        program = frontends.load_data(data, "<stdin>", options.dialect, console.notice, cache)
    if getattr(options, "arguments", None) and program.dialect not in TAKE_ARGUMENTS:
        problem = f"unexpected argument {options.arguments[0]!r}: only a script takes arguments, or a module"
        raise LoadError(problem, Location(program.name))
    for flag in ("dir", "env", "invoke"):
        if getattr(options, flag, None) and program.dialect != "wasm":
            raise LoadError(
                f"--{flag} is for WebAssembly modules, and this is not one", Location(program.name)
            )
    return program


def start_vm(
    program: Program, options: Namespace, adjust_wasi: Callable[[Any], Any] | None = None, **overrides: Any
) -> VM:
    """A VM on the standard streams, as `add_host_options` and `add_compiler_options` describe it."""
    settings: dict[str, Any] = {
        "argv": [getattr(options, "file", program.name), *getattr(options, "arguments", ())],
        "trusted": not options.sandbox,
        "threshold": getattr(options, "threshold", None),
        "cache": not getattr(options, "no_cache", False),
        "fuel": options.fuel,
        "timeout": options.timeout,
        "limits": Limits(options.max_memory, options.max_stack, options.max_call_depth, options.max_output),
        "input": console.ProgramInput(program.prompt),
        "output": console.ProgramOutput(),
    }
    if options.link:
        if program.dialect == "script":
            raise LoadError("--link is for assembly programs, not scripts", Location(program.name))
        from jitvm.host.linking import link_libraries

        settings["imports"] = link_libraries(program, options.link)
    settings |= overrides
    if program.dialect != "wasm":
        return open_vm(program, **settings)
    from jitvm.cli import module

    # A command that keeps the program's output off the screen keeps its errors off too.
    wasi = module.grants(options, settings["argv"], isinstance(settings["output"], console.ProgramOutput))
    vm = open_vm(program, wasi=adjust_wasi(wasi) if adjust_wasi else wasi, **settings)
    module.choose_entry(vm, options.invoke, settings["argv"][1:])
    return vm
