"""A rectangle of cells from any format, which remembers where each was in its file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .model import FileError, counted, quoted

TEXT = pa.large_string()
# How far down or across a header is looked for.
SCAN_LIMIT = 100
MAX_COLUMNS = 1 << 18
_PADDING = " \t\n\0\u00a0\u2009\u200b\u202f\u3000\ufeff"


class Cells(NamedTuple):
    text: Any  # Arrow text without stray spaces; "" for a blank
    stored: np.ndarray | None  # what the file holds as numbers rather than text; NaN elsewhere


class Quantity(float):
    """A number whose type or format gives it a unit, as a duration's does."""

    unit: str

    @classmethod
    def of(cls, number: float, unit: str) -> Quantity:
        quantity = cls(number)
        quantity.unit = unit
        return quantity

    def __str__(self) -> str:
        return f"{float(self)} {self.unit}".strip()


def as_mask(flags: Any) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def filled(text: Any) -> np.ndarray:
    return as_mask(pc.not_equal(text, ""))


@dataclass(frozen=True)
class Grid:
    """A view of a file's cells, without its empty rows and columns."""

    source: str
    cells: Cells  # the whole file, column after column
    height: int  # of `cells`
    rows: np.ndarray  # the file's rows that are in view; its columns, if turned
    columns: np.ndarray
    turned: bool = False
    first_row: int = 1  # the number by which people know the file's first row
    delimiter: str | None = None
    widths: np.ndarray | None = None  # the number of cells in each of the file's rows
    notes: list[str] = field(default_factory=list)
    caption: str = ""  # the prose beside it
    context: tuple[str, ...] = ()  # the headings and prose over it, the nearest first
    title: str = ""  # the resource that it stands under, if the file has a table for each
    file_text: str = ""  # all of a text file, so that a refusal denies nothing that is in it
    index_width: int = 0  # how many of the file's first columns are pandas' index
    has_range_index: bool = False  # whether that index is a range, so that no label repeats
    # What to call each row and column of `cells` in a message, if not by its number.
    row_places: Sequence[str] | None = None
    column_places: Sequence[str] | None = None

    @classmethod
    def of(
        cls, source: str, text: Any, height: int, stored: np.ndarray | None = None, **rest: Any
    ) -> Grid:
        text = pc.utf8_trim(text.fill_null(""), _PADDING)
        used = filled(text).reshape(-1, max(height, 1))
        if not used.any():
            raise FileError(f"{source}: it is empty")
        rows = np.flatnonzero(used.any(0))
        columns = np.flatnonzero(used.any(1))
        return cls(source, Cells(text, stored), height, rows, columns, **rest)

    @classmethod
    def of_rows(cls, source: str, rows: Sequence[Any], turn: bool = False, **rest: Any) -> Grid:
        """From rows of Python values, or with `turn` from columns. None is a blank."""
        width = max(map(len, rows), default=0)
        shape = (width, len(rows)) if turn else (len(rows), width)
        cls.check_size(source, *shape, sum(map(len, rows)))
        padded = ([*row, *[None] * (width - len(row))] for row in rows)
        cells = [cell for line in (padded if turn else zip(*padded, strict=True)) for cell in line]
        text = pa.array([cell if cell is None else str(cell) for cell in cells], TEXT)
        stored = np.array([cell if isinstance(cell, float) else np.nan for cell in cells], float)
        return cls.of(source, text, shape[0], stored, **rest)

    @classmethod
    def of_records(
        cls, source: str, records: Sequence[dict[Any, Any]], places: Sequence[str], **rest: Any
    ) -> Grid:
        """A row for each record, under a header of their keys, which may be pairs of labels."""
        header = list(dict.fromkeys(label for record in records for label in record))
        cls.check_size(source, len(records), len(header), sum(map(len, records)))
        top = list(zip(*header, strict=True)) if header and type(header[0]) is tuple else [header]
        rows = [*top, *([record.get(label) for label in header] for record in records)]
        return cls.of_rows(source, rows, row_places=["the header"] * len(top) + [*places], **rest)

    @staticmethod
    def check_size(source: str, height: int, width: int, content: int) -> None:
        """Refuses a rectangle that would dwarf the `content`: the file's cells, or its bytes."""
        if width > MAX_COLUMNS:
            mend = "check its line ends, or give it a row for each job"
            raise FileError(f"{source}: it has over {MAX_COLUMNS:,} columns; {mend}")
        if height * width > 100 * content + 10**6:
            raise FileError(f"{source}: a row has {width:,} cells, far more than the others")

    def _take(self, rows: np.ndarray, columns: np.ndarray) -> Cells:
        if self.turned:
            rows, columns = columns, rows
        flat = columns * self.height + rows
        text, stored = self.cells
        return Cells(text.take(flat), None if stored is None else stored[flat])

    def row(self, i: int) -> list[str]:
        return self._take(self.rows[[i]], self.columns).text.to_pylist()

    def values(self, i: int) -> list[str | float]:
        """A row, with the numbers that the file holds as such."""
        text, stored = self._take(self.rows[[i]], self.columns)
        numbers = [np.nan] * len(text) if stored is None else stored.tolist()
        return [
            cell if np.isnan(x) else Quantity.of(x, cell.partition(" ")[2])
            for cell, x in zip(text.to_pylist(), numbers, strict=True)
        ]

    def head(self) -> list[list[str]]:
        """The first SCAN_LIMIT rows."""
        return [self.row(i) for i in range(min(len(self.rows), SCAN_LIMIT))]

    def column(self, j: int) -> Cells:
        return self._take(self.rows, self.columns[[j]])

    def only(self, rows: slice | np.ndarray | Sequence[int]) -> Grid:
        return replace(self, rows=self.rows[rows])

    def turn(self) -> Grid:
        """The transposed view."""
        return replace(self, rows=self.columns, columns=self.rows, turned=not self.turned)

    @property
    def column_word(self) -> str:
        """What this view's columns are in the file."""
        return "row" if self.turned else "column"

    def row_place(self, i: int) -> str:
        at = int(self.rows[i])
        if places := self.column_places if self.turned else self.row_places:
            return places[at]
        return f"column {at + 1}" if self.turned else f"row {at + self.first_row}"

    def column_place(self, j: int) -> str:
        return self.turn().row_place(j)

    def place(self, i: int, j: int, label: str) -> str:
        """A cell's place, by the `label` of its column where it has one."""
        if self.turned:
            return f"{self.source}, {self.column_place(j)} ({quoted(label)}), {self.row_place(i)}"
        column = f"column {quoted(label)}" if label else self.column_place(j)
        return f"{self.source}, {self.row_place(i)}, {column}"

    def check_widths(self) -> None:
        """Refuses a row that is cut short, or spills over the header in the first row."""
        if self.widths is None:
            return
        named = max(j for j, label in enumerate(self.row(0)) if label)
        widths = self.widths[self.rows]
        least = self.columns[named] + 1
        wrong = widths < least
        for j in np.flatnonzero(self.columns >= widths[0]):
            wrong |= filled(self.column(int(j)).text)
        if not wrong.any():
            return
        i = int(wrong.argmax())
        mend = f"put quotes around a name or number that holds {self.delimiter!r}"
        if widths[i] < least:
            mend = "complete the row, or remove it if it is not data"
        raise FileError(
            f"{self.source}, {self.row_place(i)}: it has {counted(widths[i], 'cell')} but the "
            f"header has {widths[0]}; {mend}"
        )
