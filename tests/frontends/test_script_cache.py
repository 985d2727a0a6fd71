"""Compiled scripts in the cache."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import jitvm
from jitvm.api import open_vm
from jitvm.frontends import load_file
from jitvm.frontends.script import pipeline
from jitvm.storage import cache

MAIN = 'import "lib/part.cies"; class A { X = {"k": part.name}; } switch (1) { 1 => print A().X["k"]; }'


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """The names of the scripts that were compiled, in a folder with main.cies and an empty cache."""
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "own/lib").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "own")
    Path("main.cies").write_text(MAIN)
    Path("lib/part.cies").write_text('var name = "first";')
    names, compile_script = [], pipeline.compile_script
    monkeypatch.setattr(
        pipeline, "compile_script", lambda *given: names.append(given[1]) or compile_script(*given)
    )
    return names


def output(**options):
    return open_vm(load_file("main.cies", cache=True), jit=False, **options).run().output


def test_a_script_from_the_cache_is_the_same_program(compiles):
    first, second = (load_file("main.cies", cache=True) for _ in range(2))
    assert compiles == ["main.cies"]
    assert (second.fields(), second.digest, second.prelude) == (first.fields(), first.digest, first.prelude)
    copy = pickle.loads(pickle.dumps(second))
    assert (type(copy), jitvm.run(copy, jit=False).output) == (jitvm.Program, "first\n")


def test_any_change_to_what_it_reads_is_seen(compiles):
    assert output() == output() == "first\n"
    stamp = os.stat("lib/part.cies")
    Path("lib/part.cies").write_text('var name = "other";')
    os.utime("lib/part.cies", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert output() == "other\n"
    os.rename("lib", "../lib")
    with pytest.raises(jitvm.Trap, match="No such file"):
        output()
    os.symlink("../lib", "lib")
    with pytest.raises(jitvm.Trap, match="outside the script's own folder"):
        output()
    assert output(trusted=True) == "other\n"
    Path("main.cies").write_text(MAIN.replace("part.name", "2"))
    assert output(trusted=True) == "2\n"
    assert len(compiles) == 5


def test_an_embedded_script_has_entries_of_its_own_and_only_if_wanted(compiles):
    jitvm.Script.load("main.cies", jit=False, cache=False)
    jitvm.load("main.cies")
    assert cache.usage() == (0, 0)
    output()
    for _ in range(2):
        assert jitvm.Script.load("main.cies", jit=False).call("A") is not None
    assert len(compiles) == 4


def test_a_damaged_entry_is_compiled_again(compiles):
    output()
    for entry in cache.directory().iterdir():
        entry.write_bytes(entry.read_bytes()[:-1])
    assert (output(), len(compiles)) == ("first\n", 2)


def test_a_warm_start_imports_neither_parser_nor_builder(compiles):
    code = """import sys, jitvm.frontends as f
print(f.load_file("main.cies", cache=True).digest)
print("jitvm.builder" in sys.modules, "jitvm.frontends.script.scanner" in sys.modules)"""
    environment = {**os.environ, "PYTHONPATH": str(Path(jitvm.__file__).parents[1])}
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()
        for _ in range(2)
    )
    digest = jitvm.load("main.cies").digest  # made under another hash seed
    assert (cold, warm) == ([digest, "True", "True"], [digest, "False", "False"])
