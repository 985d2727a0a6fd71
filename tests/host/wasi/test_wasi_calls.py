"""What each call does, and what the host must grant."""

import gc
import io
import os
import pickle
import random
import struct
import time

import pytest

import jitvm
from jitvm.host.wasi import confinement
from jitvm.host.wasi.abi import Right
from tests.host.wasi.guest import (
    BUFFER,
    CREATE,
    DIRECTORY,
    EXCLUSIVE,
    FOLLOW,
    IOVEC,
    NAMES,
    RESULT,
    ROOT,
    SIGNATURES,
    TEXT,
    TRUNCATE,
    Guest,
    after,
    module,
    readable,
)

OK = "SUCCESS"
BOTH = Right.READ | Right.WRITE


def strings(guest, kind):
    assert getattr(guest, f"{kind}_sizes_get")(RESULT, RESULT + 4) == OK
    count, size = guest.result("II")
    assert getattr(guest, f"{kind}_get")(IOVEC, BUFFER) == OK
    starts = [guest.result("I", IOVEC + 4 * n) for n in range(count)]
    return [bytes(guest.memory[start : BUFFER + size]).split(b"\0")[0].decode() for start in starts]


def test_errors_have_the_specifications_numbers():
    assert [NAMES[n] for n in (8, 28, 44, 54, 63, 76)] == [
        "EBADF",
        "EINVAL",
        "ENOENT",
        "ENOTDIR",
        "EPERM",
        "ENOTCAPABLE",
    ]


def test_arguments_and_environment():
    wasi = pickle.loads(pickle.dumps(jitvm.Wasi(args=["tool", "é b", ""], env={"A": "1=2", "B": ""})))
    assert strings(Guest(wasi=wasi), "args") == ["tool", "é b", ""]
    assert strings(Guest(wasi=wasi), "environ") == ["A=1=2", "B="]


def test_nothing_is_granted_unasked():
    guest = Guest()
    guest.vm = jitvm.VM(module(), jit=False)
    guest.memory = guest.vm.memory("memory")
    assert (strings(guest, "args"), strings(guest, "environ")) == (["guest.wasm"], [])
    assert {guest.fd_fdstat_get(fd, RESULT) for fd in range(3, 50)} == {"EBADF"}
    assert guest.open("etc/passwd", at=0) == "ENOTDIR"
    assert (guest.sock_shutdown(1, 1), guest.sock_accept(9, 0, RESULT)) == ("ENOTSOCK", "EBADF")
    assert guest.proc_raise(9) == "ENOSYS"


def test_the_standard_streams_keep_their_order():
    seen = []
    wasi = jitvm.Wasi(stderr=lambda text: seen.append(f"<{text}>"))
    guest = Guest(wasi=wasi, input=b"abcdef", output=seen.append)
    assert (guest.write(1, b"out"), guest.write(2, b"err"), guest.result()) == (OK, OK, 3)
    assert seen == ["out", "<err>"]
    assert [guest.read(0, 4), guest.read(0, 4), guest.read(0, 4)] == [b"abcd", b"ef", b""]
    assert (guest.read(1), guest.write(0, b"x"), guest.fd_seek(0, 0, 0, RESULT)) == (
        "EBADF",
        "EBADF",
        "ESPIPE",
    )


def test_several_buffers_are_read_and_written_in_order():
    guest = Guest(input=b"abcde")
    guest.put(IOVEC, struct.pack("<6I", BUFFER + 10, 2, 0, 0, BUFFER, 3))
    assert (guest.fd_read(0, IOVEC, 3, RESULT), guest.result()) == (OK, 5)
    assert bytes(guest.memory[BUFFER : BUFFER + 3]) == b"cde"
    assert (guest.fd_write(1, IOVEC, 3, RESULT), guest.vm.output) == (OK, "abcde")


def test_what_the_host_had_buffered_of_a_pipe_is_not_lost():
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        sink.write(b"header\nbody")
        source.readline()
        assert Guest(input=source, timeout=5).read(0) == b"body"
        assert os.get_blocking(reading)


@pytest.mark.parametrize("fd", [1, 2])
def test_an_error_of_the_hosts_stream_reaches_the_host(fd):
    def full(text):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        Guest(wasi=jitvm.Wasi(stderr=full), output=full).write(fd, b"x")


def test_clocks_and_random_bytes():
    guest, before = Guest(), time.time_ns()
    assert guest.clock_time_get(0, 0, RESULT) == OK and before <= guest.result("Q") <= time.time_ns()
    for clock in range(4):
        assert guest.clock_res_get(clock, RESULT) == OK and guest.result("Q") > 0
    assert guest.clock_time_get(4, 0, RESULT) == guest.clock_res_get(-1, RESULT) == "EINVAL"
    assert guest.random_get(BUFFER, 4000) == OK and len(set(guest.memory[BUFFER : BUFFER + 4000])) > 200


def test_a_file_is_made_written_and_read(tmp_path):
    guest = Guest(tmp_path)
    fd = guest.open("a", CREATE | EXCLUSIVE, BOTH)
    assert guest.write(fd, b"hello") == OK and guest.open("a", CREATE | EXCLUSIVE) == "EEXIST"
    assert (guest.fd_pwrite(fd, IOVEC, 1, 7, RESULT), guest.fd_sync(fd), guest.fd_datasync(fd)) == (OK,) * 3
    assert (guest.fd_tell(fd, RESULT), guest.result("Q")) == (OK, 5)
    assert (guest.fd_pread(fd, IOVEC, 1, 4, RESULT), guest.received()) == (OK, b"o\0\0he")
    assert (guest.fd_filestat_set_size(fd, 2), guest.fd_allocate(fd, 1, 2)) == (OK, OK)
    assert (guest.fd_fdstat_set_flags(fd, 1), guest.write(fd, b"!")) == (OK, OK)  # appends
    assert (tmp_path / "a").read_bytes() == b"he\0!"
    assert guest.fd_filestat_set_times(fd, 0, 5 * 10**9, 4) == OK and (tmp_path / "a").stat().st_mtime == 5
    assert (guest.fd_close(fd), guest.fd_close(fd)) == (OK, "EBADF")
    assert guest.read(guest.open("a", TRUNCATE, BOTH)) == b""


def test_rights_can_be_dropped_and_never_regained(tmp_path):
    guest = Guest(tmp_path)
    fd = guest.open("a", CREATE, BOTH)
    assert guest.write(guest.open("a"), b"x") == guest.read(guest.open("a", rights=Right.WRITE)) == "EBADF"
    assert (guest.fd_fdstat_set_rights(fd, Right.READ, 0), guest.write(fd, b"x")) == (OK, "EBADF")
    assert guest.fd_fdstat_set_rights(fd, BOTH, 0) == "ENOTCAPABLE"
    assert guest.fd_fdstat_set_rights(ROOT, Right.OPEN, Right.READ) == OK
    assert guest.open("a", rights=BOTH) == guest.open("a", TRUNCATE) == "ENOTCAPABLE"
    assert guest.path_unlink_file(ROOT, "a") == "ENOTCAPABLE"


def test_folders_links_and_names(tmp_path):
    guest = Guest(tmp_path)
    assert (guest.fd_prestat_get(ROOT, RESULT), guest.result("II")) == (OK, (0, 1))
    assert (guest.fd_prestat_dir_name(ROOT, BUFFER, 1), guest.memory[BUFFER]) == (OK, ord("/"))
    assert guest.path_create_directory(ROOT, "d/") == guest.write(guest.open("d/a", CREATE, BOTH), b"A") == OK
    assert guest.path_symlink("../d/a", ROOT, "d/s") == guest.path_link(ROOT, FOLLOW, "d/s", ROOT, "h") == OK
    assert guest.read(guest.open("d/./../d//s")) == guest.read(guest.open("h", lookup=0)) == b"A"
    assert (guest.path_readlink(ROOT, "d/s", BUFFER, 4, RESULT), guest.received()) == (OK, b"../d")
    assert (guest.open("d/s", lookup=0), guest.open("h/"), guest.open("")) == ("ELOOP", "ENOTDIR", "ENOENT")
    assert (guest.path_remove_directory(ROOT, "d"), guest.path_unlink_file(ROOT, "h/")) == (
        "ENOTEMPTY",
        "ENOTDIR",
    )
    assert guest.path_rename(ROOT, "d", ROOT, "e") == guest.path_unlink_file(ROOT, "e/s") == OK
    assert sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")) == ["e", "e/a", "h"]


def test_a_listing_goes_on_from_its_cookie(tmp_path):
    names = [f"file{n:02}" for n in range(20)]
    for name in names:
        (tmp_path / name).touch()
    guest, seen, cookie = Guest(tmp_path), [], 0
    fd = guest.open(".", DIRECTORY)
    while guest.fd_readdir(fd, BUFFER, 40, cookie, RESULT) == OK and guest.result():
        cookie, _, length = guest.result("QQI", BUFFER)
        seen.append(guest.received()[24 : 24 + length].decode())
    assert seen == [".", "..", *names]


def test_renumbering_redirects_a_stream(tmp_path):
    guest = Guest(tmp_path)
    fd = guest.open("log", CREATE, Right.WRITE)
    assert (guest.fd_renumber(fd, 1), guest.write(1, b"x"), guest.write(fd, b"y")) == (OK, OK, "EBADF")
    guest.vm.reset()
    assert (guest.write(1, b"z"), guest.vm.output, (tmp_path / "log").read_text()) == (OK, "z", "x")


@pytest.mark.parametrize(
    "version, from_end, filestat",
    [("wasi_snapshot_preview1", 2, "16xB7xQQ"), ("wasi_unstable", 1, "16xB3xIQ")],
)
def test_each_version_has_its_own_seek_and_status(version, from_end, filestat, tmp_path):
    (tmp_path / "a").write_text("12345")
    guest = Guest(tmp_path, version)
    fd = guest.open("a")
    assert (guest.fd_seek(fd, -2, from_end, RESULT), guest.result("Q"), guest.read(fd)) == (OK, 3, b"45")
    assert (guest.fd_filestat_get(fd, RESULT), guest.result(filestat)) == (OK, (4, 1, 5))
    assert (guest.path_filestat_get(ROOT, 0, "a", IOVEC), guest.result(filestat, IOVEC)) == (OK, (4, 1, 5))


def test_the_old_version_has_longer_subscriptions():
    clocks = (struct.pack("<QB7xQI4xQQH6x", n, 0, 99, 1, wait, 0, 0) for n, wait in ((5, 10**11), (6, 1000)))
    assert Guest(version="wasi_unstable", timeout=5).poll(*clocks) == [(6, OK, 0)]


def test_polling():
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        guest, started = Guest(input=source), time.monotonic()
        assert guest.poll(readable(0, 1), after(0.02, 2), after(60, 3)) == [(2, OK, 0)]
        assert time.monotonic() - started >= 0.02
        assert (guest.fd_fdstat_set_flags(0, 4), guest.read(0)) == (OK, "EAGAIN")
        sink.write(b"abc")
        assert guest.poll(readable(0, 1), after(60, 2), readable(9, 3)) == [(1, OK, 3), (3, "EBADF", 0)]
        assert guest.poll_oneoff(TEXT, BUFFER, 0, RESULT) == "EINVAL"


def test_an_exit_inside_a_call_is_not_silent():
    with pytest.raises(jitvm.Trap, match="status 7") as raised:
        Guest().proc_exit(7)
    assert raised.value.result.exit_status == 7
    assert Guest().vm.call("proc_exit", 0) is None


def test_the_host_may_replace_a_call():
    assert Guest(imports={"wasi_snapshot_preview1.sched_yield": lambda: 8}).sched_yield() == "EBADF"


def test_no_descriptor_outlives_its_vm(tmp_path):
    gc.collect()
    before = len(os.listdir("/dev/fd"))
    guest = Guest(tmp_path)
    guest.path_create_directory(ROOT, "d")
    assert guest.open("d/missing/a") == "ENOENT"
    assert [guest.open("d/a", CREATE) for _ in range(300)][-1] == "EMFILE"
    guest.vm.reset()
    assert len(os.listdir("/dev/fd")) == before + 1
    del guest
    assert len(os.listdir("/dev/fd")) == before


@pytest.mark.parametrize("version", ["wasi_snapshot_preview1", "wasi_unstable"])
def test_any_arguments_give_an_errno_or_a_trap(version, tmp_path):
    chance, outcomes = random.Random(1), set()
    small = [0, 0, 1, 1, 2, 3, 3, 3, 4, 4, 8, 64, 128, 65532, 65536, -1, -(2**31), 2**31 - 1]
    values = {"i": small, "I": [*small, 2**63 - 1, -(2**63)]}
    guest = Guest(tmp_path, version, timeout=0.002, limits=jitvm.Limits(output=10**6))
    for turn in range(6000):
        if turn % 100 == 0:
            guest.vm.reset()
            guest.put(0, bytes(chance.choices(b"\0\0\0\0\1a./\xff", k=200)))
        name = chance.choice(list(SIGNATURES))
        try:
            outcomes.add(
                NAMES[guest.vm.call(name, *(chance.choice(values[k]) for k in SIGNATURES[name])) or 0]
            )
        except jitvm.Trap as trap:
            outcomes.add(trap.message.partition(":")[0])
    assert outcomes >= {OK, "EBADF", "EINVAL", "bad address"}


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"args": "tool"}, TypeError, "list of strings"),
        ({"args": [1]}, TypeError, "must be a string"),
        ({"args": ["a\0"]}, ValueError, "NUL"),
        ({"env": {"A=": ""}}, ValueError, "'='"),
        ({"env": {"A": 1}}, TypeError, "env\\['A'\\]"),
        ({"dirs": ["."]}, TypeError, "dirs must map"),
        ({"stderr": 2}, TypeError, "stderr must be"),
    ],
)
def test_bad_grants_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        jitvm.Wasi(**options)


def test_what_cannot_be_linked_is_named(tmp_path, monkeypatch):
    with pytest.raises(jitvm.LoadError, match=r"fd_close' as \(i64\) -> \(i32\), and WASI's is \(i32\)"):
        jitvm.VM(module(signatures=(("fd_close", "I"),)))
    with pytest.raises(jitvm.LoadError, match="sock_open"):
        jitvm.VM(module(signatures=(("sock_open", "i"),)))
    with pytest.raises(jitvm.LoadError, match="absent: cannot grant this folder: No such file"):
        Guest(tmp_path / "absent")
    with pytest.raises(ValueError, match="is not one"):
        jitvm.VM(jitvm.assemble(".func main\nhalt"), wasi=jitvm.Wasi())
    monkeypatch.setattr(os, "supports_dir_fd", set())
    assert not confinement.is_supported()
    with pytest.raises(jitvm.LoadError, match="cannot keep a program inside"):
        Guest(tmp_path)
    assert Guest(output=io.BytesIO()).write(1, b"still works") == OK
