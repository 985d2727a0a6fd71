"""A script's runtime, written in Builder calls, so that it is sandboxed, compiled and checked with it.

A routine goes into a program only if something there calls it.

The collector runs only at a `safepoint`, and sees only tagged cells. A routine that reaches one
must hold its objects as cells until then, not as bare addresses.
"""
