"""`python -m jitvm.reproducer FILE` shows a saved mismatch again."""

import sys

from jitvm.tiers.reproducer import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
