"""Finding a file's dialect and form, and refusing what is not a program."""

import subprocess
import sys

import pytest

import jitvm
from jitvm import frontends


def detected(source, name="program.txt"):
    notices = []
    source = source.replace("|", "\n") if isinstance(source, str) else source
    return frontends.load_data(source, name, notify=notices.append).dialect, notices


@pytest.mark.parametrize(
    ("source", "name", "dialect"),
    [
        ("HALT", "a.A", "vm3"),
        ("add", "a.LVA", "lovem"),
        (".func main|halt|.end", "a.lva", "jitvm"),
        (b"\x02\x03", "a", "lab4"),
        (b"\x03\x06", "a", "hybrid"),
        (b"\x02\x07\x09", "a", "lovem"),
        (b"\x01\x77\x77", "a.bin", "lab4"),
        (b"\x51\x50\xff", "a.BIN", "lab4"),
        ("[op::POP]", "a", "lovem"),
        ("code = [ # push|0, 0, 0, 0, 1,|6]", "a", "hybrid"),
        ("27, -1 23|8", "a.bin", "vm3"),
        ("L: SETZ|HALT", "a", "vm3"),
        ("CRET,|HALT,", "a", "vm4"),
        ("MOV A 1", "a", "regvm"),
        ("PUSH 1|DUP|PRINT", "a", "lab4"),
        (".top|PUSH 1", "a", "hybrid"),
        ("local x|add", "a", "lovem"),
    ],
)
def test_clear_cases_pass_in_silence(source, name, dialect):
    assert detected(source, name) == (dialect, [])


@pytest.mark.parametrize(
    ("source", "dialect"),
    [
        ("ADD a, 1 ; one|PRINT A", "regvm"),
        ("PUSH, 1|PRINT ; it", "vm4"),
        ("PUSH 1 // one", "vm4"),
        ("/* one */ PUSH 1", "vm4"),
        ("CALL 0 0", "vm4"),
        ("push 1 ; one, two // three", "lab4"),
        ("PUSH 1 # one; two", "hybrid"),
        ("push 1|PRINT", "hybrid"),
        ("PUSH 1|print", "lab4"),
        ("ADD|PRINT|HALT", "vm3"),
        ("DUP|ADD # no sign of a tied dialect", "vm3"),
    ],
)
def test_a_tie_is_settled_by_signs_and_reported(source, dialect):
    found, (notice,) = detected(source)
    assert found == dialect
    assert f"as {dialect}" in notice
    assert "--dialect" in notice


@pytest.mark.parametrize(("named", "dialect"), [("vm1", "vm3"), ("VM2", "vm3"), ("hybrid", "hybrid")])
def test_a_named_dialect_wins(named, dialect):
    assert jitvm.assemble("HALT", named, name="a.lva").dialect == dialect


@pytest.mark.parametrize(
    ("source", "dialect", "cause"),
    [
        ("", None, "unknown dialect: the file holds no program"),
        ("; nothing\n\n", "vm3", "no program"),
        ("[]", None, "no program"),
        ("Dear reader,\nhello", None, "unknown dialect"),
        ("[200]", None, "unknown dialect"),
        ("SETZ\nHALT\x1a", None, "line 2 holds the control character 0x1a"),
        (b"\x01\x02", "vm4", "no such form"),
        ("HALT", "z80", "unknown dialect 'z80'; choose from"),
        ("section .text\n_start:\n  mov eax, 1\n  int 0x80", None, "x86"),
        (".globl main\nmain:\n  pushq %rbp\n  ret", None, "x86"),
    ],
)
def test_what_is_no_program_gets_one_line(source, dialect, cause):
    notices = []
    with pytest.raises(jitvm.LoadError, match=cause) as caught:
        frontends.load_data(source, "a.asm", dialect, notices.append)
    assert "\n" not in str(caught.value)
    assert not notices


def test_unreadable_files(tmp_path, monkeypatch):
    with pytest.raises(jitvm.LoadError, match="it is a folder"):
        jitvm.load(tmp_path)
    with pytest.raises(jitvm.LoadError, match="no such file"):
        jitvm.load(tmp_path / "missing.asm")
    monkeypatch.setattr(frontends, "MAX_FILE_BYTES", 10)
    (tmp_path / "large.asm").write_text("HALT\n" * 3)
    with pytest.raises(jitvm.LoadError, match="too large"):
        jitvm.load(tmp_path / "large.asm")


def test_a_classic_program_imports_no_other_front_end():
    probe = "import jitvm, sys; jitvm.assemble('SETZ HALT'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
    assert "jitvm.frontends.classic.vm3" in modules
    for other in ("assembly", "script", "bytecode"):
        assert f"jitvm.frontends.{other}" not in modules
