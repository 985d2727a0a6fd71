"""No path leads out of a granted folder, and no call outlasts the limits."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import jitvm
from jitvm.host.wasi.abi import Right
from tests.host.wasi.guest import (
    BUFFER,
    CREATE,
    DIRECTORY,
    FOLLOW,
    IOVEC,
    RESULT,
    ROOT,
    TRUNCATE,
    Guest,
    after,
    readable,
)

OK = "SUCCESS"
BOTH = Right.READ | Right.WRITE
ACTIONS = {
    "read": lambda guest, path: guest.open(path),
    "write": lambda guest, path: guest.open(path, CREATE | TRUNCATE, BOTH),
    "status": lambda guest, path: guest.path_filestat_get(ROOT, FOLLOW, path, RESULT),
    "touch": lambda guest, path: guest.path_filestat_set_times(ROOT, FOLLOW, path, 0, 0, 5),
    "link from": lambda guest, path: guest.path_link(ROOT, FOLLOW, path, ROOT, "taken"),
}
# These never follow a link at the end of the path.
ACTIONS_ON_NAMES = {
    "make folder": lambda guest, path: guest.path_create_directory(ROOT, path),
    "remove folder": lambda guest, path: guest.path_remove_directory(ROOT, path),
    "unlink": lambda guest, path: guest.path_unlink_file(ROOT, path),
    "rename from": lambda guest, path: guest.path_rename(ROOT, path, ROOT, "taken"),
    "rename to": lambda guest, path: guest.path_rename(ROOT, "own", ROOT, path),
    "link to": lambda guest, path: guest.path_link(ROOT, 0, "own", ROOT, path),
    "symlink": lambda guest, path: guest.path_symlink("own", ROOT, path),
    "read link": lambda guest, path: guest.path_readlink(ROOT, path, BUFFER, 99, RESULT),
}


@pytest.fixture
def outside(tmp_path):
    """A folder beside the granted one, which must be the same after the test."""
    folder = tmp_path / "outside"
    (folder / "empty").mkdir(parents=True)
    (folder / "secret").write_text("secret")

    def state():
        paths = [tmp_path, folder, *sorted(folder.iterdir())]
        return [(path.name, path.stat().st_nlink, path.stat().st_mtime_ns) for path in paths]

    (tmp_path / "granted").mkdir()
    before = state()
    yield folder
    assert state() == before


@pytest.fixture
def granted(outside):
    folder = outside.parent / "granted"
    (folder / "sub").mkdir()
    (folder / "own").write_text("own")
    links = {"absolute": outside, "relative": "../outside", "chain": "sub/../relative", "sub/up": ".."}
    for name, target in (links | {"file": "../outside/secret", "dangling": "../outside/new"}).items():
        (folder / name).symlink_to(target)
    return folder


@pytest.mark.parametrize("action", ACTIONS | ACTIONS_ON_NAMES)
def test_no_path_leads_out(action, granted, outside):
    guest = Guest(granted)
    ways = [outside, "../outside", "sub/../../outside", "absolute", "relative", "chain", "sub/up/../outside"]
    paths = [f"{way}/{name}" for way in ways for name in ("secret", "empty", "new", ".", "empty/")]
    paths += ["..", "../", "sub/../..", "../granted/own", "/"]
    if action in ACTIONS:
        paths += ["file", "dangling", "absolute", "relative/"]
    # The same answer whether or not anything is there, so nothing can be learnt.
    assert {(ACTIONS | ACTIONS_ON_NAMES)[action](guest, path) for path in paths} == {"EPERM"}


@pytest.mark.parametrize("action", ACTIONS_ON_NAMES)
@pytest.mark.parametrize("path", ["file", "dangling", "dangling/", "relative/"])
def test_a_call_on_a_link_leaves_its_target_alone(action, path, granted):
    guest = Guest(granted)
    ACTIONS_ON_NAMES[action](guest, path)
    assert guest.open("taken") in ("EPERM", "ENOENT")


def test_no_link_or_rename_of_the_programs_own_leads_out(granted):
    guest = Guest(granted)
    assert guest.path_symlink("/etc/passwd", ROOT, "mine") == "EPERM"
    assert guest.path_symlink("../outside/secret", ROOT, "sub/mine") == OK  # harmless where it is
    assert guest.path_rename(ROOT, "sub/mine", ROOT, "mine") == OK
    assert guest.path_link(ROOT, 0, "mine", ROOT, "twin") == OK
    assert guest.open("mine") == guest.open("twin") == "EPERM"
    assert guest.open("mine", lookup=0) == "ELOOP"
    assert guest.path_filestat_set_times(ROOT, 0, "mine", 0, 0, 5) == OK
    assert guest.path_create_directory(ROOT, "sub/deep") == OK
    deep = guest.open("sub/deep", DIRECTORY)
    assert guest.path_rename(ROOT, "sub/deep", ROOT, "shallow") == OK
    assert guest.open("../../outside/secret", at=deep) == "EPERM"
    assert guest.open("own\0/../../outside/secret") == "EINVAL"


@pytest.mark.parametrize("path, swapped", [("sub/secret", "sub"), ("own", "own")])
def test_swapping_a_name_for_a_link_in_mid_call_gains_nothing(path, swapped, granted, outside, monkeypatch):
    """Another process wins the race every time: it strikes just after the name was seen to be no link."""
    guest, readlink = Guest(granted), os.readlink

    def readlink_and_swap(name, **options):
        try:
            return readlink(name, **options)
        finally:
            (granted / swapped).rename(granted / "was")
            (granted / swapped).symlink_to(outside if swapped == "sub" else outside / "secret")

    monkeypatch.setattr(os, "readlink", readlink_and_swap)
    assert guest.open(path, TRUNCATE, BOTH) in ("ELOOP", "ENOTDIR")
    assert (granted / "was").exists()


def test_endless_and_huge_paths_end(granted):
    guest = Guest(granted)
    (granted / "loop").symlink_to("loop/a")
    granted.joinpath(*"d" * 140).mkdir(parents=True)
    assert guest.open("loop") == "ELOOP"
    assert guest.open("a" * 5000) == guest.open("d/" * 140) == "ENAMETOOLONG"


def test_a_bad_pointer_traps_before_anything_is_done(granted):
    guest = Guest(granted)
    guest.write(1, b"once")
    for call in (
        lambda: guest.fd_write(1, IOVEC, 1, 65534),
        lambda: guest.fd_write(1, -8, 1, RESULT),
        lambda: guest.random_get(0, -1),
        lambda: guest.path_open(ROOT, 0, "new", CREATE, BOTH, 0, 0, -1),
    ):
        with pytest.raises(jitvm.Trap, match="bad address"):
            call()
    assert guest.vm.output == "once" and not (granted / "new").exists()


def test_the_output_limit_counts_errors_and_files(granted):
    guest = Guest(granted, limits=jitvm.Limits(output=10))
    fd = guest.open("new", CREATE, BOTH)
    for call in (
        *(lambda target=target: guest.write(target, b"x" * 11) for target in (1, 2, fd)),
        lambda: guest.fd_pwrite(fd, IOVEC, 1, 0, RESULT),
        lambda: guest.fd_allocate(fd, 0, 2**40),
        lambda: guest.fd_filestat_set_size(fd, 11),
    ):
        with pytest.raises(jitvm.OutputLimitExceeded):
            call()
    assert (guest.vm.output, (granted / "new").read_text(), guest.write(fd, b"x" * 10)) == ("", "", OK)


WAITS = {
    "sleep": lambda guest: guest.poll(after(60)),
    "poll": lambda guest: guest.poll(readable(0)),
    "input": lambda guest: guest.read(0),
    "named pipe": lambda guest: guest.read(guest.open("pipe", rights=BOTH)),
}


@pytest.mark.parametrize("error", [jitvm.Timeout, jitvm.Interrupted, KeyboardInterrupt])
@pytest.mark.parametrize("wait", WAITS)
def test_every_wait_can_be_stopped(wait, error, granted):
    os.mkfifo(granted / "pipe")
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb"):
        guest, ended = (
            Guest(granted, input=source, timeout=0.03 if error is jitvm.Timeout else 20),
            threading.Event(),
        )

        def stop():
            while not ended.wait(0.05) and error is jitvm.Interrupted:
                guest.vm.interrupt()
            if error is KeyboardInterrupt and not ended.is_set():
                os.kill(os.getpid(), signal.SIGINT)

        stopper = threading.Thread(target=stop)
        try:
            with pytest.raises(error):
                stopper.start()
                WAITS[wait](guest)
        finally:
            ended.set()
            stopper.join()
        assert guest.sched_yield() == OK


@pytest.mark.parametrize(
    "tier", [{"jit": False}, {"jit": True, "threshold": 1}], ids=["interpreted", "native"]
)
def test_a_stopped_sleep_resumes_where_it_was(tier):
    guest = Guest(timeout=0.02, **tier)
    for _ in range(3):
        with suppress(jitvm.Timeout):
            guest.poll(after(0))
    a_call = 6  # four arguments, the call and the end
    with pytest.raises(jitvm.Timeout):
        guest.poll(after(0.2))
    time.sleep(0.2)
    started, count = time.monotonic(), guest.vm.stats.instructions
    with pytest.raises(jitvm.Timeout):
        guest.poll(after(0.2))  # a new call, which owes nothing to the last
    for _ in range(200):
        with suppress(jitvm.Timeout):
            assert guest.vm.resume() == 0
            break
    else:
        pytest.fail("each resume began the sleep again")
    assert time.monotonic() - started >= 0.2 and guest.vm.stats.instructions == count + a_call
    assert bool(guest.vm.stats.native_instructions) == tier["jit"]


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot wait for room in a pipe")
@pytest.mark.parametrize("fd", [1, 2])
def test_a_timeout_ends_a_write_to_a_full_pipe_and_resume_loses_nothing(fd):
    reading, writing = os.pipe()
    data, calls = bytes(range(251)) * 100, 0
    with open(reading, "rb") as source, ThreadPoolExecutor(1) as pool:
        with open(writing, "wb") as sink:
            guest = Guest(wasi=jitvm.Wasi(stderr=sink), output=sink, timeout=0.1)
            with pytest.raises(jitvm.Timeout):
                while True:
                    calls += 1
                    guest.write(fd, data)
            received = pool.submit(source.read)
            assert guest.vm.resume(timeout=60) == 0 and guest.result() == len(data)
        assert received.result() == data * calls
