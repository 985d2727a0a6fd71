"""The manual's pages on assembly say what the code does."""

from pathlib import Path

from jitvm.frontends.assembly.assembler import Assembler

DOCS = Path(__file__).parents[2] / "docs"


def test_every_directive_is_documented():
    manual = (DOCS / "assembly.md").read_text(encoding="utf-8")
    assert [name for name in Assembler("", "").directives if f"| `{name}" not in manual] == []
