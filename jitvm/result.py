"""What a run leaves behind."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any


class Stats(Mapping[str, Any]):
    """The figures of a run, as attributes and as a mapping.

    `native_instructions` ran outside the reference interpreter, and `compiled_instructions` of those in
    compiled code. `compile_seconds` is how long the run stood still for the compiler, which `run_seconds`
    leaves out.
    """

    def __init__(
        self,
        dialect: str,
        instructions: int,
        native_instructions: int,
        regions: int,
        compile_seconds: float,
        run_seconds: float,
        compiled_instructions: int = 0,
    ) -> None:
        self.dialect = dialect
        self.instructions = instructions
        self.native_instructions = native_instructions
        self.compiled_instructions = compiled_instructions
        self.regions = regions
        self.compile_seconds = compile_seconds
        self.run_seconds = run_seconds

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"Stats({', '.join(f'{name}={value!r}' for name, value in self.items())})"


class Result:
    """`output` is what the program wrote, unless it was streamed. `stack` has its top last."""

    def __init__(self, output: str, stack: list[int], stats: Stats, exit_status: int = 0) -> None:
        self.output = output
        self.stack = stack
        self.stats = stats
        self.exit_status = exit_status

    def __repr__(self) -> str:
        return f"Result(output={self.output[:80]!r}, stack={self.stack[-8:]}, stats={self.stats})"
