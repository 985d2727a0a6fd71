"""`python -m jitvm.reproducer FILE` shows a saved mismatch again. Trust the file as you would code."""

from __future__ import annotations

import gzip
import json
import sys
from typing import Any

from interp.errors import Error, Mismatch
from interp.profile import Counts
from interp.state import FOREVER, Limits
from jitvm.compiler.abi import Recipe
from jitvm.compiler.plan.region import Plan
from jitvm.frontends import bytecode
from jitvm.host.foreign import LIBM, resolve_imports
from jitvm.tiers.machine import Machine
from jitvm.tiers.options import Options
from jitvm.tiers.reproducer import SavedState
from jitvm.version import __version__


def replay(path: str) -> None:
    """Raises Mismatch if the tiers still disagree."""
    with gzip.open(path) as file:
        contents: dict[str, Any] = json.load(file)
    if contents["version"] != __version__:
        raise ValueError(f"it was written by jitvm {contents['version']}")
    program = bytecode.read(bytes.fromhex(contents["program"]), path)
    never_called = {wanted.name: print for wanted in program.imports if wanted.name not in LIBM}
    options = Options(check=True, threshold=FOREVER, cache=False)
    machine = Machine(
        program, resolve_imports(program, never_called), Limits(*contents["limits"]), options, len
    )
    cells, stack, frames, memories, bindings = contents["state"]
    unhex, tiering = bytes.fromhex, machine.tiering
    SavedState(unhex(cells), unhex(stack), unhex(frames), list(map(unhex, memories)), bindings).restore(
        machine.state
    )
    if not tiering.start(contents["threaded"]) or not tiering.native or not tiering.checker:
        raise ValueError("native code is not available here")
    engine = tiering.native.engine
    for recipe, rows in contents["regions"]:
        counts = {
            pc: Counts(taken, fallen, {int(key): n for key, n in seen.items()})
            for pc, (taken, fallen, seen) in rows
        }
        plan = Plan(program, engine.survey, Recipe(*recipe), counts.__getitem__)
        engine.generate(*engine.translate(plan, 0, "replayed"), cached=False)
    tiering.checker.check_slice(tiering.native, FOREVER, contents["length"], reproducible=False)


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print("usage: python -m jitvm.reproducer FILE", file=sys.stderr)
        return 2
    try:
        replay(arguments[0])
    except Mismatch as mismatch:
        print(mismatch, file=sys.stderr)
        return 3
    except (OSError, EOFError, ValueError, KeyError, TypeError, Error) as error:
        print(f"{arguments[0]}: cannot replay: {error}", file=sys.stderr)
        return 2
    print("The tiers agree.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
