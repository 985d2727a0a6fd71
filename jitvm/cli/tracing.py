"""Drawing `jitvm run --trace`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache

from jitvm.cli import console
from jitvm.cli.screen import Paint, SharedOutput
from jitvm.tools.outline import shorten
from jitvm.tools.trace import Step, Tracer

WIDEST_INSTRUCTION = 28
WIDEST_LINE = 48
STACK_WIDTH = 14
LONGEST_VALUE = 60


def show_trace(tracer: Tracer, output: SharedOutput) -> None:
    same_screen = console.is_terminal(sys.stdout) and console.is_terminal(sys.stderr)
    for line in trace_lines(tracer, Paint(sys.stderr)):
        if not console.say(output.line_break() + line if same_screen else line):
            raise BrokenPipeError


def trace_lines(tracer: Tracer, paint: Paint) -> Iterator[str]:
    outline = tracer.outline
    place_width = max((len(outline.place(pc)) for pc in outline.steps), default=0)
    text_width = max((len(outline.text(pc)) for pc in outline.steps), default=0)
    text_width = min(text_width, WIDEST_LINE if outline.by_line else WIDEST_INSTRUCTION)

    @cache
    def beginning(pc: int) -> str:
        return f"{paint(outline.place(pc).ljust(place_width), 'dim')}  {outline.text(pc):<{text_width}}"

    for step in tracer:
        stack = (
            [] if outline.by_line else [paint(_stack(step).ljust(STACK_WIDTH if step.changes else 0), "cyan")]
        )
        changes = ", ".join(f"{name} = {shorten(value, LONGEST_VALUE)}" for name, value in step.changes)
        yield "  ".join([beginning(step.pc), *stack, paint(changes, "yellow")]).rstrip()


def _stack(step: Step) -> str:
    return f"[{' '.join([f'({step.cells_below:,} more)'] * bool(step.cells_below) + step.stack)}]"
