"""Compiled objects on disk. Nothing that goes wrong here costs more than a recompile.

An entry is machine code that will be run, so the folder is used only if it belongs to this user and
nobody else can write to it. A file is the BLAKE2s hash of its key and code, then the code.
"""

from __future__ import annotations

import os
import re
import stat
import sys
from functools import cache
from pathlib import Path

from interp import system
from interp.process import ignoring
from jitvm.version import __version__

try:
    from _blake2 import blake2s  # hashlib's own, without the 4 ms of loading OpenSSL
except ImportError:
    from hashlib import blake2s

MAX_BYTES = 64 << 20
# On average, one store in this many looks at the size of the whole folder.
TRIM_INTERVAL = 16
_DIGEST = 32
_OURS = re.compile(r"[0-9a-f]{64}\.(o|\w+\.tmp)")


def directory() -> Path | None:
    """None for a user who has no home, and so no cache."""
    if chosen := os.environ.get("JITVM_CACHE_DIR"):
        return Path(chosen)
    with ignoring(ImportError, KeyError, RuntimeError):
        from platformdirs import user_cache_path

        if (usual := user_cache_path("jitvm")).is_absolute():
            return usual
    return None


@cache
def fingerprint() -> str:
    """Changes with any file of jitvm's own, so that an edited compiler never runs the old one's code."""
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    stamps: list[tuple[str, int, int]] = []
    folders = [os.path.join(root, package) for package in ("interp", "jitvm")]
    with ignoring(OSError):
        for folder in folders:
            for entry in os.scandir(folder):
                if entry.is_file():
                    status = entry.stat()
                    stamps.append((entry.name, status.st_size, status.st_mtime_ns))
                elif entry.is_dir() and entry.name != "__pycache__":
                    folders.append(entry.path)
    if not stamps:  # they are in a zip archive, or in a frozen application
        with ignoring(OSError):
            status = os.stat(getattr(__spec__.loader, "archive", sys.executable))
            stamps.append(("", status.st_size, status.st_mtime_ns))
    return blake2s(repr(sorted(stamps)).encode()).hexdigest()


def key(description: str) -> str:
    """`description` must hold all that shapes the code."""
    return blake2s(f"{__version__} {fingerprint()} {description}".encode()).hexdigest()


def fetch(key: str) -> bytes | None:
    if not (folder := directory()):
        return None
    with ignoring(OSError):
        path = folder / f"{key}.o"
        status = path.lstat()
        if (
            system.is_private(folder.stat())
            and system.is_private(status)
            and stat.S_ISREG(status.st_mode)
            and status.st_size <= MAX_BYTES
        ):
            with open(path, "rb", buffering=0) as file:
                digest, code = file.read(_DIGEST), file.readall()
            if digest == _digest(key, code):
                with ignoring(OSError):
                    os.utime(path)  # the least recently used go first
                return code
    return None


def store(key: str, code: bytes) -> None:
    if not (folder := directory()):
        return
    with ignoring(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not system.is_private(folder.stat()):
            return
        draft = folder / f"{key}.{os.urandom(8).hex()}.tmp"
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.writelines([_digest(key, code), code])
            draft.replace(folder / f"{key}.o")
        finally:
            draft.unlink(missing_ok=True)
        if int(key, 16) % TRIM_INTERVAL == 0 or len(code) > MAX_BYTES // 1000:
            _trim()


def usage() -> tuple[int, int]:
    """The number of entries and their bytes."""
    entries = _entries()
    return len(entries), sum(status.st_size for _, status in entries)


def clear() -> int:
    """Remove every entry, and nothing else in the folder. Returns how many there were."""
    entries = _entries()
    for path, _ in entries:
        path.unlink(missing_ok=True)
    return len(entries)


def _digest(key: str, code: bytes) -> bytes:
    hashed = blake2s(key.encode())
    hashed.update(code)  # which may be megabytes
    return hashed.digest()


def _entries() -> list[tuple[Path, os.stat_result]]:
    found, folder = [], directory()
    with ignoring(OSError):
        for path in folder.iterdir() if folder else ():
            if _OURS.fullmatch(path.name):
                with ignoring(OSError):  # another process may have removed it
                    found.append((path, path.lstat()))
    return found


def _trim() -> None:
    total = 0
    for path, status in sorted(_entries(), key=lambda entry: -entry[1].st_mtime):
        total += status.st_size
        if total > MAX_BYTES * 0.9:
            path.unlink(missing_ok=True)
