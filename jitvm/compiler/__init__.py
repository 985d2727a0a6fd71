"""The JIT compiler: from a program and its profile to linked code. It decides nothing about when.

The stages of compiling a region, in order; `pipeline.py` runs them:

    plan/        region        choose the blocks and callees that really ran        cold code costs nothing
                 stack         find the depth of the stack at each block            so cells can be values
                 variables     choose the globals to keep in values
    translate/   unit, walk    walk the blocks with SSA values in place of numbers
                 calls         native calls, and those that `inlining` picks
                 lowerings/    what each instruction becomes, with a guard before anything that would trap
    passes/      trivial_phis  drop the phis that have one value
                 float_loads   load as a float what is used as one
                 phi_types     give the rest a machine type                         floats stay floats
                 bounds        merge the checks of neighbouring addresses
                 counted_loops run the turns that are sure to pass without guards   so that loops vectorise
                 scan          look ahead in a search, a vector at a time
                 cheap_checks  give the remaining checks their cheapest form
                 side_exits    turn guards into branches that deoptimise
    backend/     printer       write the live part of the graph as LLVM IR
                 llvm          optimise, make an object, and link it

`ssa/` is the IR. `threaded/` makes the threaded interpreter from the same lowerings. `abi.py` is what all of
that, `backend/runtime.ll` and Python agree on. `backend/entry.ll` is the way in for a short call from Python,
and `gate.py` keeps other threads out meanwhile. Importing this package does not import llvmlite.
"""
