"""`python -m jitvm` is the `jitvm` command."""

import sys

from jitvm.cli import main

if __name__ == "__main__":
    sys.exit(main())
