"""Building the C that jitvm is compared with."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

# No fused multiply-add, so that every implementation gives the same bits.
_CLANG = "clang --target=wasm32 -mbulk-memory -ffp-contract=off -nostdlib -Wl,--no-entry,--export-all"
COMMANDS = {
    "O2": "gcc -O2 -ffp-contract=off -shared -fPIC -fno-semantic-interposition",
    "O3": "gcc -O3 -march=native -ffp-contract=off -shared -fPIC -fno-semantic-interposition",
    "wasm": f"{_CLANG} -O2",
    "wasm-simd": f"{_CLANG} -O3 -msimd128",
}


class Missing(Exception):
    """Something that a comparison needs is not installed."""


def require(*tools: str) -> None:
    for tool in tools:
        if not shutil.which(tool):
            raise Missing(f"{tool} is not installed")


def build(source: Path, flavour: str, folder: Path) -> Path:
    """Compile into the folder, unless that has been done."""
    wasm = flavour.startswith("wasm")
    target = folder / f"{source.stem}-{flavour}.{'wasm' if wasm else 'so'}"
    if not target.exists():
        command = COMMANDS[flavour].split()
        require(*((command[0], "wasm-ld") if wasm else command[:1]))
        subprocess.run([*command, source, "-o", target, *([] if wasm else ["-lm"])], check=True)
    return target
