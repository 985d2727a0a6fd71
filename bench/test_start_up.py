"""Whole processes of tiny programs. The differences are small, so all take turns over many rounds."""

import sys

from bench.processes import ROOT, run
from bench.ratios import Table
from bench.samples import PRIME

START_UP = Table(
    "Start-up: whole processes",
    "import llvmlite.binding",
    "After ± is the 95% confidence interval of the median.",
    mean=False,
    agree=False,
)
TINY = {
    "ten instructions": ("ten.asm", b".func main\npush 1\n" + b"push 2\nmul\n" * 4 + b"print\n"),
    "a one-line script": ("one.cies", b'print "six sevens are ${6 * 7}";\n'),
    "an empty module": (
        "empty.wasm",
        b"\0asm\1\0\0\0\1\4\1\x60\0\0\3\2\1\0\7\x0a\1\6_start\0\0\x0a\4\1\2\0\x0b",
    ),
}


def test_start_up(command, repeats, smoke, tmp_path):
    prime = PRIME if PRIME.exists() else ROOT / "examples" / "prime.asm"
    warm = command.cache_after([prime])
    for file, content in TINY.values():
        (tmp_path / file).write_bytes(content)
    rounds = {}
    for _ in range(1 if smoke else 15 * repeats):
        baseline = {START_UP.baseline: run([sys.executable, "-c", START_UP.baseline])}
        rows = {
            row: {"interpreted": command.run(warm, [tmp_path / file], jit=False)}
            | {"--jit": command.run(warm, [tmp_path / file])}
            for row, (file, _) in TINY.items()
        }
        rows["prime.asm, empty cache"] = {"--jit": command.run(command.empty_cache(), [prime])}
        rows["prime.asm, warm cache"] = {"--jit": command.run(warm, [prime])}
        for row, finished in rows.items():
            rounds.setdefault(row, []).append(finished | baseline)
    for row, finished in rows.items():
        START_UP.record_rounds(row, rounds[row], list(finished))
