"""What a program is given: imports, buffers, C functions, the script library and WASI."""
