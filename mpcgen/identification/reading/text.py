"""Turns a file's bytes into text."""

import codecs
import unicodedata
from collections.abc import Sequence

import charset_normalizer

from ..errors import RecordingError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 437, 850, 852, 866, 932, 949)),
    *("iso8859-2", "iso8859-15", "koi8-r", "mac-roman", "gb18030", "big5", "euc-jp"),
)


def decode(data: bytes, encoding: str | None, names: Sequence[str]) -> str:
    """`names` are the columns asked for. A code page changes only text, so the right one spells them."""
    encoding = encoding or _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise RecordingError(
            f"encoding is {encoding!r}, which is unknown; give one such as cp1252."
        ) from None
    except UnicodeDecodeError as error:
        if encoding:
            row = data[: error.start].count(b"\n") + 1
            raise RecordingError(
                f"row {row} is not valid {encoding}; give the right encoding, or save the file as UTF-8."
            ) from None
        text = data.decode(_code_page(data, names), errors="replace")
    # Loggers that lose power leave NULs at the end, and old ones write an end-of-file mark.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if text.count("\0") > len(text) / 1000 + 4:
        raise RecordingError("it is a binary file; export the recording as CSV or .xlsx.")
    return text.replace("\0", "\ufffd")


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, names: Sequence[str]) -> str:
    sample = b"\n".join(line for line in data[:200_000].splitlines() if not line.isascii())
    wanted = [unicodedata.normalize("NFC", name).casefold() for name in names if not name.isascii()]
    for page in ("utf-8", *_CODE_PAGES) if wanted else ():
        text = sample.decode(page, errors="replace").casefold()
        if all(name in text for name in wanted):
            return page
    # A few accents and unit signs are too little for statistics, and nearly always Western.
    words = sample.decode("ascii", errors="replace")
    if "\ufffd" * 3 not in words:
        return "cp1252"
    guess = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"
