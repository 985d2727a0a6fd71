"""Building the C that jitvm is compared with."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

# No fused multiply-add, so that every implementation gives the same bits.
COMMANDS = {
    "O2": "gcc -O2 -ffp-contract=off -shared -fPIC -fno-semantic-interposition",
    "O3": "gcc -O3 -march=native -ffp-contract=off -shared -fPIC -fno-semantic-interposition",
    "wasm": "clang --target=wasm32 -O2 -msimd128 -mbulk-memory -ffp-contract=off -nostdlib"
    " -Wl,--no-entry -Wl,--export-all",
}


class Missing(Exception):
    """Something that a comparison needs is not installed."""


def require(*tools: str) -> None:
    for tool in tools:
        if not shutil.which(tool):
            raise Missing(f"{tool} is not installed")


def build(source: Path, flavour: str, folder: Path) -> Path:
    """Compile into the folder, unless that has been done."""
    target = folder / f"{source.stem}-{flavour}.{'wasm' if flavour == 'wasm' else 'so'}"
    if not target.exists():
        command = COMMANDS[flavour].split()
        require(*((command[0], "wasm-ld") if flavour == "wasm" else command[:1]))
        subprocess.run([*command, source, "-o", target, *([] if flavour == "wasm" else ["-lm"])], check=True)
    return target
