"""Programs from outside the project, which are used when they lie beside the checkout."""

from __future__ import annotations

from pathlib import Path

import pytest

PRIME = Path(__file__).parents[2] / "shared" / "cases" / "vm3" / "prime.asm"


def book_prime() -> Path:
    """The prime program of vm3's book. Skips the benchmark if it is absent."""
    if not PRIME.exists():
        pytest.skip("the book's prime.asm is not in ../shared")
    return PRIME
