"""WASI preview 1: the system calls of a WebAssembly program, as host functions.

grants       `Wasi`: what the host lets a program have
linking      finding the function behind each import
process      one running program: its descriptors, its limits, and how it waits
memory       reading and writing the program's memory
descriptors  what a descriptor can be: a standard stream, a file or a folder
confinement  following a path without ever leaving a granted folder
calls/       the calls themselves
repeatable   the same clocks and random bytes for runs that are to be compared
abi          the specification's numbers and layouts
"""
