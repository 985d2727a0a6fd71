"""The profile as one HTML file that needs no network.

Users' text travels as JSON, and `assets/page.js` puts it into the page as text nodes alone.
"""

from __future__ import annotations

import base64
import hashlib
import html
import json
from importlib.resources import files
from string import Template
from typing import Any

from jitvm.tiers.observer import ACTIVITIES
from jitvm.tools.explain import NOTHING_COMPILED, STAGES, CompiledRegion, numbered
from jitvm.tools.outline import Line, Outline, shorten
from jitvm.tools.profile import Hotspot, Profile
from jitvm.tools.recording import by_tier

# These keep the page of a very large program small enough to open.
MAX_LISTED_REGIONS = 32
MAX_GRAPHS = 100
MAX_BLOCKS = 400
MAX_ROWS = 12
LONGEST_LINE = 500


def render(profile: Profile) -> str:
    template, style, script = (
        files("jitvm.tools").joinpath("assets", f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    return Template(template).substitute(
        title=html.escape(profile.outline.file(0)),
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        data=json.dumps(_data(profile), separators=(",", ":")).replace("<", "\\u003c"),
    )


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _key(outline: Outline, pc: int | None) -> str:
    """What ties a source line to its counterparts. Empty where there is no line."""
    return "" if pc is None or not outline.line(pc).number else "{}-{}".format(*outline.line(pc))


def _data(profile: Profile) -> dict[str, Any]:
    outline, recording = profile.outline, profile.recording
    regions = numbered(profile.plain_regions(), outline)
    listed = sorted(
        (region for region in regions if not region.replaced_by),
        key=lambda region: -sum(profile.counts[start] for start in region.starts),
    )[:MAX_LISTED_REGIONS]
    ending, timeline = recording.ending, recording.timeline
    return {
        "stats": dict(profile.stats),
        "tiers": by_tier(profile.stats),
        "ending": "interrupted" if isinstance(ending, KeyboardInterrupt) else str(ending or ""),
        "sources": [_source(profile, source) for source in sorted({line.source for line in profile.lines})],
        "timeline": {
            "activities": ACTIVITIES,
            "width": timeline.width,
            "slots": [[round(seconds / timeline.width, 3) for seconds in slot] for slot in timeline.slots],
            "totals": timeline.totals(),
            "threadedAt": recording.threaded_at,
            "marks": recording.compiled_at,
        },
        "stages": STAGES,
        "nothingCompiled": NOTHING_COMPILED,
        "regions": [_region(outline, region, region in listed) for region in regions],
        "graphs": _graphs(profile),
        "loops": [_hotspot(outline, spot) for spot in profile.loops[:MAX_ROWS]],
        "functions": [_hotspot(outline, spot) for spot in profile.functions[:MAX_ROWS]],
        "exits": [
            {"key": _key(outline, pc), "place": outline.place(pc), "times": times, "reason": reason}
            for pc, times, reason in profile.side_exits[:MAX_ROWS]
        ],
    }


def _source(profile: Profile, source: int) -> dict[str, Any]:
    texts = profile.outline.source_lines(source)
    lines = [
        [shorten(text, LONGEST_LINE), *profile.lines.get(Line(source, number), ())]
        for number, text in texts.items()
    ]
    numbers = [(number, profile.program.spell_line(number)) for number in texts]
    return {"number": source, "name": profile.outline.file(source), "lines": lines, "numbers": numbers}


def _hotspot(outline: Outline, spot: Hotspot) -> dict[str, Any]:
    return {**spot._asdict(), "key": _key(outline, spot.pc)}


def _region(outline: Outline, region: CompiledRegion, listed: bool) -> dict[str, Any]:
    code = {
        stage: [(text, _key(outline, pc)) for text, pc in region.rows(stage)] for stage in STAGES if listed
    }
    facts = list(region.facts()) if listed else []
    return {"number": region.number, "title": region.title, "facts": facts, "code": code or None}


def _graphs(profile: Profile) -> list[dict[str, Any]]:
    outline = profile.outline
    blocks = outline.functions(outline.owners)
    return [
        {
            "name": function.name,
            "blocks": [_block(profile, start) for start in blocks[outline.owners[function.pc]][:MAX_BLOCKS]],
        }
        for function in [spot for spot in profile.functions if not outline.is_support(spot.pc)][:MAX_GRAPHS]
    ]


def _block(profile: Profile, start: int) -> dict[str, Any]:
    outline = profile.outline
    return {
        "name": outline.block_names[start],
        "label": outline.labels.get(start, ""),
        "runs": profile.counts[start],
        "native": start in profile.native,
        "rows": [(_key(outline, pc), text) for pc, text in outline.texts(start)],
        "next": [outline.block_names[target] for target in outline.successors(start)],
    }
