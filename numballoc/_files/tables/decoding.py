"""Turns a file's bytes into text."""

from __future__ import annotations

import codecs
import re

from .model import FileError

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has its accents one or two at a time. Other scripts come in runs or with lead bytes
# that are rare signs in cp1252, and a valid UTF-8 pair shows that encodings were mixed.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81-\x83\x86-\x89\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]"
)


def decode(name: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with one kind of line end, and a note if its encoding had to be assumed."""
    declared = _marked(content) or encoding
    notes = []
    try:
        text = content.decode(declared or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown; give one such as cp1252") from None
    except UnicodeDecodeError as error:
        if declared or _NOT_WESTERN.search(content):
            before = content[: error.start].decode(declared or "utf-8", "replace")
            row = max(before.count("\n"), before.count("\r")) + 1
            raise FileError(
                f"{name}, row {row}: byte {content[error.start]:#04x} is not in the encoding "
                f"{declared or 'UTF-8'}; save the file as UTF-8, or name its code page with "
                "--encoding (such as cp1251, cp932 or gbk)"
            ) from None
        text = content.decode("cp1252")
        notes.append(f"{name} is not UTF-8 and was read as cp1252; --encoding names another")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows in the zero half of each Latin letter.
    for zeros, encoding in ((content[1:200:2], "utf-16-le"), (content[0:200:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None
