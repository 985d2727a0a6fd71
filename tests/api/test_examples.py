"""Every assembly example, and each listing in the manual, prints what its `; expect:` comments say."""

import re
from pathlib import Path

import pytest

import jitvm
from jitvm.frontends.assembly import looks_like_assembly

ROOT = Path(__file__).parents[2]
FILES = {path.name: path.read_text(encoding="utf-8") for path in sorted((ROOT / "examples").glob("*.asm"))}
MANUAL = (ROOT / "docs/assembly.md").read_text(encoding="utf-8")
PROGRAMS = {
    **{name: text for name, text in FILES.items() if looks_like_assembly(text)},
    **{f"manual-{n}": text for n, text in enumerate(re.findall(r"(?s)```asm\n(.*?)```", MANUAL), 1)},
}
TIERS = {
    "interpreted": {"jit": False},
    "compiled": {"threshold": 1},
    "checked": {"threshold": 2, "check": True},
}
LOOPS_FROM = 50  # instructions: a shorter run has nothing to compile


def comments(tag, text):
    return "".join(f"{line}\n" for line in re.findall(rf"(?m)^; {tag}: (.*)$", text))


@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("name", PROGRAMS)
def test_example(name, tier):
    text = PROGRAMS[name]
    result = jitvm.run(
        jitvm.assemble(text, name=name), input=comments("input", text), cache=False, **TIERS[tier]
    )
    assert result.output == comments("expect", text) != ""
    reads_under_check = tier == "checked" and comments("input", text)  # the checker interprets input
    if tier != "interpreted" and not reads_under_check and result.stats.instructions > LOOPS_FROM:
        assert result.stats.native_instructions
