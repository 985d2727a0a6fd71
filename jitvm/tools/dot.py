"""The control-flow graph, in Graphviz's language."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from jitvm.tools.outline import Outline, shorten

SHOWN_INSTRUCTIONS = 16
_COMPILED = 'style="filled,rounded", fillcolor="#d5f0e3", color="#1b7f56"'


def control_flow(
    outline: Outline, compiled: Collection[int], functions: Collection[int] | None = None
) -> str:
    """A cluster for each of `functions`, or else for each of the user's own. `compiled` blocks are filled."""
    lines = [
        "digraph jitvm {",
        '  graph [fontname="Helvetica", labeljust=l, color="#bbbbbb"];',
        '  node [shape=box, style="dashed,rounded", fontname="Courier", fontsize=10];',
        '  edge [fontname="Helvetica", fontsize=9];',
    ]
    shown = [
        start
        for start, owner in outline.owners.items()
        if (not outline.is_support(start) if functions is None else owner in functions)
    ]
    for function, blocks in outline.functions(shown).items():
        lines.append(
            f'  subgraph cluster_{function} {{\n    label="{_escaped(outline.function_name(blocks[0]))}";'
        )
        lines += (f"    {_node(outline, start, start in compiled)}" for start in blocks)
        lines.append("  }")
    lines += _edges(outline, shown)
    return "\n".join([*lines, "}\n"])


def _node(outline: Outline, start: int, compiled: bool) -> str:
    name = outline.block_names[start]
    label = f"  {outline.labels[start]}:" if start in outline.labels else ""
    texts = [f"  {shorten(text, 60)}" for _, text in outline.texts(start)]
    if len(texts) > SHOWN_INSTRUCTIONS:
        texts[SHOWN_INSTRUCTIONS - 2 : -1] = ["  ..."]
    rows = [f"{name}  {outline.span(range(start, outline.ends[start]))}{label}", *texts]
    text = "".join(_escaped(row) + "\\l" for row in rows)
    return f'{name} [label="{text}"{f", {_COMPILED}" * compiled}];'


def _edges(outline: Outline, blocks: list[int]) -> Iterator[str]:
    names, shown = outline.block_names, set(blocks)
    for start in blocks:
        for target in outline.successors(start):
            if target in shown:
                style = ' [color="#c2410c", penwidth=1.6]' if target <= start else ""
                yield f"  {names[start]} -> {names[target]}{style};"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
