"""A script's shell commands, in hosts that stop them or have many files open."""

import os
import resource
import threading

import pytest

import jitvm
from interp import system
from tests.guest import PATIENCE


@pytest.mark.parametrize("function", ["run", "exec"])
@pytest.mark.parametrize("stop", [jitvm.Timeout, jitvm.Interrupted])
def test_stopping_a_script_ends_all_of_its_command(tmp_path, monkeypatch, function, stop):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("alive")  # the far end closes only when the last of the command's processes has gone
    text = f'import "os"; func go() {{ os.{function}("(echo >&3; sleep 600) 3>alive | cat"); }}'
    script = jitvm.Script(text, allow=["shell"], jit=False, timeout=0.5 if stop is jitvm.Timeout else None)
    with open(os.open("alive", os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as alive:
        if stop is jitvm.Interrupted:
            monkeypatch.setattr(os, "isatty", lambda _: False)
            wait = lambda: system.wait_for(alive.fileno(), PATIENCE) and script.vm.interrupt()  # noqa: E731
            threading.Thread(target=wait).start()
        with pytest.raises(stop):
            script.call("go")
        assert alive.read(1) == b"\n"
        assert system.wait_for(alive.fileno(), 10) and alive.read(1) == b""


def test_a_command_in_a_host_with_over_1024_files_open():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(2048, limits[0]), limits[1]))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        assert jitvm.Script('import "os"; print os.exec("printf hi");', allow=["shell"]).output == "hi\n"
    finally:
        for descriptor in held:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
