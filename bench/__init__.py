"""Benchmarks. Run them with `pytest bench`; README.md here has the options."""
