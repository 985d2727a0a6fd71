"""The manual's pages on assembly say what the code does."""

import runpy
from pathlib import Path

from jitvm.frontends.assembly.assembler import Assembler

DOCS = Path(__file__).parents[2] / "docs"


def test_the_instruction_reference_is_current():
    page = runpy.run_path(str(DOCS / "generate_instructions.py"))["page"]()
    assert (DOCS / "instructions.md").read_text(encoding="utf-8") == page, "run docs/generate_instructions.py"


def test_every_directive_is_documented():
    manual = (DOCS / "assembly.md").read_text(encoding="utf-8")
    assert [name for name in Assembler("", "").directives if f"| `{name}" not in manual] == []
