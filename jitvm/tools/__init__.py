"""Seeing what the machine does, in the terms of the user's own source. `jitvm.cli` draws the results.

outline.py     a program's functions, blocks, loops and lines
variables.py   a stopped machine's frames, variables and stack
stepper.py     interpreting up to a count or a place
trace.py       a run, a step at a time
history.py     going back: checkpoints, and the replay of input and host calls
debugger.py    breakpoints, watches and the ways to move
conditions.py  a breakpoint's condition
probes.py      a copy of a program that counts as it runs, on either tier
peaks.py       the highest stack and the deepest call
recording.py   what the tiers did, and when
profile.py     counts by line, loop and function
listings.py    IR and machine code, cleaned and tied to instructions
explain.py     the compiled regions, and `jitvm.explain`
dot.py         the control-flow graph for Graphviz
page.py        the profile as one HTML file, made from the files in assets/

Nothing here is imported by a plain run, so it costs that nothing.
"""
