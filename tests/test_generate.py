"""The files that are made from others are current."""

import re

import pytest

from generate import FILES, ROOT


@pytest.mark.parametrize("name", FILES)
def test_a_generated_file_is_current(name):
    is_current = (ROOT / name).read_text(encoding="utf-8") == FILES[name]()
    assert is_current, f"{name} is out of date: run python -m generate"


def test_everything_public_has_a_docstring():
    assert re.findall(r"(?m)^- `(.*)`$", FILES["docs/api.md"]()) == []
