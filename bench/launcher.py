"""`python -I -S launcher.py REPORT CORES COMMAND...` writes the command's seconds and peak KiB to REPORT.

A child's peak memory starts at its parent's, so the parent must be as small as this.
"""

import os
import sys
import time

report, cores, *command = sys.argv[1:]
if cores == "one":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
seconds = time.perf_counter() - started
with open(report, "w") as file:
    print(seconds, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
