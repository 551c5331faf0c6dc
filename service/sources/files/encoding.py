"""Which encoding a text file has."""

import codecs
from collections.abc import Collection

from service.sources.files.names import folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "cp866", "mac-roman", "iso8859-2"),
)

# A file that begins as plain ASCII may turn out, far down, to have been Windows text all along.
STRAY_BYTES = "softgauge-cp1252"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows_text)


def encoding_of(start: bytes, names: Collection[str], setting: str | None) -> str:
    """From a file's first bytes. Digits are the same in every code page, so the `names` sought decide."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if setting:
        return setting
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        telling = [folded(name) for name in names if not name.isascii()]
        return max(_CODE_PAGES, key=lambda page: _count(telling, start, page))
    return "utf-8"


def _count(names: Collection[str], start: bytes, page: str) -> int:
    text = folded(start.decode(page, "replace")) if names else ""
    return sum(name in text for name in names)
