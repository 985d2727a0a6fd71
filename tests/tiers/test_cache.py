"""The disk cache may save a compile, and must never cost more than one."""

import os

import pytest

import jitvm
from jitvm.compiler.backend import llvm
from jitvm.compiler.backend.runtime import runtime
from jitvm.storage import cache
from jitvm.vm import machine_of

LOOP = (
    ".func main\n.local i\ntop:\nlocal.get i\npush {}\nadd\nlocal.tee i\npush 9000\nlt\njnz top\nlocal.get i"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    runtime(cached=False, hurried=False)  # so that the only entries are regions
    monkeypatch.setenv("JITVM_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def came_from_cache(step=1, **options):
    vm = jitvm.VM(jitvm.assemble(LOOP.format(step)), **options)
    result = vm.run()
    assert result.stack == [9000]
    assert result.stats.native_instructions > 0
    (region,) = machine_of(vm).tiering.policy.engine.regions
    return region.from_cache


def test_the_same_code_is_found_again_and_other_code_is_not(folder):
    assert [came_from_cache(), came_from_cache(), came_from_cache(2)] == [False, True, False]
    assert cache.usage()[0] == 2
    assert [path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())] == [0, 0, 0]


def test_it_can_be_switched_off(folder):
    assert not came_from_cache(cache=False)
    assert not folder.exists()
    came_from_cache()
    assert not came_from_cache(cache=False)


def test_another_processor_or_version_has_other_entries(monkeypatch):
    came_from_cache()
    monkeypatch.setattr(llvm, "identity", lambda: "another")
    assert not came_from_cache()
    monkeypatch.setattr(cache, "__version__", "another")
    assert not came_from_cache()


@pytest.mark.parametrize(
    "damage", [lambda d: b"", lambda d: d[:-1], lambda d: d[:200] + bytes([d[200] ^ 1]) + d[201:]]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    came_from_cache()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [came_from_cache(), came_from_cache()] == [False, True]


def test_an_entry_under_another_key_is_not_run(folder):
    came_from_cache(1)
    (first,) = folder.iterdir()
    came_from_cache(2)
    (second,) = set(folder.iterdir()) - {first}
    first.replace(second)
    assert not came_from_cache(2)


def test_a_folder_that_others_can_write_is_not_trusted(folder):
    came_from_cache()
    folder.chmod(0o777)
    assert not came_from_cache()


def test_an_unwritable_cache_is_ignored(folder):
    folder.write_text("a file is in the way")
    assert [came_from_cache(), came_from_cache()] == [False, False]


def test_the_least_recently_used_entries_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 5000)
    keys = [cache.key(str(n)) for n in range(20)]
    for age, key in enumerate(keys):
        cache.store(key, bytes(1000))
        os.utime(folder / f"{key}.o", (age, age))
    assert [key for key in keys if cache.fetch(key)] == keys[-4:]
    (folder / "notes.o").write_text("mine")
    assert cache.clear() == 4
    assert [path.name for path in folder.iterdir()] == ["notes.o"]
