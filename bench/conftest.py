"""The fixtures that measure, and the tables that end a run."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from statistics import median
from timeit import timeit
from typing import Any

import pytest

from bench import chart
from bench.processes import Jitvm
from bench.ratios import FILLED, Table

USUAL_REPEATS = 3
BASELINES = pytest.StashKey[dict[tuple[str, str], tuple[Callable[[], object], float]]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--smoke", action="store_true", help="run everything once, at tiny sizes")
    parser.addoption("--repeats", type=int, default=USUAL_REPEATS, help="scale how often each thing is timed")
    parser.addoption("--report", type=Path, metavar="FOLDER", help="write the tables and charts there")


@pytest.fixture(scope="session")
def smoke(pytestconfig: pytest.Config) -> bool:
    return bool(pytestconfig.getoption("smoke"))


@pytest.fixture(scope="session")
def build_folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("build")


@pytest.fixture(scope="session")
def repeats(pytestconfig: pytest.Config, smoke: bool) -> int:
    return 1 if smoke else max(1, pytestconfig.getoption("repeats"))


@pytest.fixture(scope="session")
def command(tmp_path_factory: pytest.TempPathFactory) -> Jitvm:
    return Jitvm(tmp_path_factory.mktemp("caches"))


@pytest.fixture
def measure(benchmark: Any, smoke: bool, repeats: int, pytestconfig: pytest.Config) -> Callable[..., Any]:
    """Time a function, put it in a table, and return its result. Once a test.

    A shared machine changes speed from one second to the next. So if `paired`, the row's baseline runs
    again before each round, and the figure is the median ratio of those pairs. Otherwise it is the best time.
    `scale` multiplies the time, for a function that does a known part of the work.
    """
    baselines = pytestconfig.stash.setdefault(BASELINES, {})

    def timed(
        table: Table,
        row: str,
        column: str,
        function: Callable[[], object],
        *,
        rounds: int = 5,
        warm_up: int = 2,
        scale: float = 1,
        paired: bool = True,
    ) -> Any:
        benchmark.group = f"{table.title}: {row}"
        rounds = -(-rounds * repeats // USUAL_REPEATS)
        rounds, warm_up = (1, min(warm_up, 1)) if smoke else (rounds, warm_up)
        baseline, baseline_scale = baselines.get((table.title, row), (None, 1.0)) if paired else (None, 1.0)
        beside: list[float] = []

        def run_baseline() -> None:
            if baseline:
                beside.append(timeit(baseline, number=1) * baseline_scale)

        result = benchmark.pedantic(function, setup=run_baseline, rounds=rounds, warmup_rounds=warm_up)
        if benchmark.stats:  # there are none under --benchmark-disable
            seconds = benchmark.stats["min"]
            if beside:
                pairs = zip(benchmark.stats.stats.data, beside[warm_up:], strict=True)
                seconds = median(own / other for own, other in pairs) * table.seconds[row][table.baseline]
            elif column == table.baseline:
                baselines[table.title, row] = function, scale
            table.record(row, column, seconds * scale, result)
        return result

    return timed


def pytest_benchmark_group_stats(config: pytest.Config) -> list[Any] | None:
    """pytest-benchmark's own long tables are for -v."""
    return None if config.getoption("verbose") > 0 else []


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    text = "\n".join(table.markdown() for table in FILLED)
    terminalreporter.write_line(f"\n{text}")
    for reason in sorted({report.longrepr[2] for report in terminalreporter.stats.get("skipped", ())}):
        terminalreporter.write_line(reason)
    if config.getoption("smoke"):
        terminalreporter.write_line("This was a smoke run: its figures mean nothing.")
    if folder := config.getoption("report"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "tables.md").write_text(text, encoding="utf-8")
        for table in FILLED:
            if table.chart and table.ratios():
                (folder / table.chart).write_text(chart.svg(table), encoding="utf-8")
