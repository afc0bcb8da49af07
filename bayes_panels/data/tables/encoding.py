"""Decoding bytes to text with one kind of line end.

A statistical detector is not used: charset-normalizer misreads some small tables, valid UTF-8 among them.
"""

import codecs
import re

from bayes_panels.data.tables.options import spell
from bayes_panels.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WAY_OUT = (
    f"Save it as UTF-8, or name its encoding, as in {spell('encoding', 'cp1250')}: cp1252 is Western "
    "European, cp1250 Central European, cp1251 Cyrillic, cp932 Japanese and gbk Chinese."
)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    if not known:
        _refuse_binary(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. {_WAY_OUT}") from None
    except UnicodeDecodeError as error:
        if known or not _looks_western(content):
            line = content[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"Line {line} has the byte {content[error.start]:#04x}, which is not {known or 'UTF-8'}. " + _WAY_OUT
            ) from None
        text = content.decode("cp1252")
        example = text[max(error.start - 12, 0) : error.start + 12]
        notes.append(f"It is not UTF-8, and was read as cp1252. Is {example!r} right? If not: {_WAY_OUT}")
    if "\r" in text:
        # A doubled return is what Python's csv module leaves on Windows.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators in UTF-16 leave a zero in every second byte."""
    even, odd = content[0:2000:2], content[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _refuse_binary(content: bytes) -> None:
    start = content[:2000]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20:
        raise InputError("It is not delimited text, xlsx, Parquet, Stata or R data. Save it as CSV.")


def _looks_western(content: bytes) -> bool:
    """Western text has its accents among plain letters, where other scripts fill whole words with them."""
    undefined_or_long_run = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", content)
    partly_utf8 = not content.decode("utf-8", "ignore").isascii()
    return not undefined_or_long_run and not partly_utf8
