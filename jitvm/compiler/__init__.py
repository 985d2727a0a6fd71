"""The JIT compiler: from a hot place in the profile to native code. The stages, in order:

    region      choose the blocks and callees that really ran                 cold code costs nothing
    stack       find the depth of the stack at each block                     so that cells can be values
    variables   choose the globals to keep in values
    translate   `walk` the blocks, turning `instructions` into an `ssa` graph through the `emitter`
      state       the machine's state as values, and snapshots of it          what an exit writes back
      operations  arithmetic, with a guard before anything that would trap
      memory      loads and stores, with their bounds checks
      outside     output, input and host calls
      calls       native calls and returns, and those that `inlining` picks
      dispatch    a copy of an interpreter's switch for each of its cases
    phis        drop needless phis, and give the rest a machine type          floats stay floats
    bounds      merge the checks of neighbouring addresses
    loops       run the turns that are sure to pass every guard without them  so that loops vectorise
      lines       values that move by a fixed step, and how long a test on one holds
      vectors     which loops may vectorise; division through floats, and aligned stores
      scan        looking ahead in a search, a vector at a time
    printer     write the live part of the graph as LLVM IR
    llvm        optimise, make an object (or find it in the `cache`), and link it

`engine` keeps a program's regions. `native` connects one VM to the compiled code, by
way of `runtime.ll` and the registers of `abi`. Importing this package does not import llvmlite.
"""
