"""Drawing the results of `jitvm bench`: a table, bars, and what was estimated and compared."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from interp.errors import printable
from jitvm.cli import console
from jitvm.cli.measuring import Comparison
from jitvm.tools.outline import plural
from jitvm.tools.recording import tier_shares

LONGEST_BAR = 40
SHORTEST_BAR = 16
LABEL_COLUMNS = 24  # beside a bar: the tier, the rate and the gaps


def draw(results: Sequence[tuple[str, Comparison]]) -> Iterator[RenderableType]:
    results = [(printable(file), comparison) for file, comparison in results]
    yield _table(results)
    if timed := [(file, comparison) for file, comparison in results if not comparison.fault]:
        yield ""
        yield from _bars(timed)
    notes = [f"{file}: {note}" for file, comparison in results for note in _notes(comparison)]
    if notes:
        yield "\n" + "\n".join(notes)


def _table(results: Sequence[tuple[str, Comparison]]) -> Table:
    numbers = (
        Column(title, justify="right", no_wrap=True) for title in ("time", "instr/s", "compile", "speed-up")
    )
    table = Table(
        Column("program", overflow="fold"),
        Column("tier", no_wrap=True),
        *numbers,
        Column("results", no_wrap=True),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for file, comparison in results:
        interpreted, compiled = comparison.interpreted, comparison.compiled
        about = "~" if comparison.estimated else ""
        table.add_row(
            file, "interpreter", about + _duration(comparison.interpreter_seconds), _rate(interpreted.rate)
        )
        table.add_row(
            "",
            "JIT",
            _duration(compiled.seconds),
            _rate(compiled.rate),
            _duration(compiled.stats.compile_seconds) if compiled.stats.native_instructions else "-",
            "-" if comparison.fault else Text(about + _times(comparison.speedup), "bold"),
            _verdict(comparison),
        )
    return table


def _verdict(comparison: Comparison) -> Text:
    if comparison.differences:
        return Text("DIFFER", "bold red")
    if comparison.fault:
        return Text("TRAPPED", "bold red")
    return Text("no input", "yellow") if comparison.lacked_input else Text("agree", "green")


def _bars(results: Sequence[tuple[str, Comparison]]) -> Iterator[RenderableType]:
    """Speeds differ by thousands, so each tenfold step gets the same length."""
    rates = [max(1.0, run.rate) for _, comparison in results for run in comparison[:2]]
    lowest, highest = math.floor(math.log10(min(rates)) - 0.2), math.log10(max(rates))
    yield Text(f"Instructions a second, on a logarithmic scale from {_rate(10.0**lowest)}", "bold")
    grid = Table.grid(Column(overflow="fold"), Column(no_wrap=True), Column(no_wrap=True), padding=(0, 2))
    room = console.columns() - LABEL_COLUMNS - max(len(file) for file, _ in results)
    width = max(SHORTEST_BAR, min(LONGEST_BAR, room))
    for index, rate in enumerate(rates):
        length = max(1, round(width * (math.log10(rate) - lowest) / (highest - lowest)))
        file, tier, colour = (
            ("", "JIT", "green") if index % 2 else (results[index // 2][0], "interpreter", "blue")
        )
        grid.add_row(file, tier, Text.assemble(("\u2588" * length, colour), " ", _rate(rate)))
    yield grid


def _notes(comparison: Comparison) -> Iterator[str]:
    interpreted, compiled = comparison.interpreted, comparison.compiled
    compared, total = interpreted.stats.instructions, compiled.stats.instructions
    if fault := comparison.fault:
        cause = printable(f"{fault.location}: {fault.message}")
        yield f"trapped after {plural(total, 'instruction')}, so there is no speed-up to show: {cause}"
    if comparison.lacked_input:
        yield "it reads input, and there was none. Give it some: jitvm bench FILE < input.txt"
    if compiled.stopped and compiled.trap:
        yield f"did not finish ({compiled.trap.message}); the figures are for {total:,} instructions."
    if comparison.estimated:
        yield (
            f"~ marks an estimate. The interpreter ran only the first {compared:,} of {total:,} "
            "instructions, and the tiers were compared at that point, not at the end."
        )
    if comparison.differences:
        yield f"the tiers differ in: {', '.join(comparison.differences)}. Try jitvm run --check."
    if fault:
        return
    if compiled.stats.native_instructions:
        yield f"the JIT ran {tier_shares(compiled.stats)}."
        yield f"with compile time counted, the speed-up is {_times(comparison.speedup_with_compiling)}."
    else:
        yield "nothing was compiled."


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.{1 if seconds >= 0.01 else 2}f} ms"


def _rate(rate: float) -> str:
    size, prefix = next(step for step in ((1e9, " G"), (1e6, " M"), (1e3, " k"), (0, "")) if rate >= step[0])
    return f"{rate / max(1, size):,.1f}{prefix}"


def _times(ratio: float) -> str:
    return f"{ratio:,.{0 if ratio >= 100 else 1}f}x"
