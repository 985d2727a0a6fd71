"""The numbers and layouts of the specification."""

from __future__ import annotations

import errno
import os
import stat
import time
from struct import Struct
from typing import NamedTuple

# A parameter with this annotation is an i64. All others are i32.
I64 = int

# In the order of their numbers. All but the first and last are POSIX's.
_ERRORS = """
    SUCCESS E2BIG EACCES EADDRINUSE EADDRNOTAVAIL EAFNOSUPPORT EAGAIN EALREADY EBADF EBADMSG EBUSY ECANCELED
    ECHILD ECONNABORTED ECONNREFUSED ECONNRESET EDEADLK EDESTADDRREQ EDOM EDQUOT EEXIST EFAULT EFBIG
    EHOSTUNREACH EIDRM EILSEQ EINPROGRESS EINTR EINVAL EIO EISCONN EISDIR ELOOP EMFILE EMLINK EMSGSIZE
    EMULTIHOP ENAMETOOLONG ENETDOWN ENETRESET ENETUNREACH ENFILE ENOBUFS ENODEV ENOENT ENOEXEC ENOLCK ENOLINK
    ENOMEM ENOMSG ENOPROTOOPT ENOSPC ENOSYS ENOTCONN ENOTDIR ENOTEMPTY ENOTRECOVERABLE ENOTSOCK ENOTSUP ENOTTY
    ENXIO EOVERFLOW EOWNERDEAD EPERM EPIPE EPROTO EPROTONOSUPPORT EPROTOTYPE ERANGE EROFS ESPIPE ESRCH ESTALE
    ETIMEDOUT ETXTBSY EXDEV ENOTCAPABLE
"""
ERRNO = {name: number for number, name in enumerate(_ERRORS.split())}
FROM_HOST_ERRNO = {getattr(errno, name): number for name, number in ERRNO.items() if hasattr(errno, name)}


class Errno(Exception):
    """Ends a call, which returns the error of this name to the program."""

    def __init__(self, name: str) -> None:
        self.number = ERRNO[name]


class Right:
    """What may be done with a descriptor, as bits."""

    DATASYNC, READ, SEEK, SET_FLAGS, SYNC, TELL, WRITE, ADVISE, ALLOCATE = (1 << n for n in range(9))
    CREATE_DIRECTORY, CREATE_FILE, LINK_SOURCE, LINK_TARGET, OPEN, READDIR = (1 << n for n in range(9, 15))
    READLINK, RENAME_SOURCE, RENAME_TARGET = (1 << n for n in range(15, 18))
    PATH_STAT, PATH_SET_SIZE, PATH_SET_TIMES, STAT, SET_SIZE, SET_TIMES = (1 << n for n in range(18, 24))
    SYMLINK, REMOVE_DIRECTORY, UNLINK, POLL = (1 << n for n in range(24, 28))

    ALL = (1 << 28) - 1
    OF_WRITERS = WRITE | ALLOCATE | SET_SIZE
    OF_ANY_FILE = DATASYNC | SYNC | SET_FLAGS | STAT | SET_TIMES
    OF_REGULAR_FILES = OF_ANY_FILE | OF_WRITERS | READ | SEEK | TELL | ADVISE | POLL
    OF_FOLDERS = ALL & ~OF_REGULAR_FILES | OF_ANY_FILE


UNKNOWN, BLOCK_DEVICE, CHARACTER_DEVICE, DIRECTORY, REGULAR_FILE, _, SOCKET, SYMBOLIC_LINK = range(8)
_FILE_TYPES = {
    stat.S_IFBLK: BLOCK_DEVICE,
    stat.S_IFCHR: CHARACTER_DEVICE,
    stat.S_IFDIR: DIRECTORY,
    stat.S_IFREG: REGULAR_FILE,
    stat.S_IFSOCK: SOCKET,
    stat.S_IFLNK: SYMBOLIC_LINK,
}

APPEND, DSYNC, NONBLOCK, RSYNC, SYNC = (1 << n for n in range(5))  # of a descriptor
CREATE, ONLY_DIRECTORY, EXCLUSIVE, TRUNCATE = (1 << n for n in range(4))  # for opening
FOLLOW = 1  # a symbolic link at the end of a path

CLOCKS = {0: time.time_ns, 1: time.monotonic_ns, 2: time.process_time_ns, 3: time.thread_time_ns}

U32, U64, TWO_U32 = Struct("<I"), Struct("<Q"), Struct("<II")
FDSTAT = Struct("<BxH4xQQ")  # type, flags, rights, the rights of what is opened through it
DIRENT = Struct("<QQIB3x")  # the next entry's cookie, inode, length of the name, type
EVENT = Struct("<QHB5xQH6x")  # user data, error, kind, bytes ready, flags


class Snapshot(NamedTuple):
    """What differs between the two versions."""

    whence: tuple[int, ...]
    filestat: Struct  # device, inode, type, links, size, and the times of access, modification and change
    subscription: Struct  # user data, kind, and then a clock, a timeout and flags


SNAPSHOTS = {
    "wasi_snapshot_preview1": Snapshot(
        (os.SEEK_SET, os.SEEK_CUR, os.SEEK_END), Struct("<QQB7xQQQQQ"), Struct("<QB7xI4xQ8xH6x")
    ),
    "wasi_unstable": Snapshot(
        (os.SEEK_CUR, os.SEEK_END, os.SEEK_SET), Struct("<QQB3xIQQQQ"), Struct("<QB7x8xI4xQ8xH6x")
    ),
}
SUBSCRIBED_FD_AT = 16


def file_type(status: os.stat_result) -> int:
    return _FILE_TYPES.get(stat.S_IFMT(status.st_mode), UNKNOWN)


def filestat(status: os.stat_result) -> tuple[int, ...]:
    """The fields of `Snapshot.filestat`. They are unsigned, so a time before 1970 reads as 1970."""
    times = (status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns)
    head = status.st_dev % (1 << 64), status.st_ino, file_type(status), status.st_nlink, status.st_size
    return *head, *(min(max(0, time), (1 << 64) - 1) for time in times)


def times_to_set(status: os.stat_result, accessed: int, modified: int, which: int) -> tuple[int, int]:
    """Two bits of `which` say for each time whether it stays, is the one given, or is now."""
    choices = which & 3, which >> 2
    if not all(0 <= choice < 3 for choice in choices):
        raise Errno("EINVAL")
    now = time.time_ns()
    return (
        (status.st_atime_ns, accessed % (1 << 64), now)[choices[0]],
        (status.st_mtime_ns, modified % (1 << 64), now)[choices[1]],
    )
