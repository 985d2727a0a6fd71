"""Passes from SSA to SSA, one a file. `pipeline.py` runs them, and `lines` and `vectors` serve the loop passes."""
