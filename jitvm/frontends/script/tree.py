"""The syntax tree, with every name resolved."""

from __future__ import annotations

from typing import Any, TypeAlias

from jitvm.frontends.script.scanner import Token

# An expression gives a number if all these variables hold numbers. None: it may give anything.
Inputs: TypeAlias = "frozenset[Symbol] | None"
ALWAYS: Inputs = frozenset()


class Symbol:
    """A variable: a local of the function `owner`, or with none a global of its file."""

    def __init__(self, name: str, owner: FunctionTree | None) -> None:
        self.name = name
        self.owner = owner
        self.declared = False  # as far as the parser has read
        self.assigned = False  # after it was first declared
        self.captured = False
        self.sources: list[Inputs] = []  # of every value that it is given
        self.index = 0  # its register, or its number among the globals

    @property
    def boxed(self) -> bool:
        """A closure can hold a copy of a variable that never changes. Any other it must share."""
        return self.captured and self.assigned


class Node:
    """An expression or a statement. `parts` are its children, in the order in which they run.

    `acts` says that evaluating it may assign to a variable.
    """

    __slots__ = ("acts", "inputs", "kind", "parts", "token", "value")

    def __init__(
        self, kind: str, token: Token, *parts: Any, value: Any = None, inputs: Inputs = None
    ) -> None:
        self.kind = kind
        self.token = token
        self.parts = parts
        self.value = value
        self.inputs = inputs
        self.acts: bool = kind in ACTING or any(part.acts for part in parts if isinstance(part, Node))


ACTING = frozenset({"assign", "update", "call", "invoke", "|>", "import"})


class FunctionTree:
    """`kind` is "file", "function", "method" or "defer"."""

    def __init__(self, kind: str, name: str, token: Token, outer: FunctionTree | None) -> None:
        self.kind = kind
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


def joined(first: Inputs, second: Inputs) -> Inputs:
    return None if first is None or second is None else first | second
