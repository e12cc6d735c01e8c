"""Opens a file or standard input, and tells its format from its first bytes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._extras import require
from .model import FileError, Hints

if TYPE_CHECKING:
    from .grid import Grid

_FORMATS = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "it is compressed; unpack it, or pipe it in with zcat",
    b"%PDF-": "it is a PDF; export the table as CSV",
    b"\x80\x04\x95": "it is a pickle, which is never loaded; save it as .npy, Parquet or CSV",
    b"\x80\x05\x95": "it is a pickle, which is never loaded; save it as .npy, Parquet or CSV",
}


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
        from .delimited import read_delimited

        return read_delimited(self.name, self.content, expected, hints.encoding)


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
    for mark, cause in _REFUSED.items():
        if content.startswith(mark):
            raise FileError(f"{name}: {cause}")
    return next((kind for mark, kind in _FORMATS.items() if content.startswith(mark)), "text")
