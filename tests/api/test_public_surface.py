"""What users may rely on. A release may add to tests/frozen/surface.txt, and never take a line away."""

import inspect
from importlib import import_module
from pathlib import Path

import jitvm
import jitvm.builder
from interp.instructions import INTERNAL, OPS
from jitvm.cli import COMMANDS
from jitvm.cli.options import Parser
from jitvm.frontends import DIALECTS

FROZEN = Path(__file__).parents[1] / "frozen" / "surface.txt"
# The rest of a Program is for jitvm's own use.
PROGRAM = ["name", "dialect"]
ATTRIBUTES = {
    "Result": lambda result: result,
    "Stats": lambda result: result.stats,
    "Limits": lambda result: jitvm.Limits(),
}


def described(name, value):
    """A line for the name, and one for each parameter, so that adding an optional one changes no line."""
    yield name
    if inspect.isclass(value) and issubclass(value, Exception):
        yield from (f"{name} is {base.__name__}" for base in value.__mro__[1:-3])
    elif callable(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
            yield f"{name} {place}: {parameter.replace(annotation=parameter.empty)}"


def members(name, owner):
    for member, value in inspect.getmembers(owner):
        is_operator = (
            member.startswith("__") and inspect.isfunction(value) and name.endswith(("Value", "Variable"))
        )
        ours = (getattr(value, "__module__", None) or "jitvm").startswith(("jitvm", "interp"))
        if ours and inspect.isfunction(value) and not member.startswith("_"):
            yield from described(f"{name}.{member}", value)
        elif ours and (is_operator or (isinstance(value, property) and not member.startswith("_"))):
            yield f"{name}.{member}"


def surface():
    result = jitvm.run(program := jitvm.assemble(".func main"))
    for name in jitvm.__all__:
        value = getattr(jitvm, name)
        if name in ATTRIBUTES:
            instance = ATTRIBUTES[name](result)
            yield from (f"{name}.{field}" for field in getattr(instance, "_fields", None) or vars(instance))
        if name == "Program":
            yield from (f"Program.{field}" for field in PROGRAM if hasattr(program, field))
        elif name not in ("Result", "Stats"):
            yield from described(name, value)
            if inspect.isclass(value) and name not in ATTRIBUTES:
                yield from members(name, value)
    for name in jitvm.builder.__all__:
        if name != "Builder":
            yield f"builder.{name}"
            yield from members(f"builder.{name}", getattr(jitvm.builder, name))
    for command in COMMANDS:
        parser = Parser(command, "", "")
        import_module(f"jitvm.cli.{command}").add_arguments(parser)
        yield from (f"jitvm {command} {flag}" for action in parser._actions for flag in action.option_strings)
    yield from (f"dialect {name}" for name in DIALECTS)
    yield from (
        f"instruction {op.name} {op.operand.name} {op.effect}" for op in OPS.values() if op.group != INTERNAL
    )


def test_nothing_public_has_gone_or_changed():
    assert sorted(set(FROZEN.read_text().splitlines()) - set(surface())) == []


def test_nothing_became_public_by_accident():
    assert sorted(set(surface()) - set(FROZEN.read_text().splitlines())) == []
