"""xlsx output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import IO, Any

from ..._extras import require
from ..._text import NOT_XML
from ..tables.model import FileError, quoted
from ..tables.workbook import MAX_CELLS, TOO_LARGE

_MAX_COLUMNS = 16_384


def check_fits(path: str, rows: int, columns: int, text: Sequence[str]) -> None:
    """Refuses a table that `write_workbook` could not write whole."""
    if rows * columns > MAX_CELLS or columns > _MAX_COLUMNS:
        limit = TOO_LARGE if columns <= _MAX_COLUMNS else "a sheet has too few; use CSV or Parquet"
        raise FileError(f"{path}: it would have {rows:,} rows of {columns:,} columns, but {limit}")
    require("openpyxl", "tables")
    for cell in text:
        if NOT_XML.search(cell) or len(cell) > 32_767:
            raise FileError(f"{path}: a workbook cannot hold the name {quoted(cell)}; use CSV")


def write_workbook(table: Any, file: IO[bytes]) -> None:
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("allocation")
    page.freeze_panes = "B2"

    def literal(value: Any) -> Any:
        if not isinstance(value, str):
            return value if value is None or math.isfinite(value) else str(value)
        cell = openpyxl.cell.WriteOnlyCell(page, value)
        cell.data_type = "s"  # openpyxl would make a formula of "=..."
        if value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # and so would Excel, once the cell is edited
        return cell

    page.append([literal(label) for label in table.column_names])
    for row in zip(*(column.to_pylist() for column in table.columns), strict=True):
        page.append([literal(value) for value in row])
    book.save(file)
