"""A breakpoint's condition, such as `n % 2 == 0 and total > 100`."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

LONGEST = 300
WORDS = {"true": True, "false": False, "null": None}


def _remainder(a: Any, b: Any) -> Any:
    """With the dividend's sign, as the machine has it."""
    return abs(a) % abs(b) * (-1 if a < 0 else 1) if isinstance(a + b, int) else math.fmod(a, b)


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Mod: _remainder,
    ast.BitAnd: operator.and_,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ALLOWED = (
    *(ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.Compare, ast.BoolOp, ast.And, ast.Or),
    *(ast.UnaryOp, ast.Not, ast.USub, *_ARITHMETIC, *_COMPARISONS),
)
# A string, a number, a sign that Python spells otherwise, or a name, which may be no name in Python.
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|\.?\d[\w.]*|(&&|\|\||!(?!=))|((?:[^\W\d]|\$)[\w.$]*)""")
_SIGNS = {"&&": " and ", "||": " or ", "!": " not "}


class ConditionError(Exception):
    """The condition cannot be read, or has no value here."""


class Condition:
    """Python's parser reads the text, and nothing of it is ever executed."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._words: list[str] = []
        self._tree: ast.expr | None = None
        with suppress(SyntaxError, ValueError):
            if len(text) <= LONGEST:
                self._tree = ast.parse(_TOKEN.sub(self._as_python, text).strip(), mode="eval").body
        if self._tree is None or not all(isinstance(node, _ALLOWED) for node in ast.walk(self._tree)):
            raise ConditionError(
                f"cannot read the condition {text!r:.60}; it may have variables, numbers, "
                "== != < <= > >=, + - * % &, and, or, not"
            )
        self.names = [word for word in self._words if word not in WORDS]

    def _as_python(self, token: re.Match[str]) -> str:
        if not token[2] or token[2] in ("and", "or", "not"):
            return _SIGNS.get(token[0], token[0])
        self._words.append(token[2])
        return f"_{len(self._words) - 1}"

    def holds(self, shown: Callable[[str], str]) -> bool:
        """`shown` gives a variable's value as the debugger prints it."""

        def value(node: ast.expr | None) -> Any:
            match node:
                case ast.Constant():
                    return node.value
                case ast.Name():
                    word = self._words[int(node.id[1:])]
                    return WORDS[word] if word in WORDS else _read(shown(word))
                case ast.BoolOp():
                    return (all if isinstance(node.op, ast.And) else any)(map(value, node.values))
                case ast.UnaryOp():
                    return not value(node.operand) if isinstance(node.op, ast.Not) else -value(node.operand)
                case ast.BinOp():
                    return _ARITHMETIC[type(node.op)](+value(node.left), +value(node.right))
                case ast.Compare():
                    sides = [value(side) for side in (node.left, *node.comparators)]
                    return all(_COMPARISONS[type(op)](*sides[n : n + 2]) for n, op in enumerate(node.ops))

        try:
            return bool(value(self._tree))
        except TypeError:
            raise ConditionError("its values are not of the kinds that it needs") from None
        except (ArithmeticError, ValueError):
            raise ConditionError("it divides by zero, or overflows") from None


def _read(shown: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(shown)
    with suppress(SyntaxError, ValueError):
        if shown.startswith('"'):
            return ast.literal_eval(shown)
    return WORDS.get(shown, shown)
