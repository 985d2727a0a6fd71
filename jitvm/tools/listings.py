"""IR and machine code without their metadata, each line tied to the instruction that it came from."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from jitvm.tools.outline import Outline, shorten

COMMENT_COLUMN = 62
_LOCATION = re.compile(r"^(!\d+) = (?:distinct )?!DILocation\(line: (\d+)", re.MULTILINE)
_DEBUG = re.compile(r"!dbg (!\d+)")
_IR_NOISE = re.compile(r",? ![\w.]+ !(?:\d+|\{\})| #\d+\b| local_unnamed_addr|\s+; preds = .*|, align \d+")
_NOT_CODE = ("!", ";", "attributes ", "source_filename", "target ", "declare ")
_DATA = re.compile(r"\.(quad|long|short|byte|zero|asci[iz]|[hx]?word)\b")
_BOOKKEEPING = re.compile(r"\.L(tmp|func_begin|func_end|sec_end)\d+:|#|//")
_VECTOR = re.compile(r"<(?:vscale x |(?!1 ))(\d+) x (i\d\d+|i8|double|float)>")


class Row(NamedTuple):
    text: str
    pc: int | None = None


def ir_rows(ir: str) -> list[Row]:
    # The compiler gives pc + 1 as the line, and LLVM gives 0 to what it merged.
    pcs = {name: int(line) - 1 for name, line in _LOCATION.findall(ir) if int(line)}
    rows: list[Row] = []
    for line in ir.split("\n"):
        if line.startswith("@"):
            rows.append(Row(line))
        elif line and not line.startswith(_NOT_CODE):
            if line.startswith("define") and rows:
                rows.append(Row(""))
            debug = _DEBUG.search(line)
            rows.append(Row(_IR_NOISE.sub("", line), pcs.get(debug[1]) if debug else None))
    return rows


def assembly_rows(assembly: str) -> list[Row]:
    """The code, then the constants that it reads."""
    code: list[Row] = []
    data: list[Row] = []
    section: list[Row] | None = code
    pc = None
    for line in assembly.split("\n"):
        word, *rest = line.split(None, 1) or [""]
        operands = "".join(rest)
        if word in (".text", ".section"):
            is_code = word == ".text" or operands.startswith(".text")
            section = code if is_code else data if operands.startswith((".rodata", ".data")) else None
        elif word == ".loc":
            number = int(operands.split()[1])
            pc = number - 1 if number else None
        elif section is None or not word or _BOOKKEEPING.match(word):
            continue
        elif word.endswith(":"):
            section += [Row("")] * (bool(section) and not word.startswith(".")) + [Row(word)]
        elif _DATA.match(word) or not word.startswith("."):
            section.append(Row(f"  {word:<9} {operands}".rstrip(), pc if section is code else None))
    return code + [Row("")] * bool(data) + data


def annotated(rows: list[Row], outline: Outline, comment: str) -> str:
    """The listing as text, with the source in a comment wherever it changes."""
    lines, last = [], None
    for text, pc in rows:
        if pc is not None and (note := _note(outline, pc)) != last:
            text, last = f"{text:<{COMMENT_COLUMN}} {comment} {note}", note
        elif text.endswith(":"):
            last = None
        lines.append(text + "\n")
    return "".join(lines)


def _note(outline: Outline, pc: int) -> str:
    source, number = outline.line(pc)
    if outline.is_support(pc):
        return outline.place(pc)
    where = outline.program.spell_line(number) if number and not source else outline.place(pc)
    return f"{where}: {shorten(outline.text(pc), 48)}"


def vector_loops(optimised: list[Row]) -> Iterator[tuple[str, set[int]]]:
    """For each vectorised loop: its widest vector, such as `8 x i32`, and its instructions."""
    for at, row in enumerate(optimised):
        if row.text.startswith(("vector.body", "scan.test")):
            end = next(n for n in range(at + 1, len(optimised)) if not optimised[n].text.startswith(" "))
            body = optimised[at + 1 : end]
            if vectors := [found for text, _ in body for found in _VECTOR.findall(text)]:
                lanes, kind = max(vectors, key=lambda vector: (int(vector[0]), vectors.count(vector)))
                yield f"{lanes} x {kind}", {pc for _, pc in body if pc is not None}
