"""What a program is made of, before anything is checked or derived."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from interp.errors import Location
from interp.instructions import Type


class Source(NamedTuple):
    """A file that instructions point into. Lines are separated by LF alone."""

    name: str
    text: str = ""


class Place(NamedTuple):
    """Where an instruction came from.

    Line 0 marks support code that the user did not write: its errors are reported at its caller.
    `text` is the user's own instruction, for traces, where the source line does not show it alone.
    """

    source: int = 0
    line: int = 0
    column: int = 0
    text: str = ""


class Instruction(NamedTuple):
    """`operand` is as `Operand` describes it.

    `cost` is 1 or 0. When one source instruction becomes several, the first costs 1 and the rest 0,
    so that counts, fuel and single steps speak of the source.
    """

    op: str
    operand: Any = None
    cost: int = 1
    place: Place = Place()


# An Instruction, or a plain tuple that starts as one does: for readers that need no place.
Row = tuple[str, Any, int, Any]


class Variable(NamedTuple):
    """A local or a global. The type says how hosts and tools read it; the cell itself has none."""

    name: str
    type: Type = "i64"
    initial: int = 0  # a global's first cell; locals always start at 0


class Array(NamedTuple):
    """A parameter that takes no cell: for the length of a call from the host, it is an external memory."""

    name: str
    element: str  # one of ELEMENTS
    position: int  # among all of the function's parameters
    memory: int


class Function(NamedTuple):
    """A place to call. Its first `arity` locals are the parameters. Functions may share code."""

    name: str
    entry: int
    arity: int = 0
    locals: tuple[Variable, ...] = ()
    results: tuple[Type, ...] = ()
    exported: bool = False
    arrays: tuple[Array, ...] = ()


class Memory(NamedTuple):
    """Bytes that start as `data`, then zeros. An external memory is empty until the host binds it."""

    name: str
    size: int = 0
    maximum: int = 0  # what it may grow to; at least `size`
    data: bytes = b""
    external: bool = False


class Import(NamedTuple):
    """A function that the host must give."""

    name: str
    parameters: tuple[Type, ...] = ()
    results: tuple[Type, ...] = ()


class Parts:
    """`main` is the function that `run` starts, if there is one.

    `prompt` is shown to a person at a terminal before input is read.
    """

    def __init__(
        self,
        code: Iterable[Instruction],
        functions: Iterable[Function],
        *,
        main: int | None = None,
        globals: Iterable[Variable] = (),
        memories: Iterable[Memory] = (),
        imports: Iterable[Import] = (),
        sources: Iterable[Source] = (Source("<program>"),),
        labels: Mapping[str, int] | None = None,
        dialect: str = "jitvm",
        prompt: str = "",
    ) -> None:
        self.code: Sequence[Instruction] = tuple(code)
        self.functions = tuple(functions)
        self.main = main
        self.globals = tuple(globals)
        self.memories = tuple(memories)
        self.imports = tuple(imports)
        self.sources = tuple(sources)
        self.labels = dict(labels or {})
        self.dialect = dialect
        self.prompt = prompt

    def fields(self) -> dict[str, Any]:
        """The arguments that make these parts again."""
        return {name: getattr(self, name) for name in _FIELDS}

    @property
    def name(self) -> str:
        """That of its first source file."""
        return self.sources[0].name

    @cached_property
    def lines(self) -> list[list[str]]:
        """The lines of each source."""
        return [source.text.split("\n") for source in self.sources]

    def numbered_lines(self, source: int) -> dict[int, str]:
        """What tools show of a source, by the numbers that places have as their lines."""
        lines = self.lines[source]
        return dict(enumerate(lines if lines[-1] else lines[:-1], 1))

    def spell_line(self, number: int) -> str:
        return str(number)

    def location(self, pc: int) -> Location:
        place = self.code[pc].place
        lines = self.lines[place.source]
        text = lines[place.line - 1] if 0 < place.line <= len(lines) else ""
        return Location(self.sources[place.source].name, place.line, place.column, text)


_FIELDS = (
    *("code", "functions", "main", "globals", "memories", "imports"),
    *("sources", "labels", "dialect", "prompt"),
)
