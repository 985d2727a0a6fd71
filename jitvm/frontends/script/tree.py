"""The syntax tree, with every name resolved."""

from __future__ import annotations

from typing import Any

from jitvm.frontends.script.scanner import Token

# The top level of a file runs in eras. Each ends with a statement that calls something, so no function
# can see what is done within one era half done.
NEVER = 1 << 62


class Symbol:
    """A variable: a local of the function `owner`, or with none a global of its file."""

    def __init__(self, name: str, owner: FunctionTree | None) -> None:
        self.name = name
        self.owner = owner
        self.declared = False  # as far as the parser has read
        self.assigned = False  # after it was first declared
        self.captured = False
        self.era = NEVER  # from which a global is surely set
        self.shape: Shape | None = None  # if it was declared as a class
        self.index = 0  # its register, or its number among the globals

    @property
    def boxed(self) -> bool:
        """A closure can hold a copy of a variable that never changes. Any other it must share."""
        return self.captured and self.assigned


class Node:
    """An expression or a statement. `parts` are its children, in the order in which they run.

    `acts` says that evaluating it may assign to a variable.
    """

    __slots__ = ("acts", "kind", "parts", "token", "value")

    def __init__(self, kind: str, token: Token, *parts: Any, value: Any = None) -> None:
        self.kind = kind
        self.token = token
        self.parts = parts
        self.value = value
        self.acts: bool = kind in ACTING or any(part.acts for part in parts if isinstance(part, Node))


ACTING = frozenset({"assign", "update", "call", "invoke", "|>", "import"})


class FunctionTree:
    """`kind` is "file", "function", "method" or "defer"."""

    def __init__(self, kind: str, name: str, token: Token, outer: FunctionTree | None, era: int) -> None:
        self.kind = kind
        self.era = era  # the first in which it can run
        self.name = name
        self.title = name  # in backtraces
        self.token = self.last_token = token
        self.outer = outer
        self.itself: Symbol | None = None  # the name of register 0: the function, or a method's receiver
        self.parameters: list[Symbol] = []
        self.body: list[Node] = []
        self.scopes: list[dict[str, Symbol]] = []
        self.open_loops = 0

    @property
    def is_initialiser(self) -> bool:
        return self.kind == "method" and self.name == "init"


class Shape:
    """A class declaration. All classes that it makes, and all their instances, are laid out alike."""

    def __init__(self, name: str, fields: list[Token], defaults: list[Node], era: int) -> None:
        self.name = name
        self.tokens = fields
        self.era = era
        self.defaults = {field.value: default for field, default in zip(fields, defaults, strict=True)}
        # Code that a default runs can make an instance, which then lacks that field and those after it.
        first = next((index for index, default in enumerate(defaults) if default.acts), len(defaults))
        self.late = {field.value for field in fields[first:]}
