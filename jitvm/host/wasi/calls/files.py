"""The calls on an open descriptor."""

from __future__ import annotations

import os

from jitvm.host.wasi import abi
from jitvm.host.wasi.abi import I64, U32, U64, Errno, Right, Snapshot
from jitvm.host.wasi.descriptors import File, InputStream, OutputStream
from jitvm.host.wasi.memory import MAX_TRANSFER
from jitvm.host.wasi.process import HostFailure, Process, in_host

_LARGEST_OFFSET = (1 << 63) - 1
_SYNCHRONOUS = abi.DSYNC | abi.RSYNC | abi.SYNC


def fd_write(process: Process, fd: int, buffers_at: int, count: int, result_at: int) -> None:
    target, memory = process.descriptor(fd, Right.WRITE), process.memory
    buffers, result = memory.buffers(buffers_at, count), memory.span(result_at, 4)
    data = buffers[0] if len(buffers) == 1 else b"".join(buffers)
    if isinstance(target, OutputStream):
        try:
            process.write(target, data)
        except OSError as error:
            raise HostFailure(error) from None
        written = len(data)
    else:
        assert isinstance(target, File)
        process.wait_for(target, writing=True)
        in_host(process.output.spend, len(data))
        written = os.write(target.fd, data)
    U32.pack_into(result, 0, written)


def fd_read(process: Process, fd: int, buffers_at: int, count: int, result_at: int) -> None:
    source, memory = process.descriptor(fd, Right.READ), process.memory
    buffers, result = memory.buffers(buffers_at, count), memory.span(result_at, 4)
    if not buffers:
        length = 0
    elif isinstance(source, InputStream):
        if not source.input.pending():
            process.wait_for(source, writing=False)
            in_host(source.input.fill)
        length = sum(map(source.input.read_into, buffers))
    else:
        assert isinstance(source, File)
        process.wait_for(source, writing=False)
        length = os.readv(source.fd, buffers)
    U32.pack_into(result, 0, length)


def fd_pwrite(process: Process, fd: int, buffers_at: int, count: int, offset: I64, result_at: int) -> None:
    file, memory = process.file(fd, Right.WRITE | Right.SEEK), process.memory
    data, result = b"".join(memory.buffers(buffers_at, count)), memory.span(result_at, 4)
    in_host(process.output.spend, len(data))
    U32.pack_into(result, 0, os.pwrite(file.fd, data, offset))


def fd_pread(process: Process, fd: int, buffers_at: int, count: int, offset: I64, result_at: int) -> None:
    file, memory = process.file(fd, Right.READ | Right.SEEK), process.memory
    buffers, result = memory.buffers(buffers_at, count), memory.span(result_at, 4)
    if offset < 0:
        raise Errno("EINVAL")
    U32.pack_into(result, 0, os.preadv(file.fd, buffers, offset) if buffers else 0)


def fd_seek(
    process: Process, fd: int, offset: I64, whence: int, result_at: int, *, snapshot: Snapshot
) -> None:
    if not 0 <= whence < len(snapshot.whence):
        raise Errno("EINVAL")
    origin = snapshot.whence[whence]
    file = process.file(fd, Right.TELL if (offset, origin) == (0, os.SEEK_CUR) else Right.SEEK)
    U64.pack_into(process.memory.span(result_at, 8), 0, os.lseek(file.fd, offset, origin))


def fd_tell(process: Process, fd: int, result_at: int) -> None:
    process.memory.store(U64, result_at, os.lseek(process.file(fd, Right.TELL).fd, 0, os.SEEK_CUR))


def fd_close(process: Process, fd: int) -> None:
    process.descriptor(fd)
    process.descriptors.pop(fd).close()


def fd_renumber(process: Process, fd: int, to: int) -> None:
    moved, replaced = process.descriptor(fd), process.descriptor(to)
    if fd != to:
        del process.descriptors[fd]
        process.descriptors[to] = moved
        replaced.close()


def fd_sync(process: Process, fd: int) -> None:
    os.fsync(process.file(fd, Right.SYNC).fd)


def fd_datasync(process: Process, fd: int) -> None:
    getattr(os, "fdatasync", os.fsync)(process.file(fd, Right.DATASYNC).fd)


def fd_advise(process: Process, fd: int, offset: I64, length: I64, advice: int) -> None:
    """Advice need not be taken, and the host's page cache is not the program's to steer."""
    process.file(fd, Right.ADVISE)
    if offset < 0 or length < 0 or not 0 <= advice <= 5:
        raise Errno("EINVAL")


def fd_allocate(process: Process, fd: int, offset: I64, length: I64) -> None:
    file = process.file(fd, Right.ALLOCATE)
    if offset < 0 or length < 0:
        raise Errno("EINVAL")
    if offset + length > _LARGEST_OFFSET:
        raise Errno("EFBIG")
    size = os.fstat(file.fd).st_size
    for start in range(max(size, offset), offset + length, MAX_TRANSFER):
        process.check_limits()
        piece = min(MAX_TRANSFER, offset + length - start)
        in_host(process.output.spend, piece)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fd, start, piece)
        else:
            os.ftruncate(file.fd, start + piece)


def fd_fdstat_get(process: Process, fd: int, result_at: int) -> None:
    found = process.descriptor(fd)
    process.memory.store(abi.FDSTAT, result_at, found.type, found.flags, found.rights, found.inherited_rights)


def fd_fdstat_set_flags(process: Process, fd: int, flags: int) -> None:
    found = process.descriptor(fd, Right.SET_FLAGS)
    if flags & ~(abi.APPEND | abi.NONBLOCK | _SYNCHRONOUS):
        raise Errno("EINVAL")
    if (flags ^ found.flags) & _SYNCHRONOUS:
        raise Errno("ENOTSUP")  # systems fix these when a file is opened
    if isinstance(found, File):
        import fcntl

        others = fcntl.fcntl(found.fd, fcntl.F_GETFL) & ~os.O_APPEND
        fcntl.fcntl(found.fd, fcntl.F_SETFL, others | (os.O_APPEND if flags & abi.APPEND else 0))
    found.flags = flags


def fd_fdstat_set_rights(process: Process, fd: int, rights: I64, inherited_rights: I64) -> None:
    found = process.descriptor(fd)
    if rights & ~found.rights or inherited_rights & ~found.inherited_rights:
        raise Errno("ENOTCAPABLE")
    found.rights, found.inherited_rights = rights, inherited_rights


def fd_filestat_get(process: Process, fd: int, result_at: int, *, snapshot: Snapshot) -> None:
    found = process.descriptor(fd, Right.STAT)
    fields = (
        abi.filestat(os.fstat(found.fd)) if isinstance(found, File) else (0, 0, found.type, 0, 0, 0, 0, 0)
    )
    process.memory.store(snapshot.filestat, result_at, *fields)


def fd_filestat_set_size(process: Process, fd: int, size: I64) -> None:
    file = process.file(fd, Right.SET_SIZE)
    in_host(process.output.spend, max(0, size - os.fstat(file.fd).st_size))
    os.ftruncate(file.fd, size)


def fd_filestat_set_times(process: Process, fd: int, accessed: I64, modified: I64, which: int) -> None:
    file = process.file(fd, Right.SET_TIMES)
    os.utime(file.fd, ns=abi.times_to_set(os.fstat(file.fd), accessed, modified, which))


def fd_prestat_get(process: Process, fd: int, result_at: int) -> None:
    process.memory.store(abi.TWO_U32, result_at, 0, len(_granted_name(process, fd)))


def fd_prestat_dir_name(process: Process, fd: int, buffer_at: int, length: int) -> None:
    name, buffer = _granted_name(process, fd), process.memory.buffer(buffer_at, length)
    if len(buffer) < len(name):
        raise Errno("ENAMETOOLONG")
    buffer[: len(name)] = name


def _granted_name(process: Process, fd: int) -> bytes:
    name = process.file(fd).granted_as
    if name is None:
        raise Errno("EBADF")
    return name


def fd_readdir(process: Process, fd: int, buffer_at: int, length: int, cookie: I64, result_at: int) -> None:
    """A cookie is an index into the listing. A full buffer, even one that ends mid-entry, means more."""
    folder, memory = process.folder(fd, Right.READDIR), process.memory
    buffer, result = memory.buffer(buffer_at, length), memory.span(result_at, 4)
    if cookie == 0 or not folder.listing:
        folder.listing = [b".", b"..", *sorted(map(os.fsencode, os.listdir(folder.fd)))]
    entries = bytearray()
    for index in range(cookie % (1 << 64), len(folder.listing)):
        if len(entries) >= len(buffer):
            break
        process.check_limits()
        name = folder.listing[index]
        try:  # the parent may lie outside, so `..` is described as the folder itself
            status = os.stat(b"." if name == b".." else name, dir_fd=folder.fd, follow_symlinks=False)
        except FileNotFoundError:
            continue
        entries += abi.DIRENT.pack(index + 1, status.st_ino, len(name), abi.file_type(status)) + name
    used = min(len(entries), len(buffer))
    buffer[:used] = entries[:used]
    U32.pack_into(result, 0, used)
