"""The threaded interpreter: the tier between the reference interpreter and the optimiser.

    layout    the slot that each instruction is decoded to, and the handlers that there are
    decode    from instructions to slots, as they are first reached
    handler   a handler's registers, and its side of `Lowerer`
    control   the handlers that jump, call and return
    generate  all the handlers, as one LLVM module
    linking   that module as machine code

Each handler is a native function that does its work and ends by jumping to the next one's. Most are made
from the optimiser's own lowerings. They are the same for every program, so they are compiled once.
"""
