"""What llvmlite forgets is freed once, and nothing else is."""

import sys
from concurrent.futures import ThreadPoolExecutor

import llvmlite
import llvmlite.binding
import pytest

from jitvm.compiler.backend import leaks, llvm

IR = "define i64 @f(i64 %x) {\n %y = add i64 %x, 1\n ret i64 %y\n}"
RELEASE = sys.platform, llvmlite.__version__, llvmlite.binding.llvm_version_info[0]
listed = pytest.mark.skipif(RELEASE not in leaks.CALLBACKS, reason="this llvmlite is left alone")


@pytest.fixture
def freed(monkeypatch):
    """Each block that is freed, whether as an offer or for good."""
    blocks, (calloc, free) = [], leaks._allocator()
    monkeypatch.setattr(
        leaks, "_allocator", lambda: (calloc, lambda block: (blocks.append(block), free(block)))
    )
    return blocks


def compiles(_=None):
    return bool(llvm.object_code(IR, llvm.Effort.FULL))


@listed
def test_a_pass_builders_callbacks_are_freed_on_any_thread(freed):
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(compiles, range(30)))
    assert 30 < len(freed) <= 60


@listed
def test_a_block_that_went_to_someone_else_is_not_freed(freed, monkeypatch):
    theirs = leaks._allocator()[0](1, leaks.CALLBACKS[RELEASE][0])
    monkeypatch.setattr(leaks, "_offer", lambda size: theirs)
    assert compiles() and not freed
    leaks._allocator()[1](theirs)


def test_another_release_is_left_alone(freed, monkeypatch):
    monkeypatch.setattr(llvmlite, "__version__", "0.48.0")
    assert compiles() and not freed
