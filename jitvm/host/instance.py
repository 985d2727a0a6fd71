"""What a module needs of its VM besides functions: the values of its imported globals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from interp.errors import LoadError, Location
from interp.host import to_cell
from interp.program import Program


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
