"""Opens a file or standard input, and tells its format from its first bytes."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._extras import require
from .decoding import decode
from .model import FileError, Hints
from .nested import is_json, read_json

if TYPE_CHECKING:
    from .grid import Grid

MAX_LINE = 1 << 22  # characters, in text other than JSON
_FORMATS = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx"}
# Other formats, by how they begin.
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, so unpack it first",
    rb"%PDF-": "a PDF",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded",
    rb"\x89HDF": "HDF5",
    rb"ARROW1|FEA1": "Feather",
    rb"SQLite format": "an SQLite database",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"PK\x03\x04(?s:.{26})mimetype": "an OpenDocument file",
    rb"PK\x03\x04(?s:.{26})[^\0-\x1f]*\.(npy|csv|tsv|json|txt|pkl)": "a zip or .npz archive",
}
_TEXT = {
    r"(?i)\A\s*<(!doctype html|html|table|div)|<table[ >]": "HTML",
    r"\A\s*<(\?xml|\w+[ >])": "XML",
    r"\\begin\{tabular": "LaTeX",
    r"\A\{\\rtf": "RTF",
    r"\A(?:#.*\n|---\n|\n)*(- )?[^\n,;|\t]+:( .*)?\n +(- )?[^\n,;|\t]+:( |\n)": "YAML",
    r"\A(?:#.*\n|\n)*\[+[\w .\"-]+\]+\n+[\w\"-]+ *=": "TOML",
    r"\A\s*(\+[-=+]{3,}\n|[=]+( +=+)+\n|[┌┏╭╔╒])": "a table drawn in characters",
    r"\A(?=[^,;|\t]*\Z)\s*.*\S  +\S.*\n": "a table aligned with spaces",
}
_MEND = "save the table as CSV, xlsx, Parquet, JSON or Markdown"


@dataclass(frozen=True)
class Source:
    name: str
    format: str
    content: bytes | None  # None for a .npy file, which is mapped instead

    def grid(self, expected: Sequence[str], hints: Hints) -> Grid:
        """The cells. `expected` has labels that they should hold, to choose between readings."""
        if self.content is None or self.format == "npy":
            raise FileError(f"{self.name}: an array has no names; give a table")
        require("pyarrow", "tables")
        if self.format == "xlsx":
            from .workbook import read_workbook

            return read_workbook(self.name, self.content, expected, hints.sheet)
        if self.format == "parquet":
            from .parquet import read_parquet

            return read_parquet(self.name, self.content)
        text, notes = decode(self.name, self.content, hints.encoding)
        grid = _text_grid(self.name, text, expected, hints)
        grid.notes[:0] = notes
        return grid


def _text_grid(name: str, text: str, expected: Sequence[str], hints: Hints) -> Grid:
    from .delimited import read_delimited
    from .markdown import read_markdown

    if is_json(text):
        return read_json(name, text, expected)
    at = 0
    while len(text) - at > MAX_LINE:
        if (end := text.rfind("\n", at, at + MAX_LINE + 1)) < 0:
            row = text.count("\n", 0, at) + 1
            raise FileError(
                f"{name}, row {row}: it has over {MAX_LINE:,} characters; check its line ends"
            )
        at = end + 1
    if grid := read_markdown(name, text, expected, hints):
        return grid
    for pattern, kind in _TEXT.items():
        if re.search(pattern, text[:2000]):
            raise FileError(f"{name}: it is {kind}; {_MEND}")
    return read_delimited(name, text, expected)


def open_source(path: str) -> Source:
    """The file at `path`, or standard input for "-"."""
    name = "standard input" if path == "-" else path
    try:
        if path == "-":
            content = sys.stdin.buffer.read()
        else:
            with open(path, "rb") as file:
                content = file.read(8)
                if _format(name, content) == "npy" and Path(path).is_file():
                    return Source(name, "npy", None)
                content += file.read()
    except OSError as error:
        raise FileError(f"{name}: cannot be read: {error.strerror}") from None
    if not content.strip():
        raise FileError(f"{name}: it is empty")
    return Source(name, _format(name, content), content)


def _format(name: str, content: bytes) -> str:
    for pattern, kind in _BINARY.items():
        if re.match(pattern, content[:300]):
            raise FileError(f"{name}: it is {kind}; {_MEND}")
    return next((kind for mark, kind in _FORMATS.items() if content.startswith(mark)), "text")
