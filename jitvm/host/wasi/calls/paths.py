"""The calls that take a path. Each reaches it through a `Place`, and none lets the system follow a link."""

from __future__ import annotations

import os

from jitvm.host.wasi import abi
from jitvm.host.wasi.abi import I64, U32, Errno, Right, Snapshot
from jitvm.host.wasi.confinement import Place
from jitvm.host.wasi.descriptors import File
from jitvm.host.wasi.process import Process

_OPEN_FLAGS = {
    abi.CREATE: "O_CREAT",
    abi.ONLY_DIRECTORY: "O_DIRECTORY",
    abi.EXCLUSIVE: "O_EXCL",
    abi.TRUNCATE: "O_TRUNC",
}
_DESCRIPTOR_FLAGS = {abi.APPEND: "O_APPEND", abi.DSYNC: "O_DSYNC", abi.RSYNC: "O_SYNC", abi.SYNC: "O_SYNC"}


def _place(
    process: Process, fd: int, rights: int, path_at: int, length: int, lookup: int | None = None
) -> Place:
    """Without `lookup` flags, the call is about the name itself, even if it is a link and ends in a slash."""
    folder, path = process.folder(fd, rights), process.memory.path(path_at, length)
    process.check_limits()
    return Place(folder.fd, path, lookup is not None and bool(lookup & abi.FOLLOW or path.endswith(b"/")))


def _existing(place: Place) -> os.stat_result:
    status = place.status()
    if place.slash and abi.file_type(status) != abi.DIRECTORY:
        raise Errno("ENOTDIR")
    return status


def _refuse_slash(place: Place) -> None:
    """Only a folder can be made under a name that ends in a slash."""
    if place.slash:
        _existing(place)
        raise Errno("EEXIST")


def path_open(
    process: Process,
    fd: int,
    lookup: int,
    path_at: int,
    length: int,
    how: int,
    rights: I64,
    inherited_rights: I64,
    flags: int,
    result_at: int,
) -> None:
    needed = (
        Right.OPEN | (how & abi.CREATE and Right.CREATE_FILE) | (how & abi.TRUNCATE and Right.PATH_SET_SIZE)
    )
    allowed = process.folder(fd, needed).inherited_rights
    result, number = process.memory.span(result_at, 4), process.free_number()
    if how >> 4 or flags >> 5 or (how & abi.ONLY_DIRECTORY and how != abi.ONLY_DIRECTORY):
        raise Errno("EINVAL")
    if rights & (Right.READ | Right.WRITE) & ~allowed:
        raise Errno("ENOTCAPABLE")
    # Toolchains disagree about which rights to ask for. Only reading and writing are taken at their word.
    writes, reads = rights & Right.WRITE, rights & Right.READ or not rights & Right.WRITE
    allowed &= ~(0 if writes else Right.OF_WRITERS) & ~(0 if reads else Right.READ)
    mode = (os.O_RDWR if reads else os.O_WRONLY) if writes or how & abi.TRUNCATE else os.O_RDONLY
    # Not blocking, so that a named pipe cannot hold the program past its limits.
    mode |= os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
    for given, names in (how, _OPEN_FLAGS), (flags, _DESCRIPTOR_FLAGS):
        for flag, name in names.items():
            mode |= getattr(os, name) if given & flag else 0
    if how & abi.CREATE and how & abi.EXCLUSIVE:
        lookup = 0
    with _place(process, fd, needed, path_at, length, lookup) as place:
        if place.slash and how & abi.CREATE:
            raise Errno("EISDIR")
        mode |= os.O_DIRECTORY if place.slash else 0
        opened = os.open(place.name, mode, 0o666, dir_fd=place.folder)
    process.descriptors[number] = File(opened, allowed, process.file(fd).inherited_rights, flags)
    U32.pack_into(result, 0, number)


def path_filestat_get(
    process: Process, fd: int, lookup: int, path_at: int, length: int, result_at: int, *, snapshot: Snapshot
) -> None:
    with _place(process, fd, Right.PATH_STAT, path_at, length, lookup) as place:
        process.memory.store(snapshot.filestat, result_at, *abi.filestat(_existing(place)))


def path_filestat_set_times(
    process: Process,
    fd: int,
    lookup: int,
    path_at: int,
    length: int,
    accessed: I64,
    modified: I64,
    which: int,
) -> None:
    with _place(process, fd, Right.PATH_SET_TIMES, path_at, length, lookup) as place:
        times = abi.times_to_set(_existing(place), accessed, modified, which)
        os.utime(place.name, ns=times, dir_fd=place.folder, follow_symlinks=False)


def path_create_directory(process: Process, fd: int, path_at: int, length: int) -> None:
    with _place(process, fd, Right.CREATE_DIRECTORY, path_at, length) as place:
        os.mkdir(place.name, dir_fd=place.folder)


def path_remove_directory(process: Process, fd: int, path_at: int, length: int) -> None:
    with _place(process, fd, Right.REMOVE_DIRECTORY, path_at, length) as place:
        os.rmdir(place.name, dir_fd=place.folder)


def path_unlink_file(process: Process, fd: int, path_at: int, length: int) -> None:
    with _place(process, fd, Right.UNLINK, path_at, length) as place:
        _existing(place)
        os.unlink(place.name, dir_fd=place.folder)


def path_rename(
    process: Process, fd: int, path_at: int, length: int, new_fd: int, new_path_at: int, new_length: int
) -> None:
    with (
        _place(process, fd, Right.RENAME_SOURCE, path_at, length) as old,
        _place(process, new_fd, Right.RENAME_TARGET, new_path_at, new_length) as new,
    ):
        old.slash |= new.slash
        _existing(old)
        os.rename(old.name, new.name, src_dir_fd=old.folder, dst_dir_fd=new.folder)


def path_link(
    process: Process,
    fd: int,
    lookup: int,
    path_at: int,
    length: int,
    new_fd: int,
    new_path_at: int,
    new_length: int,
) -> None:
    with (
        _place(process, fd, Right.LINK_SOURCE, path_at, length, lookup) as old,
        _place(process, new_fd, Right.LINK_TARGET, new_path_at, new_length) as new,
    ):
        _existing(old)
        _refuse_slash(new)
        os.link(old.name, new.name, src_dir_fd=old.folder, dst_dir_fd=new.folder, follow_symlinks=False)


def path_symlink(
    process: Process, target_at: int, target_length: int, fd: int, path_at: int, length: int
) -> None:
    target = process.memory.path(target_at, target_length)
    if target.startswith(b"/"):
        raise Errno("EPERM")
    with _place(process, fd, Right.SYMLINK, path_at, length) as place:
        _refuse_slash(place)
        os.symlink(target, place.name, dir_fd=place.folder)


def path_readlink(
    process: Process, fd: int, path_at: int, length: int, buffer_at: int, buffer_length: int, result_at: int
) -> None:
    buffer = process.memory.buffer(buffer_at, buffer_length)
    with _place(process, fd, Right.READLINK, path_at, length, lookup=0) as place:
        target = os.readlink(place.name, dir_fd=place.folder)[: len(buffer)]
    buffer[: len(target)] = target
    process.memory.store(U32, result_at, len(target))
