"""Tables of times, each shown relative to a baseline that was measured in the same run."""

from __future__ import annotations

from dataclasses import dataclass, field
from statistics import geometric_mean

MEAN = "geometric mean"


@dataclass(eq=False)
class Table:
    """Fill one through the `measure` fixture.

    `mean` adds a row of geometric means. `agree` says that the columns of a row give the same result.
    """

    title: str
    baseline: str
    note: str = ""
    mean: bool = True
    agree: bool = True
    chart: str = ""  # the name of its SVG file, if it has one
    seconds: dict[str, dict[str, float]] = field(default_factory=dict)  # by row, then by column
    results: dict[str, tuple[str, object]] = field(default_factory=dict)  # a row's first, and whose it is
    left_out: dict[str, str] = field(default_factory=dict)  # rows that the mean ignores, and why

    def record(self, row: str, column: str, seconds: float, result: object) -> None:
        first_column, expected = self.results.setdefault(row, (column, result))
        if self.agree and result != expected:
            raise AssertionError(f"{row}: {column} gives {result!r}, and {first_column} gives {expected!r}")
        self.seconds.setdefault(row, {})[column] = seconds

    @property
    def columns(self) -> list[str]:
        """Those besides the baseline."""
        return list(dict.fromkeys(c for times in self.seconds.values() for c in times if c != self.baseline))

    def ratios(self) -> dict[str, dict[str, float]]:
        rows = {
            row: {column: seconds / times[self.baseline] for column, seconds in times.items()}
            for row, times in self.seconds.items()
            if self.baseline in times
        }
        counted = [ratios for row, ratios in rows.items() if row not in self.left_out]
        if self.mean and len(counted) > 1:
            rows[MEAN] = {
                column: geometric_mean(found)
                for column in self.columns
                if (found := [ratios[column] for ratios in counted if column in ratios])
            }
        return rows

    def cells(self) -> list[list[str]]:
        """The baseline as a time, and the others as ratios, or as times where it was not measured."""
        ratios = self.ratios()
        lines = [["", self.baseline, *self.columns]]
        for row in {**self.seconds, **ratios}:
            shown = {column: _time(seconds) for column, seconds in self.seconds.get(row, {}).items()}
            shown |= {c: _ratio(ratio) for c, ratio in ratios.get(row, {}).items() if c != self.baseline}
            lines.append([row + "*" * (row in self.left_out), *(shown.get(c, "") for c in lines[0][1:])])
        return lines

    def notes(self) -> list[str]:
        reasons = [f"* {row} is left out of the mean: {why}." for row, why in self.left_out.items()]
        return [self.note, *reasons] if self.note else reasons

    def text(self) -> str:
        lines = self.cells()
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        rows = ["  ".join([row.ljust(first), *map(str.rjust, cells, widths)]) for row, *cells in lines]
        return "\n".join([*rows, *self.notes()])

    def markdown(self) -> str:
        header, *rows = self.cells()
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows)]
        parts = [f"### {self.title}", "\n".join(lines), *self.notes()]
        return "\n\n".join(parts).replace("*", r"\*") + "\n"


def _time(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"
