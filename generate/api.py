"""The API reference, from the signatures and docstrings of what `jitvm` and `jitvm.builder` export."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import jitvm
import jitvm.builder

INTRODUCTION = """\
# API reference

<!-- Generated from the docstrings by `python -m generate`. -->

Everything public in Python. [embedding.md](embedding.md) shows it in use.
"""

# Users are given these and never make one. Of a Program, the rest is for jitvm's own use.
NOT_MADE_BY_HAND = ("Program", "Result", "Stats")
PROGRAM_MEMBERS = ("name",)


def page() -> str:
    exported = {name: getattr(jitvm, name) for name in jitvm.__all__ if not name.startswith("_")}
    errors = {name: value for name, value in exported.items() if _is_error(value)}
    functions = {name: value for name, value in exported.items() if inspect.isfunction(value)}
    classes = {name: value for name, value in exported.items() if name not in errors | functions}
    for name in jitvm.builder.__all__:
        if name not in exported and inspect.isclass(value := getattr(jitvm.builder, name)):
            classes[f"builder.{name}"] = value
    contents = ["Functions", *classes, "Errors"]
    parts = [INTRODUCTION.rstrip(), " · ".join(f"[{x}](#{x.lower().replace('.', '')})" for x in contents)]
    parts.append("## Functions")
    for name, function in functions.items():
        parts += [f"### {name}", _block(_signature(f"jitvm.{name}", function)), _text(function)]
    for name, owner in classes.items():
        parts += _class(name, owner)
    rows = (
        f"| `{name}` | `{error.__base__.__name__}` | {_one_line(error)} |" for name, error in errors.items()
    )
    parts += ["## Errors", "\n".join(["| Error | Is a | Meaning |", "| --- | --- | --- |", *rows])]
    return "\n\n".join(filter(None, parts)) + "\n"


def _is_error(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def _class(name: str, owner: type) -> Iterator[str]:
    yield f"## {name}"
    if name not in NOT_MADE_BY_HAND and not name.startswith("builder."):
        yield _block(_signature(f"jitvm.{name}", owner))
    yield _text(owner)
    ours = [base for base in owner.__mro__ if base.__module__.startswith(("jitvm", "interp"))]
    members = {member: value for base in reversed(ours) for member, value in vars(base).items()}
    for member, value in members.items():
        is_public = not member.startswith("_") and (name != "Program" or member in PROGRAM_MEMBERS)
        if is_public and (inspect.isfunction(value) or isinstance(value, property)):
            call = member if isinstance(value, property) else _signature(member, value)
            yield f"- `{call}`\\\n{textwrap.indent(_text(value), '  ')}".rstrip("\\\n")


def _signature(name: str, value: Any) -> str:
    """With the annotations as the source spells them, which is the same in every version of Python."""
    signature = inspect.signature(value)
    parameters = [
        parameter.replace(annotation=_spelt(parameter.annotation))
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    returns = signature.empty if inspect.isclass(value) else _spelt(signature.return_annotation)
    return f"{name}{signature.replace(parameters=parameters, return_annotation=returns)}"


def _block(signature: str) -> str:
    if len(signature) > 100:
        signature = re.sub(r"(?<=,) (?=[*\w]+[:,])", "\n    ", signature.replace("(", "(\n    ", 1))
    return f"```python\n{signature}\n```"


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def _spelt(annotation: Any) -> Any:
    text = getattr(annotation, "__forward_arg__", annotation)
    return _Verbatim(text) if isinstance(text, str) else annotation


def _text(value: Any) -> str:
    """Paragraphs whose columns or indentation matter become preformatted."""
    paragraphs = inspect.cleandoc(value.__doc__ or "").split("\n\n")
    return "\n\n".join(
        f"```text\n{textwrap.dedent(p)}\n```" if re.search(r"(?m)^ |\S  +\S", p) else p for p in paragraphs
    )


def _one_line(value: Any) -> str:
    return " ".join(value.__doc__.split())
