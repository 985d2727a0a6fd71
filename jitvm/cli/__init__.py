"""The `jitvm` command.

Each command is the module of its name, imported only when it is used. It has `EXAMPLES`,
`add_arguments(parser)` and `execute(options)`, which returns the exit status or raises.
"""

from __future__ import annotations

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from interp.errors import Error, LoadError, Mismatch
from jitvm.cli import console, status
from jitvm.cli.options import Parser
from jitvm.version import __version__

COMMANDS = {
    "run": "Run a program, interpreted or with the JIT",
    "bench": "Time the interpreter beside the JIT, and compare their results",
    "debug": "Step through a program, forward and back",
    "profile": "Count what each line ran, and what ran natively",
    "explain": "Show what the JIT compiled, why, and the code it made",
    "asm": "Write a program as a bytecode file",
    "dis": "List a program's instructions",
    "cache": "Show or clear the cache of compiled code",
}

# What people try as commands, and what does it.
INSTEAD = {
    "trace": "run --trace",
    "check verify": "run --check",
    "jit": "run --jit",
    "stats": "run --stats",
    "exec execute start interpret": "run",
    "assemble build compile": "asm",
    "disasm disassemble dump list": "dis",
    "benchmark time": "bench",
    "step": "debug",
}

EXAMPLES = """\
jitvm run --jit prime.asm
jitvm bench prime.asm
jitvm run --help
"""


def command() -> int:
    """The `jitvm` process. Loading and compiling make many objects and few cycles, so collect seldom."""
    gc.set_threshold(100_000)
    try:
        code = main()
    finally:
        gc.freeze()  # or leaving would begin with a search of them all
    queue = sys.modules.get("jitvm.tiers.queue")
    # A linked library needs an orderly exit, for its buffered output and its exit handlers.
    if queue and queue.QUEUE.is_busy and "jitvm.host.linking" not in sys.modules:
        _leave_at_once(code)
    return code


def _leave_at_once(code: int) -> None:
    """An orderly exit would wait for LLVM to finish code that nobody will run."""
    if warm_start := sys.modules.get("jitvm.tiers.warm_start"):
        warm_start.save_all()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: console.notice(f"jitvm: {message}")
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:  # how argparse ends --help and bad usage
        return int(stop.code or status.DONE)
    except KeyboardInterrupt:
        console.say("jitvm: interrupted")
        return status.INTERRUPTED
    except BrokenPipeError:
        return status.PIPE_CLOSED
    except Error as error:
        return _report(error)
    except (OSError, MemoryError) as error:
        return _report(Error("out of memory" if isinstance(error, MemoryError) else str(error)))
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        hint = "Set PYTHONDEVMODE=1 for a traceback to report."
        return _report(Error(f"internal error: {type(error).__name__}: {error}\n{hint}"))


def _dispatch(argv: list[str]) -> int:
    if not argv or argv[0] not in COMMANDS:
        return _without_command(argv)
    name = argv[0]
    module = import_module(f"jitvm.cli.{name}")
    parser = Parser(f"jitvm {name}", f"{COMMANDS[name]}.", module.EXAMPLES)
    module.add_arguments(parser)
    return int(module.execute(parser.parse(argv[1:])))


def _without_command(argv: list[str]) -> int:
    listing = "".join(f"\n  {name:<9}{summary}" for name, summary in COMMANDS.items())
    about = f"A bytecode VM whose hot loops run as native code.\n\ncommands:{listing}"
    parser = Parser("jitvm", about, EXAMPLES, usage="jitvm COMMAND [options] FILE")
    parser.add_argument("--version", action="version", version=f"jitvm {__version__}")
    if not argv:
        console.say(parser.format_help().rstrip())
        return status.CANNOT_LOAD
    if argv[0] == "help":
        return _dispatch([*argv[1:2], "--help"] if argv[1:2] != ["help"] else ["--help"])
    parser.parse_known_args(argv[:1])
    from difflib import get_close_matches

    for words, meant in INSTEAD.items():
        if argv[0].lower() in words.split():
            parser.error(f"unknown command {argv[0]!r}; use: jitvm {meant} FILE")
    if "." not in argv[0] and (close := get_close_matches(argv[0].lower(), COMMANDS, 1, 0.65)):
        parser.error(f"unknown command {argv[0]!r}; did you mean {close[0]!r}?")
    parser.error(f"unknown command {argv[0]!r}; to run a program, use: jitvm run FILE")


def _report(error: Error) -> int:
    console.complain(str(error) if error.location else f"jitvm: {error}")
    if isinstance(error, Mismatch):
        if error.reproducer and error.reproducer not in error.message:
            console.notice(f"jitvm: {error.reproducer} reproduces this")
        return status.MISMATCH
    return status.CANNOT_LOAD if isinstance(error, LoadError) else status.TRAPPED
