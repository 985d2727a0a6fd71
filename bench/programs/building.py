"""Fetching the programs' source and building it, once, into a folder that git ignores.

`python -m bench.programs.building [NAME...]` does it ahead of a run. All twelve take some minutes.
"""

from __future__ import annotations

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.programs import PROGRAMS, Program
from bench.toolchain import Missing, require

DRIVERS = Path(__file__).parent / "drivers"
BUILT = Path(
    os.environ.get("JITVM_BENCH_BUILD") or Path(__file__).parents[2] / "build" / "programs"
).absolute()
COMMON_FLAGS = ["-O2", "-w", "-DNDEBUG", "-ffp-contract=off"]
WASM_COMPILER = "clang --target=wasm32-wasi -Wl,--strip-debug,-z,stack-size=1048576"


def built(name: str, wasm: bool) -> Path:
    """The program as a WebAssembly module, or as gcc's executable."""
    program, driver = PROGRAMS[name], DRIVERS / f"{name}.c"
    compiler = f"{WASM_COMPILER} {program.wasm_flags}" if wasm else "gcc"
    words = [*compiler.split(), *COMMON_FLAGS, *program.flags.split()]
    recipe = (words, program.package, program.sources, driver.read_text(), (DRIVERS / "driver.h").read_text())
    target = BUILT / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:8]}{'.wasm' * wasm}"
    if not target.exists():
        require(*(("clang", "wasm-ld") if wasm else ("gcc",)))
        top = _unpacked(program)
        sources = [path for pattern in program.sources.split() for path in sorted(top.glob(pattern))]
        command = [word.replace("{drivers}", str(DRIVERS)) for word in words]
        _run([*command, driver, *sources, "-lm", "-o", top / "output"], top)
        (top / "output").rename(target)
    return target


def _unpacked(program: Program) -> Path:
    registry, package = program.package.split(":")
    top = BUILT / "source" / package
    if not top.exists():
        top.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=top.parent) as scratch:
            archive = {"pypi": _from_pypi, "debian": _from_debian}[registry](package, Path(scratch))
            unpacked = Path(scratch, "top")
            unpacked.mkdir()
            _run(["tar", "xf", archive, "--strip-components=1", "--no-same-owner"], unpacked)
            if program.prepare:
                _run(["sh", "-c", program.prepare], unpacked)
            unpacked.rename(top)
    return top


def _from_pypi(requirement: str, folder: Path) -> Path:
    name = requirement.partition("==")[0]
    _download(
        [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", name, requirement], folder
    )
    return next(folder.glob("*.tar.gz"))


def _from_debian(package: str, folder: Path) -> Path:
    """Through the system's own mirrors, with a private index of sources, so that root is not needed."""
    require("apt-get")
    apt = BUILT / "apt"
    options = [
        f"-oDir::Etc::sourcelist={os.devnull}",
        f"-oDir::Etc::sourceparts={apt}",
        f"-oDir::State::lists={apt}/lists",
        f"-oDir::Cache={apt}",
    ]
    if not any(apt.glob("lists/*Sources*")):
        (apt / "lists" / "partial").mkdir(parents=True, exist_ok=True)
        for file in (
            *Path("/etc/apt").glob("sources.list"),
            *Path("/etc/apt").glob("sources.list.d/debian.*"),
        ):
            text = re.sub(r"(?m)^(Types: )?deb(?=\s)", r"\1deb-src", file.read_text())
            (apt / file.name).write_text(text)
        _download(["apt-get", *options, "update"], folder)
    _download(["apt-get", *options, "source", "--download-only", package], folder)
    return next(file for file in folder.glob("*.orig.tar.*") if file.suffix != ".asc")


def _download(command: list[str], folder: Path) -> None:
    try:
        _run(command, folder)
    except RuntimeError as error:
        raise Missing(f"the source could not be fetched: {error}") from None


def _run(command: list[str | Path], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")


if __name__ == "__main__":
    for name in sys.argv[1:] or PROGRAMS:
        print(built(name, wasm=True), built(name, wasm=False), flush=True)
