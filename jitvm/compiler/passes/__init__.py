"""Passes from SSA to SSA, one a file. `lines` and `vectors` serve the loop passes."""
