"""Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE."""

DONE = 0
TRAPPED = 1
CANNOT_LOAD = 2  # or bad usage
MISMATCH = 3
INTERRUPTED = 130
PIPE_CLOSED = 141
