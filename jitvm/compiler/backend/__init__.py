"""From SSA to linked code: IR text, LLVM and the runtime."""
