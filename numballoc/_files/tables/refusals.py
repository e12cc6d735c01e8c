"""Refuses a file in which no table of throughputs was found."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .model import FileError, key, listed, quoted

if TYPE_CHECKING:
    from .grid import Grid


class NoTableError(FileError):
    """No flag would make the file readable, so the user is shown a table that is."""


def plain_table(resources: Sequence[str]) -> str:
    """Its lines are quoted side by side, since an error has one line."""
    m = len(resources)
    rows = [["job", *resources], ["a", *range(1, m + 1)], ["b", *range(m + 1, 2 * m + 1)]]
    csv.writer(text := io.StringIO()).writerows(rows)
    lines = " ".join(map(repr, text.getvalue().splitlines()))
    return f"A CSV file of these three lines can be read: {lines}"


def mentions(text: str, label: str) -> bool:
    return bool(re.search(rf"(?<![^\W_]){re.escape(key(label))}(?![^\W_])", key(text)))


def not_found(grids: Sequence[Grid], labels: Sequence[str], denial: str) -> str:
    """Where the file has one of the labels without its being read; the `denial` if it has none."""
    for grid in grids:
        for label in labels:
            if where := _where(grid, label):
                return (
                    f"{quoted(label)} stands {where}, but each of {listed(labels)} must by itself "
                    "head a column, a row or a table"
                )
    return denial


def _where(grid: Grid, label: str) -> str | None:
    import pyarrow.compute as pc

    text = grid.cells.text
    candidates = text.filter(pc.match_substring(text, label.strip(), ignore_case=True))
    for cell in pc.unique(candidates).to_pylist():
        if mentions(cell, label):
            return f"in the cell {quoted(cell)}"
    if any(mentions(words, label) for words in (grid.caption, *grid.context, grid.file_text)):
        return "outside the table's cells"
    return None
