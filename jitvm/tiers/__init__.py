"""Who runs next. Read `tiering` first: it is the one owner of that question.

machine     one program's state, limits and reference interpreter      runner      calls from the host
tiering     run, turn hot, compile, enter, leave, recompile            loans       array arguments
policy      which place to compile next, and on what assumptions       observer    what tools may hear
compiling   one place's way through the compiler                       shared      what machines share
queue       the thread on which LLVM works                             warm_start  code from earlier runs
engine      a program's native code, shared by its machines            region      one piece of that
native      one machine's way into native code                         options     what the host chose
checker     comparing the tiers                                        reproducer  a saved mismatch
"""
