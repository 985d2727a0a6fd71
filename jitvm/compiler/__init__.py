"""The JIT compiler: from a hot place in the profile to native code. The stages, in order:

    region      choose the blocks and callees that really ran                 cold code costs nothing
    stack       find the depth of the stack at each block                     so that cells can be values
    translate   walk the blocks, turning the stack machine into an SSA graph
      state       the machine's state as values, and snapshots of it          what an exit writes back
      operations  arithmetic, with a guard before anything that would trap
      effects     memory, output, input and host calls
      calls       native calls, inlining and returns
    phis        drop needless phis, and give the rest a machine type          floats stay floats
    loops       run the turns that are sure to pass every guard without them  so that loops vectorise
    printer     write the live part of the graph as LLVM IR
    llvm        optimise, make an object (or find it in the `cache`), and link it

`engine` decides when to compile and recompile. `native` connects one VM to the compiled code, by
way of `runtime.ll` and the registers of `abi`. Importing this package does not import llvmlite.
"""
