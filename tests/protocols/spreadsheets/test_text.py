import codecs

import pytest

from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.text import decode

TEXT = "BMP4 (µg/mL),value\n1.5,20\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "cp850", "mac-roman"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
def test_every_encoding_and_line_ending_gives_the_same_text(encoding, ending):
    assert decode(TEXT.replace("\n", ending).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("words", "encoding"),
    [("Größe in °C", "cp1252"), ("Планшет один", "cp1251"), ("濃度 (μg/mL)", "cp932")],
)
def test_code_pages(words, encoding):
    assert decode(words.encode(encoding)) == words


def test_a_stray_windows_byte_in_utf8():
    assert decode(codecs.BOM_UTF8 + b"25 \xb0C") == "25 °C"
    assert decode("Größe ".encode() + b"\xb0C") == "Größe °C"


def test_binary_and_broken_files_are_refused():
    with pytest.raises(ExportError, match="binary"):
        decode(bytes(range(256)) * 4)
    with pytest.raises(ExportError, match="cut short"):
        decode(TEXT.encode("utf-16")[:-1])
