"""Running commands. Each way in needs the capability "shell"."""

from __future__ import annotations

import os
import time

from interp import system
from interp.errors import Trap
from interp.process import from_signal_handler
from interp.state import FOREVER, TIME_END
from jitvm.host.library.host import PAUSE, Host
from jitvm.host.library.services import service
from jitvm.host.library.values import quoted


def _shell(host: Host, command: bytes, captured: bytearray | None = None) -> int:
    """Run a command, and return its status, or a signal's number negated. Its output is the script's."""
    import subprocess

    output = host.machine.output
    output.flush()
    # In a session of its own, all of a command can be ended. But there it cannot open the terminal, so
    # at a terminal only a time limit is reason enough: Ctrl-C reaches all of it anyway.
    apart = host.machine.state.cells[TIME_END] != FOREVER or not os.isatty(0)
    changed = {os.fsdecode(name): os.fsdecode(value) for name, value in host.environment.items()}
    try:
        child = subprocess.Popen(
            os.fsdecode(command),
            shell=True,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **changed},
            start_new_session=apart,
        )
    except (OSError, ValueError) as error:
        if from_signal_handler(error):
            raise
        raise Trap(f"bad argument: cannot run {quoted(command)}: {error}") from None
    with child:
        assert child.stdout
        try:
            while True:
                host.check_time()
                ended = child.poll() is not None
                if not system.wait_for(child.stdout.fileno(), 0 if ended and captured is None else PAUSE):
                    if ended and captured is None:
                        break  # what it left running in the background is not waited for
                elif not (data := child.stdout.read(1 << 16)):
                    break
                elif captured is None:
                    output.write(data)
                    output.flush()
                else:
                    captured += data
                    host.require_room(len(captured))
            while child.poll() is None:
                host.check_time()
                time.sleep(PAUSE / 20)
        except BaseException:
            if apart:
                system.end_process_tree(child.pid)
            child.kill()
            raise
    return child.returncode


@service("os.run(string)", "shell")
def run(host: Host, command: bytes) -> int:
    return max(_shell(host, command), -1)


@service("os.exec(string)", "shell")
def capture(host: Host, command: bytes) -> bytearray:
    captured = bytearray()
    _shell(host, command, captured)
    return captured


@service("$>(string)", "shell")
def command_line(host: Host, command: bytes) -> int:
    status = _shell(host, command)
    return status if status >= 0 else 128 - status
