"""Files as people really save them."""

import pytest

import jitvm
from jitvm.frontends import text

# Each prints -5, and then traps on its last line.
PROGRAMS = {
    "vm3": "# café\nSET -5\nPRINT\n\nDROP\n",
    "vm4": "// café\nPUSH, -5,\nPRINT,\nCRET, POP,\nPOP\n",
    "regvm": "# café\nMOV A -5\nPRINT A\n\nJMP -1\n",
    "lab4": "; café\nPUSH -5\nPRINT\n\nDUP\n",
    "hybrid": "# café\npush -5\nprint\n.end\nadd\n",
    "lovem": "# café\npush_u8 0\npush_u8 5\nsub\nout\npop\n",
    "jitvm": "; café\n.func main\npush -5\nprint\ndrop\n.end\n",
}


def numbered(source):
    return "".join(f"{n:>3}\t{line}" for n, line in enumerate(source.splitlines(keepends=True), 1))


SAVED_AS = {
    **{
        encoding: lambda source, encoding=encoding: source.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "marked big-endian": lambda source: ("\ufeff" + source).encode("utf-16-be"),
    "CRLF": lambda source: source.replace("\n", "\r\n"),
    "CR": lambda source: source.replace("\n", "\r"),
    "tabs": lambda source: source.replace(" ", "\t"),
    "form feeds": lambda source: source.replace("\n", "\f\n"),
    "no-break spaces": lambda source: source.replace(" ", "\xa0").encode("cp1252"),
    "typographic minus": lambda source: source.replace("-", "\u2212"),
    "line numbers": numbered,
    "no last line end": str.rstrip,
}


def outcome(source):
    program = jitvm.assemble(source)
    with pytest.raises(jitvm.Trap) as caught:
        jitvm.run(program, jit=False)
    return program.dialect, caught.value.result.output, caught.value.location.line


@pytest.mark.parametrize("dialect", PROGRAMS)
@pytest.mark.parametrize("habit", SAVED_AS)
def test_a_habit_of_saving_changes_nothing(dialect, habit):
    clean = outcome(PROGRAMS[dialect])
    assert clean[0] == dialect
    assert "-5" in clean[1]
    assert outcome(SAVED_AS[habit](PROGRAMS[dialect])) == clean


@pytest.mark.parametrize("dialect", PROGRAMS)
@pytest.mark.parametrize("fenced", ["\n```asm\n{}```\n\n", "\n~~~~\n{}~~~~", "\n```\n{}"])
def test_a_code_fence_is_ignored_but_its_lines_count(dialect, fenced):
    _, output, line = outcome(PROGRAMS[dialect])
    assert outcome(fenced.format(PROGRAMS[dialect])) == (dialect, output, line + 2)


def test_comments_of_every_style_keep_the_line_count():
    assert outcome("/* a ; b\n*/ SET 1 # c /*\nPRINT // d\n/* e */ DROP ; f") == ("vm3", "1\n", 4)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("My first program\nSETZ\nHALT", "if this is a title"),
        ("Here it is:\n```\nSETZ\n```", "if this is a title"),
        ("SETZ\n```\nHALT", "code fence"),
        ("MOV A 1\n2 PRINT A", "only if every line has one"),
        ("SETZ\nPRIMT", "did you mean 'PRINT'"),
    ],
)
def test_what_cannot_be_guessed_is_explained(source, cause):
    with pytest.raises(jitvm.LoadError, match=cause):
        jitvm.assemble(source)


@pytest.mark.parametrize("code", [b"\x01\x10\x27\0\0\x50", b"\0\x20\0\x09", b"\x20\0\x20\0"])
def test_bytecode_is_not_taken_for_utf16(code):
    assert text.first_control(text.decode(code)) is not None


def test_numbers_alone_are_not_line_numbers():
    assert text.without_line_numbers("27 1\n23\n") == "27 1\n23\n"
    assert text.without_line_numbers("1 SET\n\n20 1") == "  SET\n\n   1"
