"""The files that are made from others. `python -m generate` writes them, and a test holds them current."""

from pathlib import Path

from generate import api, heap, instructions

ROOT = Path(__file__).parents[1]
FILES = {
    "docs/api.md": api.page,
    "docs/instructions.md": instructions.page,
    "jitvm/heap/assembled.py": heap.module,
}
