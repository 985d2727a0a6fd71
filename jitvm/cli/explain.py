"""`jitvm explain`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterator
from itertools import groupby

from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from interp.errors import LoadError
from jitvm.cli import console, status
from jitvm.cli.options import (
    Parser,
    add_file,
    add_host_options,
    add_threshold,
    load_program,
    start_vm,
    whole_number,
)
from jitvm.tools.explain import NOTHING_COMPILED, STAGES, Block, CompiledRegion, Explanation, Stage
from jitvm.tools.outline import plural
from jitvm.tools.recording import Recording, tier_shares

EXAMPLES = """\
jitvm explain prime.asm
jitvm explain --ir --threshold 2 small.asm
jitvm explain --opt --asm --region 2 prime.asm
jitvm explain --dot prime.asm | dot -Tsvg > prime.svg
"""


def add_arguments(parser: Parser) -> None:
    add_file(parser, arguments=True)
    shown = parser.add_argument_group("what to show", "The program runs, and its own output is not shown.")
    for flag, stage, meaning in (
        ("--ir", "ir", "the LLVM IR that jitvm emitted"),
        ("--opt", "optimised_ir", "the IR after LLVM's optimiser"),
        ("--asm", "machine_code", "the machine code"),
    ):
        shown.add_argument(flag, dest=stage, action="store_true", help=meaning)
    shown.add_argument("--dot", action="store_true", help="only the control-flow graph, for Graphviz")
    shown.add_argument("--region", metavar="N", type=whole_number(1), help="only region N")
    add_threshold(parser)
    add_host_options(parser)


def execute(options: Namespace) -> int:
    vm = start_vm(load_program(options), options, cache=False, output=lambda text: None)
    recording = Recording(vm)
    explanation = Explanation(recording)
    regions = sorted(explanation.regions, key=lambda region: region.number)
    if options.region:
        if options.region > len(regions):
            raise LoadError(
                f"there is no region {options.region}: the run compiled {plural(len(regions), 'region')}"
            )
        regions = [regions[options.region - 1]]
    if options.dot:
        console.write((regions[0] if options.region else explanation).dot())
    else:
        stages = [stage for stage in STAGES if getattr(options, stage)]
        for region in regions:
            is_current = bool(options.region) or not region.replaced_by
            console.show(*_overview(region, is_current))
            for stage in stages * is_current:
                _show_listing(region, stage)
        console.show(*_closing(explanation, bool(stages)))
    if recording.ending:
        raise recording.ending
    return status.DONE


def _overview(region: CompiledRegion, with_blocks: bool) -> Iterator[RenderableType]:
    yield Text.assemble((f"Region {region.number}: ", "bold cyan"), (region.title, "bold"))
    facts = Table.grid(Column(style="dim", min_width=8), Column(overflow="fold"), padding=(0, 2))
    for heading, fact in region.facts():
        text = Text(fact)
        text.highlight_regex(r"(?<=: )vectorised[^;]*", "bold green")
        facts.add_row(heading, text)
    yield Padding(facts, (0, 0, 1, 2), expand=False)
    if with_blocks and region.blocks:
        yield Padding(_blocks(region.blocks), (0, 0, 1, 2), expand=False)


def _blocks(blocks: list[Block]) -> Table:
    columns = (Column(heading, overflow="fold") for heading in ("function", "block", "source", "goes to"))
    table = Table(*columns, box=None, pad_edge=False, header_style="dim")
    for function, group in groupby(blocks, lambda block: block.function):
        for number, block in enumerate(group):
            ways = [Text(name, "cyan") for name in block.successors]
            ways += [Text(f"side exit to {place}", "yellow") for place in block.exits]
            name = Text.assemble((block.name, "cyan"), f" {block.label}".rstrip())
            table.add_row(
                "" if number else function,
                name,
                block.place,
                Text(", ").join(ways) or Text("returns or ends", "dim"),
            )
    return table


def _show_listing(region: CompiledRegion, stage: Stage) -> None:
    console.show(Text(f"{STAGES[stage]} of region {region.number}", "bold"))
    listing = region.listing(stage)
    if console.has_colour(sys.stdout):
        from rich.syntax import Syntax

        syntax = Syntax("", "gas" if stage == "machine_code" else "llvm", theme="ansi_dark")
        terminal = console.rich_console(sys.stdout)
        with terminal.capture() as drawn:
            terminal.print(syntax.highlight(listing), soft_wrap=True, end="")
        listing = drawn.get()
    console.write(listing + "\n")


def _closing(explanation: Explanation, has_listings: bool) -> Iterator[RenderableType]:
    for place, reason in explanation.declined:
        yield f"{place} stays interpreted: {reason}"
    stats = explanation.stats
    if stats.native_instructions:
        yield f"{plural(stats.instructions, 'instruction')}: {tier_shares(stats)}."
    if explanation.regions:
        if not has_listings:
            yield Text("Add --ir, --opt or --asm to see the code.", "dim")
    elif not explanation.declined:
        yield f"{NOTHING_COMPILED}\nAdd --threshold 1 to compile at the first chance."
