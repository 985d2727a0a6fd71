"""The machine that jitvm runs, defined by its reference interpreter. Not a public API.

    instructions  the table of instructions        program      what a front end produces
    numeric       what each operation computes     verifier     what a program must satisfy
    flow          basic blocks and live locals     state        everything a run can change
    parts         what a program is made of        lazy         code that is made on demand
    streams       input and output                 host         calls out of the machine
    interpreter   the definition                   profile      what the interpreter counts
    cases         its less frequent instructions   decoding     what it looks up ahead
    underflow     why the stack ran out
    errors        how a load or a run ends badly   backtrace    where it ended
    system        what operating systems differ in process      signals, forks and the float mode

Nothing here imports more than the standard library, or knows the name of a source language.
"""
