"""A file prints what its UTF-8 twin does, or is refused. It never prints garbage."""

import pytest

import jitvm

# For each language, a program that writes a text and has a comment.
FORMS = {
    "script": b'# %(comment)s\r\nprint "%(text)s";\r\n',
    "jitvm": b'.func main ; %(comment)s\r\nwrite.text "%(text)s\\n"\r\n',
}
each_language = pytest.mark.parametrize("dialect", FORMS)


def printed(dialect, text, comment=b""):
    program = jitvm.assemble(FORMS[dialect] % {b"text": text, b"comment": comment}, dialect)
    program.sources[0].text.encode()  # or it could not be saved
    return jitvm.run(program, jit=False).output.removesuffix("\n")


@each_language
@pytest.mark.parametrize(
    "text",
    [
        *("café", "à", "Größe: 5 m²", "äöüÄÖÜß", "„Spaß“", "«\xa0été\xa0»", "¿Qué año?", "informação"),
        *("12 €", "£5 ± 2", "20°C", "it\u2019s \u2014 done…", "Ærø, Þórður", "naïve ©®™"),
    ],
)
def test_windows_1252(dialect, text):
    assert printed(dialect, text.encode("cp1252")) == text


@each_language
@pytest.mark.parametrize(
    "data",
    [
        *(text.encode("gbk") for text in ("你好", "中", "是", "结果是", "总和: ", "完成。")),
        "你好".encode("big5"),
        "こんにちは".encode("shift_jis"),
        "テスト".encode("shift_jis"),
        "안녕".encode("euc_kr"),
        "Привет, мир".encode("cp1251"),
        "café".encode("cp850"),
        "café".encode("mac_roman"),
        "café ".encode() + b"\xe9",
        "→ caf".encode() + b"\xe9 \xe0 \xe8",
        b"a\x81b",
    ],
)
def test_another_encoding_or_a_stray_byte_is_reported(dialect, data):
    with pytest.raises(jitvm.LoadError, match=r":2:\d+: .*unknown encoding: byte 0x.. .* save it as UTF-8"):
        printed(dialect, data)


@each_language
@pytest.mark.parametrize("comment", [b"caf\xe9", b"\x81", "计算总和".encode("gbk")])
@pytest.mark.parametrize("text", ["plain", "café → \ufffd"])
def test_a_comment_may_hold_any_bytes(dialect, comment, text):
    assert printed(dialect, text.encode(), comment) == text
