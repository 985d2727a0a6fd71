"""What version 0.1 stored still opens, whole.

It wrote the files in tests/frozen/release from programs of examples/. They are never written again.
"""

import pickle
from pathlib import Path

import pytest

import jitvm
from jitvm.frontends import bytecode

STORED = sorted(
    path for path in (Path(__file__).parents[1] / "frozen/release").iterdir() if path.suffix != ".out"
)


def opened(path):
    return jitvm.load(path) if path.suffix == ".jvb" else pickle.loads(path.read_bytes())


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_it_runs_as_it_did(path):
    result = jitvm.run(opened(path), input="144\n", jit=False)
    seen = f"{result.output}-- {result.stats.dialect}, {result.stats.instructions} instructions\n"
    assert seen == path.with_suffix(".out").read_text("utf-8")


@pytest.mark.parametrize("name", ["calculator.jvb", "calculator.pickle", "trees.pickle"])
def test_it_runs_natively(name):
    (path,) = (path for path in STORED if path.name == name)
    result = jitvm.run(opened(path), threshold=500)
    assert path.with_suffix(".out").read_text("utf-8").startswith(f"{result.output}--")
    assert result.stats.compiled_instructions > 0


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_nothing_of_it_is_lost(path):
    """Written again, it is the same file; and a pickle is the same program as its bytecode file."""
    program, original = opened(path), path.with_suffix(".jvb")
    assert bytecode.write(pickle.loads(pickle.dumps(program))) == bytecode.write(program)
    assert not original.exists() or bytecode.write(program) == original.read_bytes()
