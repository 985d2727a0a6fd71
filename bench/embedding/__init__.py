"""What it costs to embed jitvm, beside numba, lupa and wasmtime-py."""
