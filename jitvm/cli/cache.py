"""`jitvm cache`."""

from __future__ import annotations

from argparse import Namespace

from interp.errors import printable
from jitvm.cli import console, status
from jitvm.cli.options import Parser

EXAMPLES = """\
jitvm cache info
JITVM_CACHE_DIR=/tmp/jitvm jitvm cache clear
"""


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "action",
        nargs="?",
        choices=("info", "clear"),
        default="info",
        help="show where it is and how full (the default), or empty it",
    )


def execute(options: Namespace) -> int:
    from jitvm.storage import cache

    if (folder := cache.directory()) is None:
        console.write("there is no cache, since this user has no home; JITVM_CACHE_DIR can name a folder\n")
        return status.DONE
    place = printable(str(folder))
    if options.action == "clear":
        removed = cache.clear()
        console.write(f"removed {removed:,} {'file' if removed == 1 else 'files'} from {place}\n")
    else:
        files, size = cache.usage()
        used = f"{size / (1 << 20):,.1f} MiB of at most {cache.MAX_BYTES / (1 << 20):,.0f} MiB"
        console.write(f"directory  {place}\nfiles      {files:,}\nsize       {used}\n")
    return status.DONE
