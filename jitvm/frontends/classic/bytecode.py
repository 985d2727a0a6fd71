"""The originals' own bytecode, in bytes or in words: reading it and writing it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from interp.errors import LoadError, Location
from interp.program import Place, Source
from interp.verifier import MAX_INSTRUCTIONS
from jitvm.frontends.classic.dialect import Dialect, Row, Statement, Unit

CUT_SHORT = Row(None, "(cut short)", (), "trap end of program: the code ends inside an operand")
_NOWHERE = Place()


def statement_at(dialect: Dialect, code: Sequence[int], address: int) -> Statement:
    """Decode one instruction. Whatever is there decodes to something, if only to a trap."""
    opcode, at = code[address], address + 1
    row = dialect.by_opcode.get(opcode)
    if row is None:
        rule = dialect.unknown_opcode or f"trap bad opcode {opcode:#04x} at address {address}"
        return Statement(address, at, Row(None, f"(unknown opcode {opcode})", (), rule), (), _NOWHERE)
    values = []
    for field in row.fields:
        units = code[at : at + field.size]
        if len(units) < field.size and not dialect.reads_cut_operands:
            return Statement(address, len(code), CUT_SHORT, (), _NOWHERE)
        at += len(units)
        value = (
            units[0] if dialect.form == "words" else int.from_bytes(units, field.order, signed=field.signed)
        )
        values.append(at + value if field.relative else value)
    return Statement(address, at, row, tuple(values), _NOWHERE)


def straight_through(dialect: Dialect, code: Sequence[int], address: int = 0) -> Iterator[Statement]:
    while 0 <= address < len(code):
        statement = statement_at(dialect, code, address)
        yield statement
        address = statement.following


def targets(statement: Statement) -> list[int]:
    return [
        value for value, field in zip(statement.values, statement.row.fields, strict=True) if field.target
    ]


def is_well_formed(dialect: Dialect, code: bytes) -> bool:
    """Whether the code is nothing but whole, known instructions."""
    sizes = {opcode: row.size for opcode, row in dialect.by_opcode.items()}
    address = 0
    while address < len(code) and code[address] in sizes:
        address += sizes[code[address]]
    return address == len(code)


def decode(dialect: Dialect, code: Sequence[int], name: str) -> Unit:
    """Decode from the start and from every target, even one inside an operand; each address once."""
    found: dict[int, Statement] = {}
    arrivals = [0]
    while arrivals:
        for statement in straight_through(dialect, code, arrivals.pop()):
            if statement.address in found:
                break
            if len(found) == MAX_INSTRUCTIONS:
                raise LoadError(f"too many instructions: the limit is {MAX_INSTRUCTIONS:,}", Location(name))
            found[statement.address] = statement
            arrivals += targets(statement)
    statements = [found[address] for address in sorted(found)]
    return Unit(dialect, statements, len(code), {}, dialect.start_of(code), code=code)


def as_text(dialect: Dialect, code: Sequence[int]) -> str:
    """A word list or a byte list."""
    numbers = ",".join(map(str, code))
    return numbers if dialect.form == "words" else f"[{numbers}]"


def encode(unit: Unit, source: Source) -> Sequence[int]:
    """The bytes or words of a program that was read from `source`."""
    dialect = unit.dialect
    if dialect.form is None:
        raise LoadError(f"{dialect.name} has no bytecode of its own", Location(source.name))
    if unit.code is not None:
        return unit.code

    def refuse(place: Place, reason: str) -> LoadError:
        where = Location(source.name, place.line, place.column, source.text.split("\n")[place.line - 1])
        return LoadError(f"{dialect.name}'s bytecode cannot hold {place.text!r:.60}: {reason}", where)

    code: list[int] = []
    for _, following, row, values, place in unit.statements:
        if row.rule is None:
            continue
        if row.opcode is None:
            raise refuse(place, "the instruction has no opcode")
        code.append(row.opcode)
        for value, field in zip(values, row.fields, strict=True):
            if value < 0 and not field.signed:
                raise refuse(place, "its operands are unsigned")
            if dialect.form == "words":
                code.append(value)
            else:
                value -= following if field.relative else 0
                code += value.to_bytes(field.size, field.order, signed=field.signed)
    return code
