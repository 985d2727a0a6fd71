"""Drawing the results of `jitvm profile`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from jitvm.cli import console
from jitvm.tools.outline import Line, plural, shorten
from jitvm.tools.profile import Hotspot, Profile
from jitvm.tools.recording import tier_shares

SHOWN_ROWS = 8
# A longer source is cut down to its busiest lines and their neighbours.
WHOLE_SOURCE = 120
BUSIEST_LINES = 40
CONTEXT = 2
BAR = 8
EIGHTHS = " \u258f\u258e\u258d\u258c\u258b\u258a\u2589"
COMPILED = Text("compiled", "green")


def draw(profile: Profile, everything: bool, more: str = "--all shows them") -> Iterator[RenderableType]:
    """The source comes first, so that the summary is what stays on the screen."""
    outline, most = profile.outline, None if everything else SHOWN_ROWS
    yield from _sources(profile, everything)
    for title, times, spots in (("Loops", "turns", profile.loops), ("Functions", "calls", profile.functions)):
        table = _table(title, "place", f">{times}", ">instructions", ">share", "")
        yield from _section(table, [_hotspot(profile, spot) for spot in spots], most, more)
    decisions = [
        (outline.file(0) if pc is None else outline.place(pc), what) for pc, what in profile.decisions()
    ]
    yield from _section(_table("Compiled", "why"), decisions, most, more)
    exits = [(outline.place(pc), f"{times:,}", reason) for pc, times, reason in profile.side_exits]
    yield from _section(_table("Side exits", ">times", "why"), exits, most, more)
    yield from _summary(profile)


def _table(title: str, *headings: str) -> Table:
    columns = (
        Column(heading.lstrip(">"), justify="right" if heading.startswith(">") else "left", overflow="fold")
        for heading in headings
    )
    first = Column(Text(title, "bold not dim"), overflow="fold")
    return Table(first, *columns, box=None, pad_edge=False, header_style="dim")


def _section(
    table: Table, rows: Sequence[Sequence[str | Text]], most: int | None, more: str
) -> Iterator[RenderableType]:
    for row in rows[:most]:
        table.add_row(*row)
    if rows:
        yield table
        if len(rows) > table.row_count:
            yield Text(f"and {len(rows) - table.row_count:,} more; {more}", "dim")
        yield ""


def _hotspot(profile: Profile, spot: Hotspot) -> tuple[str | Text, ...]:
    share = spot.instructions / max(1, profile.stats.instructions)
    counts = f"{spot.times:,}", f"{spot.instructions:,}", f"{share:.1%}"
    return spot.name, spot.place, *counts, COMPILED if spot.native else ""


def _sources(profile: Profile, everything: bool) -> Iterator[RenderableType]:
    counts, outline = profile.lines, profile.outline
    if not counts:
        return
    busiest = sorted(
        (line for line in counts if counts[line].runs), key=lambda line: -counts[line].instructions
    )
    columns = console.rich_console(sys.stdout).width
    top = max(1, *(count.instructions for count in counts.values()))
    width = max(4, *(len(f"{count.runs:,}") for count in counts.values()))
    for source in sorted({line.source for line in counts}):
        texts = outline.source_lines(source)
        rows_of = {number: row for row, number in enumerate(texts)}
        numbers, shown = list(texts), set(range(len(texts)))
        if len(texts) > WHOLE_SOURCE and not everything:
            hot = (rows_of[n] for file, n in busiest[:BUSIEST_LINES] if file == source and n in texts)
            shown &= {near for row in hot for near in range(row - CONTEXT, row + CONTEXT + 1)}
        if not shown:
            continue
        yield Text.assemble(
            (f"{'runs':>{width}}  share {'':{BAR}}  line  ", "dim"), (outline.file(source), "bold")
        )
        rows = []
        for row in sorted(shown):
            number = numbers[row]
            if row and row - 1 not in shown:
                rows.append(Text(f"{'...':>{width + BAR + 14}}", "dim"))
            rows.append(_source_row(profile, Line(source, number), texts[number], top, width, columns))
        yield Text("\n").join(rows)
        yield Text("* marks lines that were compiled to native code\n" if profile.native else "", "dim")


def _source_row(profile: Profile, line: Line, text: str, top: int, width: int, columns: int) -> Text:
    count = profile.lines.get(line)
    text = shorten(text, max(20, columns - width - BAR - 16))
    gutter = Text(f" {profile.program.spell_line(line.number):>5}", "dim")
    if count is None or not count.runs:
        return Text.assemble(
            (f"{'0' if count else '':>{width}}{'':{BAR + 8}}", "dim"), gutter, "  ", (text, "dim")
        )
    heat, share = count.instructions / top, count.instructions / max(1, profile.stats.instructions)
    whole, part = divmod(round(8 * BAR * heat), 8)
    bar = ("\u2588" * whole + EIGHTHS[part])[:BAR]
    return Text.assemble(
        f"{count.runs:>{width},} {f'{share:.1%}' if share >= 0.0005 else '':>6} ",
        (f"{bar:<{BAR}}", "red" if heat > 0.5 else "yellow"),
        gutter,
        ("*" if count.native else " ", "green"),
        f" {text}",
    )


def _summary(profile: Profile) -> Iterator[RenderableType]:
    stats = profile.stats
    regions = plural(stats.regions, "region") if stats.regions else "all interpreted"
    yield Text(f"{plural(stats.instructions, 'instruction')}, {regions}", "bold")
    if stats.native_instructions:
        yield tier_shares(stats)
    totals = profile.recording.timeline.totals()
    yield ", ".join(f"{1000 * seconds:,.1f} ms {name}" for name, seconds in totals.items() if seconds)
