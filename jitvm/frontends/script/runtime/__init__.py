"""A script's runtime, written in Builder calls, so that it is sandboxed, compiled and checked with it.

Nothing here depends on the script. The routines that prelude.py lists lead every script's Program, at
the same places, so they are built once and their native code can be shared. Any other goes into a
program only if something there calls it.

The collector runs only at a `safepoint` or in `allocate`, and sees only tagged cells. A routine that
reaches either must still need its objects as cells afterwards, not only as bare addresses.
"""
