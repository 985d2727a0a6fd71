"""`break PLACE if CONDITION`, and `help COMMAND`."""

import pytest

from jitvm.cli.debug_commands import COMMANDS, DETAILS
from tests.command_line import jitvm, saved

COUNTING = """\
.global my.limit = 9
.func main
    .local i
again:
    local.get i
    push 1
    add
    local.tee i
    global.get my.limit
    lt
    jnz again
"""


def debug(folder, commands, text=COUNTING, name="a.asm"):
    return jitvm("debug", saved(folder, text, name), stdin=commands.replace(";", "\n")).stdout


@pytest.mark.parametrize(
    ("place", "condition", "first"),
    [
        ("again", "i == 5", 5),
        ("again", "i > 2 and not i % 4", 4),
        ("again", "i*2 >= my.limit || i == 0x7", 5),
        ("again", "-i % 4 == -3", 3),
        ("8", "top == 7", 6),
    ],
)
def test_it_stops_only_where_the_condition_holds(tmp_path, place, condition, first):
    seen = debug(tmp_path, f"break {place} if {condition};continue;print i;break")
    assert f"\ni = {first}\n" in seen and seen.endswith(f" if {condition}\n")


def test_a_script_has_its_own_values(tmp_path):
    text = "func f(word, n) {\n  print word; print n;\n}\n"
    text += 'f("a", 1);\nf("b", null);\nf("b", 2.5);\n'
    seen = debug(tmp_path, 'break 2 if word == "b" and n != null;continue;print n', text, "a.cies")
    assert "n = 2.5" in seen


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("break again if j == 1", "no variable 'j' at that place; there are: i, my.limit, top"),
        ("break again if i = 1", "cannot read the condition"),
        ("break again if", "cannot read the condition"),
        ("break again if i(1)", "cannot read the condition"),
        ("break if i == 1", "name a place"),
        ("break again if 1 % (i - 1);continue", "has no value: it divides by zero"),
        ("break again if top;continue", "has no value: the stack is empty"),
        ("help brake", "did you mean break?"),
        ("help b", "break 12 if n == 97"),
    ],
)
def test_what_it_says(tmp_path, command, said):
    assert said in debug(tmp_path, command)


def test_every_command_has_help(tmp_path):
    assert set(DETAILS) == {command.names.split()[0] for command in COMMANDS}
    assert "backtrace" not in debug(tmp_path, "help watch")
