"""Tables of times, each shown relative to a baseline that was measured in the same run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean, median
from typing import Any

MEAN = "geometric mean"
FILLED: list[Table] = []  # in the order in which they got their first figure


def as_time(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"


@dataclass(eq=False)
class Table:
    """Fill one through the `measure` fixture, or with `record_rounds`.

    `mean` adds the geometric mean, the median and the worst. `agree` says that the columns of a row give the
    same result.
    """

    title: str
    baseline: str
    note: str = ""
    mean: bool = True
    agree: bool = True
    chart: str = ""  # the name of its SVG file, if it has one
    groups: Mapping[str, Collection[str]] = field(default_factory=dict)  # more means, and the rows of each
    unit: Callable[[float], str] = as_time
    worst: Callable[[list[float]], float] = max
    seconds: dict[str, dict[str, float]] = field(default_factory=dict)  # by row, then by column
    results: dict[str, tuple[str, object]] = field(default_factory=dict)  # a row's first, and whose it is
    left_out: dict[str, str] = field(default_factory=dict)  # rows that the mean ignores, and why
    noise: dict[tuple[str, str], float] = field(default_factory=dict)  # of a ratio, by row and column

    def record(self, row: str, column: str, seconds: float, result: object) -> None:
        """A peer that is tried with several settings is recorded for each, and keeps its best."""
        self._require_agreement(row, column, result)
        times = self.seconds.setdefault(row, {})
        times[column] = min(seconds, times.get(column, seconds))
        if self not in FILLED:
            FILLED.append(self)

    def record_rounds(
        self, row: str, rounds: Sequence[Mapping[str, Any]], columns: Sequence[str], figure: str = "seconds"
    ) -> None:
        """Each round holds a finished process for each column. A ratio is the median of the rounds' own."""
        baselines = [getattr(each[self.baseline], figure) for each in rounds]
        for column in (self.baseline, *columns):
            ratios = [getattr(each[column], figure) / b for each, b in zip(rounds, baselines, strict=True)]
            for each in rounds:
                self._require_agreement(row, column, each[column].output)
            self.record(row, column, median(ratios) * median(baselines), rounds[0][column].output)
            if len(ratios) >= 10:
                self.noise[row, column] = _median_error(ratios)

    def _require_agreement(self, row: str, column: str, result: object) -> None:
        first_column, expected = self.results.setdefault(row, (column, result))
        if self.agree and result != expected:
            raise AssertionError(f"{row}: {column} gives {result!r}, and {first_column} gives {expected!r}")

    @property
    def columns(self) -> list[str]:
        """Those besides the baseline."""
        return list(dict.fromkeys(c for times in self.seconds.values() for c in times if c != self.baseline))

    def ratios(self) -> dict[str, dict[str, float]]:
        rows = {
            row: {c: seconds / times[self.baseline] for c, seconds in times.items() if c != self.baseline}
            for row, times in self.seconds.items()
            if self.baseline in times
        }
        return rows | self._summary(rows)

    def _summary(self, rows: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        counted = [row for row in rows if row not in self.left_out]
        if not self.mean or len(counted) < 2:
            return {}

        def over(names: Collection[str], statistic: Callable[[list[float]], float]) -> dict[str, float]:
            chosen = [rows[row] for row in counted if row in names]
            columns = dict.fromkeys(column for figures in chosen for column in figures)
            return {c: statistic([figures[c] for figures in chosen if c in figures]) for c in columns}

        statistics = {MEAN: geometric_mean, "median": median, "worst": self.worst}
        summary = {name: over(counted, statistic) for name, statistic in statistics.items()}
        summary |= {name: over(group, geometric_mean) for name, group in self.groups.items()}
        return {name: figures for name, figures in summary.items() if figures}

    def cells(self) -> list[list[str]]:
        """The baseline as a time, and the others as ratios, or as times where it was not measured."""
        ratios = self.ratios()
        absolute = self.seconds if self.columns else self.seconds | self._summary(self.seconds)
        lines = [["", self.baseline, *self.columns]]
        for row in {**absolute, **ratios}:
            shown = {column: self.unit(seconds) for column, seconds in absolute.get(row, {}).items()}
            for column, ratio in ratios.get(row, {}).items():
                noise = self.noise.get((row, column))
                shown[column] = _ratio(ratio) + ("" if noise is None else f" ± {noise:.2f}")
            lines.append([row + "†" * (row in self.left_out), *(shown.get(c, "") for c in lines[0][1:])])
        return lines

    def markdown(self) -> str:
        """Padded, so that it reads as well on a terminal."""
        header, *rows = self.cells()
        first, *widths = (max(4, *map(len, column)) for column in zip(header, *rows, strict=True))
        rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
        lines = (
            f"| {' | '.join([row.ljust(first), *map(str.rjust, cells, widths)])} |"
            for row, *cells in (header, rule, *rows)
        )
        reasons = [f"† {row} is left out of the mean: {why}." for row, why in self.left_out.items()]
        return "\n\n".join(filter(None, [f"### {self.title}", "\n".join(lines), self.note, *reasons])) + "\n"


def _median_error(samples: list[float]) -> float:
    """Half the width of the median's 95% confidence interval, which the ranks give for any distribution."""
    ordered = sorted(samples)
    rank = max(0, round(len(ordered) / 2 - 0.98 * len(ordered) ** 0.5) - 1)
    return (ordered[-1 - rank] - ordered[rank]) / 2


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"
