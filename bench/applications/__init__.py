"""Five scripts with many functions and a flat profile, each with a Lua twin. All are model-written."""
