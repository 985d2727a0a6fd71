"""The command among terminals, pipes, signals and failing disks."""

import errno
import os
import signal
import subprocess
import sys
from subprocess import PIPE

import pytest

from jitvm.storage.files import write_atomically
from tests.command_line import COMMAND, ENDLESS, EXAMPLES, jitvm, on_terminal, saved

ROT13 = EXAMPLES / "rot13.asm"


def test_a_closed_pipe_ends_quietly(tmp_path):
    with subprocess.Popen([*COMMAND, "run", saved(tmp_path, ENDLESS)], stdout=PIPE, stderr=PIPE) as process:
        assert process.stdout.readline() == b"1\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(
    ("redirection", "status", "stderr"),
    [
        (">&-", 141, ""),
        ("<&- 2>&-", 0, ""),
        ("2>/dev/full --stats", 0, ""),
        (">/dev/full", 1, f"jitvm: cannot write the output: {os.strerror(errno.ENOSPC)}\n"),
    ],
)
def test_closed_and_full_streams(redirection, status, stderr):
    shell = ["sh", "-c", f'"$@" {redirection}', "sh"]
    done = subprocess.run([*shell, *COMMAND, "run", ROT13], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, stderr)


def test_ctrl_c_is_130(tmp_path):
    command = [*COMMAND, "run", saved(tmp_path, ENDLESS)]
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == (b"jitvm: interrupted\n", 130)


def test_a_terminal_gets_the_prompt():
    seen = on_terminal("run", EXAMPLES / "average.asm", typed=b"1 2\n\x04")
    assert "numbers: " in seen and "is 1.5" in seen


def test_errors_are_coloured_unless_no_color():
    assert "\x1b[" in on_terminal("run", "missing.asm")
    assert "\x1b[" not in on_terminal("run", "missing.asm", NO_COLOR="1")


def test_a_long_interpreted_run_mentions_the_jit_once_on_a_terminal(monkeypatch):
    impatient = "from jitvm.cli import main, run; run.SECONDS_BEFORE_HINT = 0; main()"
    fibonacci = EXAMPLES / "fibonacci.asm"
    assert on_terminal("run", fibonacci, command=[sys.executable, "-c", impatient]).count("--jit") == 1
    monkeypatch.setattr("jitvm.cli.run.SECONDS_BEFORE_HINT", 0)
    assert jitvm("run", fibonacci).stderr == ""


def test_a_small_run_imports_only_what_it_uses():
    script = "import sys; from jitvm.cli import main; main(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "--jit", ROT13], capture_output=True, text=True
    )
    unused = {"rich", "llvmlite", "ctypes", "json", "jitvm.frontends.classic", "jitvm.frontends.script"}
    assert "Uryyb;" in done.stdout and not unused & set(done.stdout.split())


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "full"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, error, status):
    def fail(descriptor):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    old = saved(tmp_path, "old", "out.jvb")
    assert jitvm("asm", ROT13, "-o", old).status == status
    assert (old.read_text(), os.listdir(tmp_path)) == ("old", ["out.jvb"])


def test_writing_keeps_links_and_permissions(tmp_path):
    target, link = saved(tmp_path, "old"), tmp_path / "link"
    target.chmod(0o600)
    link.symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_writing_to_a_pipe_does_not_replace_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(tmp_path / "pipe", b"through")
        assert reader.read() == b"through"
