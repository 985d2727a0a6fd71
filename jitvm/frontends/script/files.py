"""Reading the files that a script imports, and remembering what was found."""

from __future__ import annotations

import os
import stat

from interp.process import from_signal_handler

MAX_FILE_BYTES = 64 << 20
OUTSIDE = "it is outside the script's own folder, which needs the 'files' capability"

# A file's bytes or else why there are none, and whether it is outside the script's folder.
Finding = tuple[bytes | str, bool]


class Files:
    """Without `read_outside`, files outside the script's folder are not even opened."""

    def __init__(self, script: str, read_outside: bool) -> None:
        self.read_outside = read_outside
        # Text that came from no file has no folder of its own.
        self.script = os.path.abspath(script) if os.path.isfile(script) else None
        self.found: dict[str, Finding] = {}

    def read(self, path: str) -> Finding:
        outside = not self._is_inside(os.path.abspath(path))
        self.found[path] = (OUTSIDE if outside and not self.read_outside else _contents(path)), outside
        return self.found[path]

    def _is_inside(self, path: str) -> bool:
        """Both as written and with links followed, so that neither tells what exists elsewhere."""
        return self.script is not None and all(
            form(path).startswith(os.path.join(form(os.path.dirname(self.script)), ""))
            for form in (os.path.abspath, os.path.realpath)
        )


def _contents(path: str) -> bytes | str:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_FILE_BYTES:
            return f"it is not a file of at most {MAX_FILE_BYTES >> 20} MiB"
        with open(path, "rb") as file:
            return file.read(status.st_size) if status.st_size else b""
    except OSError as error:
        if from_signal_handler(error):
            raise
        return error.strerror or str(error)
