"""A table of ratios as an SVG dot plot. It has no background, and suits a light or a dark page."""

from __future__ import annotations

import math
from html import escape

from bench.ratios import MEAN, Table

WIDTH, LEFT, RIGHT, TOP, ROW_HEIGHT = 780, 180, 30, 72, 26
# Mid-tones, since an image cannot always tell the colour of its page.
INK = "#737d88"
MARKS = (
    ("#e8590c", "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0"),
    ("#2f8be6", "M-4-4h8v8h-8z"),
    ("#17a077", "M0-5.5L5.5 0L0 5.5L-5.5 0z"),
    ("#b068d8", "M0-5L5 4H-5z"),
    ("#a88d1c", "M0 5L5-4H-5z"),
)


def svg(table: Table) -> str:
    rows = table.ratios()
    powers = [math.log2(ratio) for ratios in rows.values() for ratio in ratios.values()]
    low, high = min(-1, math.floor(min(powers))), max(1, math.ceil(max(powers)))
    bottom = TOP + ROW_HEIGHT * len(rows)

    def x(power: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * (power - low) / (high - low), 1)

    title = f"{table.title}: time relative to {table.baseline}; further left is faster"
    parts = [f"<title>{escape(title)}</title>", _text(10, 20, title, "start", bold=True)]
    for index, column in enumerate(table.columns):
        left = 18 + (WIDTH - 20) * index // len(table.columns)
        parts += [_mark(index, left, 46), _text(left + 12, 50, column, "start")]
    for power in range(low, high + 1):
        parts.append(_line(f"M{x(power)} {TOP}V{bottom}", 0.25 if power else 1))
        parts.append(_text(x(power), bottom + 18, f"1/{2**-power}" if power < 0 else str(2**power), "middle"))
    for number, (row, ratios) in enumerate(rows.items()):
        y = TOP + ROW_HEIGHT * number + ROW_HEIGHT // 2
        parts += [
            _text(LEFT - 12, y + 4, row, "end", bold=row == MEAN),
            _line(f"M{LEFT} {y}H{x(high)}", 0.15),
        ]
        for index, column in reversed(list(enumerate(table.columns))):  # the first lies on top
            if column in ratios:
                parts.append(_mark(index, x(math.log2(ratios[column])), y))
    size = f'viewBox="0 0 {WIDTH} {bottom + 30}" width="{WIDTH}"'
    style = f'font-family="system-ui, sans-serif" font-size="13" fill="{INK}"'
    return "\n".join(
        [f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} {style}>', *parts, "</svg>\n"]
    )


def _text(x: float, y: float, text: str, anchor: str, bold: bool = False) -> str:
    weight = ' font-weight="bold"' if bold else ""
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}"{weight}>{escape(text)}</text>'


def _line(path: str, opacity: float) -> str:
    return f'<path d="{path}" stroke="{INK}" opacity="{opacity}"/>'


def _mark(index: int, x: float, y: float) -> str:
    colour, shape = MARKS[index % len(MARKS)]
    return f'<path transform="translate({x} {y})" d="{shape}" fill="{colour}"/>'
