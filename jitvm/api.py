"""Loading, saving and running a program."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal

from interp.process import DefaultFloatMode
from interp.program import Program
from jitvm import frontends
from jitvm.result import Result
from jitvm.vm import VM, require_program


def load(path: str | os.PathLike[str], dialect: str | None = None) -> Program:
    """Read a program in any dialect or form. The dialect is detected unless named. Raises LoadError."""
    with DefaultFloatMode():
        return frontends.load_file(os.fspath(path), dialect)


def assemble(text: str | bytes, dialect: str | None = None, *, name: str = "<text>") -> Program:
    """Like `load`, for text or bytes in hand. `name` stands for the file in messages."""
    with DefaultFloatMode():
        return frontends.load_data(text, name, dialect)


def save(program: Program, path: str | os.PathLike[str]) -> None:
    """Write a program as a bytecode file, which `load` and every command read. Raises OSError."""
    from jitvm.frontends import bytecode
    from jitvm.storage.files import write_atomically

    write_atomically(os.fspath(path), bytecode.write(require_program(program)))


def disassemble(program: Program) -> str:
    """A program of any dialect as jitvm's own assembly, with the source lines in comments."""
    from jitvm.frontends.assembly.disassembler import Disassembler

    with DefaultFloatMode():
        return "".join(f"{line}\n" for line in Disassembler(require_program(program).expanded()).lines())


def run(
    program: Program,
    *,
    jit: bool = True,
    check: bool | Literal["spot"] = False,
    fuel: int | None = None,
    timeout: float | None = None,
    **options: Any,
) -> Result:
    """Run a program from its start in a new VM. Takes the options of `VM`. Raises Trap or Mismatch."""
    return open_vm(program, jit=jit, check=check, fuel=fuel, timeout=timeout, **options).run()


def open_vm(program: Program, *, argv: Sequence[str] = (), trusted: bool = False, **options: Any) -> VM:
    """A VM with whatever the program's language expects of its host.

    `argv` is for scripts; a `trusted` one may use files, the environment and the shell.
    """
    if getattr(program, "dialect", None) == "script":
        from jitvm.script import script_vm

        return script_vm(program, argv=argv, trusted=trusted, **options)
    return VM(program, **options)
