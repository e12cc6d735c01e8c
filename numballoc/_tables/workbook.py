"""xlsx input and output."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from typing import IO, Any

import numpy as np
import pyarrow as pa

from .._extras import require
from .grid import TEXT, Grid
from .model import FileError, key, listed, quoted

# openpyxl handles each cell in Python, so a larger workbook would seem to hang.
MAX_CELLS = 500_000
_MAX_COLUMNS = 16_384
_MAX_UNPACKED_BYTES = 200_000_000
_TOO_LARGE = f"a workbook may have at most {MAX_CELLS:,} cells; use CSV or Parquet"

Sheet = dict[tuple[int, int], Any]  # the filled cells, by row and column


def read_workbook(name: str, content: bytes, expected: Sequence[str], sheet: str | None) -> Grid:
    openpyxl = require("openpyxl", "tables")
    try:
        _check_unpacked_size(name, content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheets = _load(openpyxl, content, sheet)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any of openpyxl's parsers
        raise FileError(f"{name}: it is not a whole .xlsx workbook ({error})") from None
    title = _choose(name, sheets, expected, sheet)
    return _grid(f"{name}, sheet {quoted(title)}" if len(sheets) > 1 else name, sheets[title])


def _check_unpacked_size(name: str, content: bytes) -> None:
    """Counts the cells' closing tags, which is far quicker than parsing them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES:
            raise FileError(f"{name}: {_TOO_LARGE}")
        sheets = (archive.read(part) for part in parts if "worksheets/" in part.filename)
        if sum(xml.count(b"</c>") + xml.count(b":c>") for xml in sheets) > MAX_CELLS:
            raise FileError(f"{name}: {_TOO_LARGE}")


def _load(openpyxl: Any, content: bytes, wanted: str | None) -> dict[str, Sheet]:
    def cells(computed: bool) -> dict[str, Sheet]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        with closing(book):
            shown = [page for page in book.worksheets if wanted or page.sheet_state == "visible"]
            return {page.title: _filled_cells(page) for page in shown}

    sheets = cells(computed=False)
    if any(str(value).startswith("=") for sheet in sheets.values() for value in sheet.values()):
        # A formula that was never computed stays as it is, so that it is not taken for a blank.
        for title, values in cells(computed=True).items():
            sheets[title].update(values)
    return sheets


def _filled_cells(page: Any) -> Sheet:
    page.reset_dimensions()  # some programs record a wrong size
    cells = {}
    for row in page.iter_rows():
        for cell in row:
            value = cell.value
            if value is None and cell.data_type != "str":
                continue
            if cell.data_type == "f" and not isinstance(value, str):
                value = "=(array formula)"
            elif type(value) is int and set(cell.number_format or "") == {"0"}:
                value = str(value).zfill(len(cell.number_format))  # shown as 007
            cells[cell.row - 1, cell.column - 1] = "" if value is None else value
    return cells


def _choose(
    name: str, sheets: dict[str, Sheet], expected: Sequence[str], wanted: str | None
) -> str:
    if wanted is not None:
        for title in sheets:
            if key(title) == key(wanted):
                return title
        raise FileError(f"{name}: no sheet is named {wanted!r}; it has {listed(list(sheets))}")
    labels = {key(label) for label in expected}
    found = {
        title: len(labels.intersection(key(str(value)) for value in cells.values()))
        for title, cells in sheets.items()
        if cells
    }
    best = [title for title, count in found.items() if count == max(found.values())]
    if not best:
        raise FileError(f"{name}: it is empty")
    if len(best) > 1:
        raise FileError(
            f"{name}: any of the sheets {listed(best)} may be meant; name the jobs' sheet with "
            "--sheet, and keep limits in a file of their own"
        )
    return best[0]


def _grid(source: str, cells: Sheet) -> Grid:
    height, width = (max((at[axis] + 1 for at in cells), default=0) for axis in (0, 1))
    if height * width > 20 * MAX_CELLS:
        raise FileError(f"{source}: its cells reach row {height}, column {width}; {_TOO_LARGE}")
    text, stored = [""] * (height * width), np.full(height * width, np.nan)
    for (i, j), value in cells.items():
        text[j * height + i] = str(value)
        if type(value) in (int, float):
            stored[j * height + i] = value
    return Grid.of(source, pa.array(text, TEXT), height, stored)


def check_fits(path: str, rows: int, columns: int, text: Sequence[str]) -> None:
    """Refuses a table that `write_workbook` could not write whole."""
    if rows * columns > MAX_CELLS or columns > _MAX_COLUMNS:
        limit = _TOO_LARGE if columns <= _MAX_COLUMNS else "a sheet has too few; use CSV or Parquet"
        raise FileError(f"{path}: it would have {rows:,} rows of {columns:,} columns, but {limit}")
    illegal = require("openpyxl.cell.cell", "tables").ILLEGAL_CHARACTERS_RE
    for cell in text:
        if illegal.search(cell) or len(cell) > 32_767:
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
