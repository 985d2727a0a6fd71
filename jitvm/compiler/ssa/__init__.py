"""The compiler's IR: a small typed SSA graph, one step above LLVM's.

    types   machine types                       nodes    values, effects, guards and terminators
    graph   blocks and functions                cursor   appending nodes, and converting cells

It exists for what text cannot do: a phi's type is chosen after all its inputs are known, and a guard is
one node that a later pass can delete.
"""
