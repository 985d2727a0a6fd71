"""`python -m jitvm` is the `jitvm` command."""

import sys

from jitvm.cli import command

if __name__ == "__main__":
    sys.exit(command())
