"""From bytes to text, in whatever encoding an editor, spreadsheet or instrument saved them."""

import codecs
import re

from occamlab_protocols.spreadsheets.errors import ExportError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ZERO_BYTES = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# The micro sign of a unit gives a code page away; on Windows and the Mac it is 0xB5.
_MICRO_SIGNS = {
    b"\xe6": "cp850",
    b"\x83\xca": "cp932",
    b"\xa6\xcc": "gb18030",
    b"\xa5\xec": "cp949",
}
_SAMPLE_BYTES = 100_000
_STRAY = re.compile("[\udc80-\udcff]")
_NOT_LATIN = ("cp1251", "cp1253", "cp932", "gb18030", "cp950", "cp949")


def decode(data: bytes) -> str:
    """Return a file's text, without byte-order marks and with every line ended by ``\\n``."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        # Some instruments write a UTF-8 mark and then a Windows degree sign.
        if encoding not in (None, "utf-8"):
            raise ExportError(
                f"the file starts as {error.encoding.upper()} text but is damaged or cut short "
                f"at byte {error.start:,}; save or copy it again"
            ) from None
        text = _legacy_text(data.removeprefix(codecs.BOM_UTF8))
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    sample = text[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) // 500:
        raise ExportError("the file holds binary data, not text; save or export it as text")
    return re.sub("\r\r?\n|\r", "\n", text)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, which shows in where ASCII characters leave zero bytes."""
    lanes = [data[start:4096:4] for start in range(4)]
    shape = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    return _ZERO_BYTES.get(shape)


def _legacy_text(data: bytes) -> str:
    sample = data[:_SAMPLE_BYTES]
    mostly = sample.decode("utf-8", errors="surrogateescape")
    if len(_STRAY.findall(mostly)) < len(re.findall("[\x80-\xff]", mostly)):
        # UTF-8 into which a few Windows characters were pasted.
        text = data.decode("utf-8", errors="surrogateescape")
        return text.translate({0xDC00 + byte: byte for byte in range(0x80, 0x100)})
    return data.decode(_code_page(sample), errors="replace")


def _code_page(data: bytes) -> str:
    """Code pages agree on ASCII, so a wrong choice can garble a name but never a number."""
    for sign, encoding in _MICRO_SIGNS.items():
        if re.search(rb"[\s\d(\[]" + sign + rb"(g/|mol|M\b|[lL]\b)", data):
            return encoding
    # Western words have accented letters here and there; other scripts have runs of them.
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){2}", data):
        if not re.search(rb"[\x80-\xa7\xa9-\xaf\xb1-\xb4\xb6\xb7\xba-\xbf]", data):
            return "cp1251"  # Its letters keep to the top quarter of the bytes.
        from charset_normalizer import from_bytes

        if match := from_bytes(data, cp_isolation=list(_NOT_LATIN)).best():
            return match.encoding
    if b"\r" in data and b"\n" not in data and re.search(rb"[\x80-\x9f]", data):
        return "mac-roman"
    return "cp1252"
