"""Following a path without ever leaving the folder in which it starts.

The system is never given more than one name, and never follows a link. Each folder on the way is opened
relative to the one before, links are read and followed here, and `..` steps back to a folder that is still
held open. So there is no moment between a check and a use at which swapping a name for a link would help.
"""

from __future__ import annotations

import errno
import os
from typing import Any

from jitvm.host.wasi.abi import Errno

MAX_LINKS = 40
MAX_DEPTH = 128  # each level holds one of the host's descriptors during the call


def is_supported() -> bool:
    needed = {os.open, os.stat, os.readlink, os.mkdir, os.rename, os.unlink, os.link, os.symlink, os.utime}
    return hasattr(os, "O_NOFOLLOW") and hasattr(os, "O_DIRECTORY") and needed <= os.supports_dir_fd


class Place:
    """Where a path leads: `name`, which may not exist, in the open folder `folder`. Use it in a `with`.

    Whoever uses `name` must tell the system not to follow it. `slash` says that the path ended in one.
    """

    def __init__(self, root: int, path: bytes, follow: bool) -> None:
        self._held = [root]
        self.slash = False
        try:
            self.name = self._walk(path, follow)
        except BaseException:
            self.__exit__()
            raise

    @property
    def folder(self) -> int:
        return self._held[-1]

    def status(self) -> os.stat_result:
        return os.stat(self.name, dir_fd=self.folder, follow_symlinks=False)

    def __enter__(self) -> Place:
        return self

    def __exit__(self, *_: Any) -> None:
        while len(self._held) > 1:
            os.close(self._held.pop())

    def _walk(self, path: bytes, follow: bool) -> bytes:
        ahead, links = self._names(path, is_last=True), 0  # the next name is at the end
        while ahead:
            name = ahead.pop()
            if name == b"..":
                if len(self._held) == 1:
                    raise Errno("EPERM")
                os.close(self._held.pop())
            elif name == b".":
                pass
            elif (ahead or follow) and (target := self._link_target(name)) is not None:
                links += 1
                if links > MAX_LINKS:
                    raise Errno("ELOOP")
                ahead += self._names(target, is_last=not ahead)
            elif ahead:
                self._enter(name)
            else:
                return name
        return b"."

    def _names(self, path: bytes, is_last: bool) -> list[bytes]:
        if not path:
            raise Errno("ENOENT")
        if path.startswith(b"/"):
            raise Errno("EPERM")
        self.slash |= is_last and path.endswith(b"/")
        return [name for name in reversed(path.split(b"/")) if name]

    def _link_target(self, name: bytes) -> bytes | None:
        try:
            return os.readlink(name, dir_fd=self.folder)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.ENOENT):
                return None
            raise

    def _enter(self, name: bytes) -> None:
        if len(self._held) > MAX_DEPTH:
            raise Errno("ENAMETOOLONG")
        access = getattr(os, "O_PATH", os.O_RDONLY)  # passing through needs no permission to list
        self._held.append(os.open(name, access | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=self.folder))
