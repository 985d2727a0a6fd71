"""A module that passes each WASI call straight on, so that a test can make calls as a program would."""

import struct
from functools import cache

import jitvm
from jitvm.host.wasi.abi import ERRNO, Right

# The specification's types, written out again so that a slip in the implementation shows.
_TYPES = """
    args_get:ii args_sizes_get:ii environ_get:ii environ_sizes_get:ii clock_res_get:ii clock_time_get:iIi
    fd_advise:iIIi fd_allocate:iII fd_close:i fd_datasync:i fd_fdstat_get:ii fd_fdstat_set_flags:ii
    fd_fdstat_set_rights:iII fd_filestat_get:ii fd_filestat_set_size:iI fd_filestat_set_times:iIIi
    fd_pread:iiiIi fd_prestat_get:ii fd_prestat_dir_name:iii fd_pwrite:iiiIi fd_read:iiii fd_readdir:iiiIi
    fd_renumber:ii fd_seek:iIii fd_sync:i fd_tell:ii fd_write:iiii path_create_directory:iii
    path_filestat_get:iiiii path_filestat_set_times:iiiiIIi path_link:iiiiiii path_open:iiiiiIIii
    path_readlink:iiiiii path_remove_directory:iii path_rename:iiiiii path_symlink:iiiii path_unlink_file:iii
    poll_oneoff:iiii proc_exit:i proc_raise:i sched_yield: random_get:ii
    sock_accept:iii sock_recv:iiiiii sock_send:iiiii sock_shutdown:ii
"""
SIGNATURES = dict(pair.split(":") for pair in _TYPES.split())
NAMES = {number: name for name, number in ERRNO.items()}
ROOT = 3  # the first granted folder
RESULT, IOVEC, BUFFER, TEXT = 0, 128, 1024, 32768  # addresses
CREATE, DIRECTORY, EXCLUSIVE, TRUNCATE = 1, 2, 4, 8
FOLLOW = 1


def _number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _sized(data):
    return _number(len(data)) + data


def _section(kind, items):
    return bytes([kind]) + _sized(_number(len(items)) + b"".join(items))


@cache
def module(version="wasi_snapshot_preview1", signatures=None):
    signatures = signatures or SIGNATURES.items()
    types, imports, exports, bodies = [], [], [_sized(b"memory") + b"\2\0"], []
    for n, (name, kinds) in enumerate(signatures):
        parameters = bytes(0x7F if kind == "i" else 0x7E for kind in kinds)
        types.append(b"\x60" + _sized(parameters) + _sized(b"\x7f" * (name != "proc_exit")))
        imports.append(_sized(version.encode()) + _sized(name.encode()) + b"\0" + _number(n))
        exports.append(_sized(name.encode()) + b"\0" + _number(len(signatures) + n))
        arguments = b"".join(bytes([0x20, index]) for index in range(len(kinds)))
        bodies.append(_sized(b"\0" + arguments + b"\x10" + _number(n) + b"\x0b"))
    sections = {1: types, 2: imports, 3: list(map(_number, range(len(types)))), 5: [b"\0\1"], 7: exports}
    data = b"".join(_section(*section) for section in (sections | {10: bodies}).items())
    return jitvm.assemble(b"\0asm\1\0\0\0" + data, name="guest.wasm")


class Guest:
    """`guest.path_unlink_file(3, "a")` gives the errno's name. Text stands for an address and a length."""

    def __init__(self, folder=None, version="wasi_snapshot_preview1", wasi=None, **options):
        wasi = wasi or jitvm.Wasi(dirs={"/": folder} if folder else {})
        self.vm = jitvm.VM(module(version), wasi=wasi, **{"jit": False, **options})
        self.memory = self.vm.memory("memory")

    def __getattr__(self, name):
        def call(*arguments):
            numbers, at = [], TEXT
            for argument in arguments:
                if isinstance(argument, str):
                    numbers += at, self.put(at, argument.encode())
                    at += numbers[-1]
                else:
                    numbers.append(argument)
            return NAMES[self.vm.call(name, *numbers)]

        return call

    def put(self, address, data):
        self.memory[address : address + len(data)] = data
        return len(data)

    def result(self, layout="I", address=RESULT):
        values = struct.unpack_from(f"<{layout}", self.memory, address)
        return values[0] if len(values) == 1 else values

    def received(self):
        return bytes(self.memory[BUFFER : BUFFER + self.result()])

    def open(self, path, how=0, rights=Right.READ, lookup=FOLLOW, flags=0, at=ROOT):
        """The new descriptor, or the errno's name."""
        outcome = self.path_open(at, lookup, path, how, rights, 0, flags, RESULT)
        return self.result() if outcome == "SUCCESS" else outcome

    def write(self, fd, data):
        self.put(IOVEC, struct.pack("<II", BUFFER, self.put(BUFFER, data)))
        return self.fd_write(fd, IOVEC, 1, RESULT)

    def read(self, fd, most=1000):
        """The bytes, or the errno's name."""
        self.put(IOVEC, struct.pack("<II", BUFFER, most))
        outcome = self.fd_read(fd, IOVEC, 1, RESULT)
        return self.received() if outcome == "SUCCESS" else outcome

    def poll(self, *subscriptions):
        """Each event's user data, errno's name and count of bytes."""
        self.put(TEXT, b"".join(subscriptions))
        assert self.poll_oneoff(TEXT, BUFFER, len(subscriptions), RESULT) == "SUCCESS"
        events = (self.result("QH6xQ", BUFFER + 32 * n) for n in range(self.result()))
        return [(user_data, NAMES[error], count) for user_data, error, count in events]


def after(seconds, user_data=0):
    return struct.pack("<QB7xI4xQQH6x", user_data, 0, 1, int(seconds * 1e9), 0, 0)


def readable(fd, user_data=0):
    return struct.pack("<QB7xI28x", user_data, 1, fd)
