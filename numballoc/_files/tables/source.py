"""Opens a file or standard input, and tells its format from its first bytes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..._extras import require
from .decoding import decode
from .formats import refuse_other_binary, refuse_other_text
from .json_tables import is_json, read_json, read_runs
from .model import FileError, Hints

if TYPE_CHECKING:
    from .grid import Grid

MAX_LINE = 1 << 22  # characters, in text other than JSON
_FORMATS = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx"}


@dataclass(frozen=True)
class Source:
    name: str
    format: str
    content: bytes | None  # None for a .npy file, which is mapped instead

    def grid(self, expected: Sequence[str], hints: Hints) -> Grid:
        """The cells. `expected` has labels that they should hold, to choose between readings."""
        grid, *others = self.grids(expected, hints)
        if others:
            raise FileError(f"{self.name}: it has a table for each resource, so give it alone")
        return grid

    def grids(self, expected: Sequence[str], hints: Hints) -> list[Grid]:
        """One, unless the file has a table under each of the `expected` labels."""
        if self.content is None or self.format == "npy":
            raise FileError(f"{self.name}: an array has no names; give a table")
        require("pyarrow", "tables")
        if self.format == "xlsx":
            from .workbook import read_workbook

            return read_workbook(self.name, self.content, expected, hints.sheet)
        if self.format == "parquet":
            from .parquet import read_parquet

            return [read_parquet(self.name, self.content, expected)]
        text, notes = decode(self.name, self.content, hints.encoding)
        grids = _text_grids(self.name, text, expected, hints)
        grids[0].notes[:0] = notes
        return [replace(grid, file_text=text) for grid in grids]


def grid_of_runs(sources: Sequence[Source], hints: Hints) -> Grid | None:
    """One table from JSON files that each hold a run or a list of them; None for other files."""
    texts = {}
    for source in sources:
        if source.format != "text" or source.content is None:
            return None
        if source.name in texts:
            raise FileError(f"{source.name}: it is given twice")
        texts[source.name] = decode(source.name, source.content, hints.encoding)[0]
    require("pyarrow", "tables")
    return read_runs(texts) if all(map(is_json, texts.values())) else None


def _text_grids(name: str, text: str, expected: Sequence[str], hints: Hints) -> list[Grid]:
    from .delimited import read_delimited
    from .markdown import read_markdown
    from .selection import choose

    if is_json(text):
        parts = read_json(name, text, expected)
        if not parts[0].headings:
            return [parts[0].grid]
        return choose(name, parts, expected, hints.sheet, "table")
    at = 0
    while len(text) - at > MAX_LINE:
        if (end := text.rfind("\n", at, at + MAX_LINE + 1)) < 0:
            row = text.count("\n", 0, at) + 1
            raise FileError(
                f"{name}, row {row}: it has over {MAX_LINE:,} characters; check its line ends"
            )
        at = end + 1
    if grids := read_markdown(name, text, expected, hints):
        return grids
    refuse_other_text(name, text)
    return [read_delimited(name, text, expected)]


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
    refuse_other_binary(name, content)
    return next((kind for mark, kind in _FORMATS.items() if content.startswith(mark)), "text")
