"""People who write languages often own an `interp.py`. If it hides jitvm's package, say so plainly."""

import os
import sys
from importlib.machinery import PathFinder


def _refuse_a_foreign_interp() -> None:
    # Look without importing: that would run the user's file.
    if "interp" in sys.modules:
        found = getattr(sys.modules["interp"], "__file__", None)
    else:
        found = getattr(PathFinder.find_spec("interp"), "origin", None)
    ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), "interp", "__init__.py")
    if found is None or found == ours or os.path.realpath(found) == os.path.realpath(ours):
        return
    problem = f"{found} hides the package `interp` that jitvm needs. Rename it, or run from another folder."
    if sys.argv[:1] == ["-m"] or os.path.basename(sys.argv[0] if sys.argv else "") == "jitvm":
        print(f"jitvm: {problem}", file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(problem)


_refuse_a_foreign_interp()
