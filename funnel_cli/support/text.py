"""From the bytes of a text file, however it was saved, to its characters."""

import codecs
import re

from funnel_cli.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(data: bytes, name: str) -> str:
    """The text of the file called `name`, without its byte-order mark. Line ends are kept.

    UTF-8, UTF-16, UTF-32 and Windows-1252 are recognised. In any other code page ASCII is read
    as it is and the other bytes become U+FFFD, which is harmless in a comment or a title.
    """
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    encoding = marked or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if marked or encoding != "utf-8":
            line = data[: error.start].decode(encoding).count("\n") + 1
            raise InputError(
                f"{name}:{line}: this is not valid {encoding.upper()} text. Save the file as UTF-8."
            ) from None
        text = data.decode(_legacy_encoding(data), errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name}:{line}: this is binary data, not text. "
            "Check the file's name, or save it as UTF-8 text."
        )
    return text


def _legacy_encoding(data: bytes) -> str:
    """Western text has an accent here and there. Other scripts come in runs of high bytes."""
    partly_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    return "utf-8" if partly_utf8 or re.search(rb"[\x80-\xff]{3}", data) else "cp1252"


def _unmarked_encoding(data: bytes) -> str:
    """UTF-16 shows itself by the zero byte that it puts beside each ASCII character."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
