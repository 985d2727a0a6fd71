"""A classic program written out in its own mnemonics. If it is well formed, the text loads again."""

from __future__ import annotations

from interp.program import Place
from jitvm.frontends.classic.bytecode import targets
from jitvm.frontends.classic.dialect import Statement, Unit


def with_listing(unit: Unit) -> tuple[str, Unit]:
    """The listing, and the unit with its places in that text."""
    dialect = unit.dialect
    lines = []
    if unit.code is not None:
        unit = unit._replace(labels=_made_up_labels(unit))
        lines += dialect.declarations(unit)
    names = {address: name for name, address in unit.labels.items()}
    definitions: dict[int, list[str]] = {}
    for name, address in unit.labels.items():
        definitions.setdefault(address, []).append(dialect.label_definition.format(name))

    statements = []
    aligned = 0
    for statement in unit.statements:
        text = statement.place.text or _spelt(statement, unit, names)
        lines += definitions.pop(statement.address, ())
        if statement.row.rule is None:
            lines.append(f"    {text}")
        elif statement.address == aligned:
            lines.append(f"    {text:<24} {dialect.comment} {statement.address}")
            aligned = statement.following
        else:
            lines.append(f"{dialect.comment}   {text:<24} at {statement.address}, inside an operand")
        statements.append(statement._replace(place=Place(0, len(lines), 0, text)))
    lines += definitions.pop(unit.length, ())
    return "\n".join(lines) + "\n", unit._replace(statements=statements)


def _made_up_labels(unit: Unit) -> dict[str, int]:
    aligned = {0}
    for statement in unit.statements:
        if statement.address in aligned:
            aligned.add(statement.following)
    wanted = {target for statement in unit.statements for target in targets(statement)}
    labels = {f"L{address}": address for address in sorted(wanted & aligned)}
    if unit.dialect.start_label:
        labels[unit.dialect.start_label] = unit.start
    return labels


def _spelt(statement: Statement, unit: Unit, names: dict[int, str]) -> str:
    words = [statement.row.mnemonic]
    for value, field in zip(statement.values, statement.row.fields, strict=True):
        named = field.target and value in names
        words.append(unit.dialect.label_reference.format(names[value]) if named else f"{field.prefix}{value}")
    return " ".join(words)
