"""Timing whole processes, and giving jitvm a cache with a known past."""

from __future__ import annotations

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
Words = Sequence[object]


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str
    errors: str


def run(command: Words, one_core: bool = False, **environment: str) -> Finished:
    with tempfile.NamedTemporaryFile("r") as report:
        launcher = [sys.executable, "-I", "-S", ROOT / "bench" / "launcher.py", report.name]
        words = [str(word) for word in (*launcher, "one" if one_core else "all", *command)]
        done = subprocess.run(
            words,
            cwd=ROOT,
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{' '.join(words[6:])} failed:\n{done.stderr[-2000:]}"
        seconds, kibibytes = report.read().split()
    return Finished(float(seconds), 1024 * int(kibibytes), done.stdout, done.stderr)


class Jitvm:
    """The `jitvm run` command. A cache is a folder, which each run adds to."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._primed: dict[tuple[object, ...], Path] = {}
        for package in ("interp", "jitvm"):  # as an installation does
            compileall.compile_dir(ROOT / package, quiet=1)

    def run(self, cache: Path, arguments: Words, jit: bool = True, one_core: bool = False) -> Finished:
        command = [sys.executable, "-m", "jitvm", "run", *["--jit"] * jit, *arguments]
        return run(command, one_core, JITVM_CACHE_DIR=str(cache))

    def empty_cache(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch))

    def cache_after(self, arguments: Words) -> Path:
        """A new cache that has seen one program twice, and nothing else."""
        if tuple(arguments) not in self._primed:
            cache = self.empty_cache()
            self.run(cache, arguments)
            self.run(cache, arguments)
            self._primed[tuple(arguments)] = cache
        return shutil.copytree(self._primed[tuple(arguments)], self.empty_cache(), dirs_exist_ok=True)

    def cold_and_warm(self, cache: Path, arguments: Words) -> dict[str, Finished]:
        """The first and the third run of a program."""
        cold, _, warm = (self.run(cache, arguments) for _ in range(3))
        return {"jitvm, cold": cold, "jitvm, warm": warm}
