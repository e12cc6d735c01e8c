"""xlsx input."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from datetime import timedelta
from functools import lru_cache
from itertools import islice, product
from typing import Any

from ..._extras import require
from .grid import Grid, Quantity
from .model import FileError, counted, quoted
from .selection import Part, choose
from .units import has_rate_unit, is_time, split_unit

# openpyxl handles each cell in Python, so a larger workbook would seem to hang.
MAX_CELLS = 500_000
_MAX_UNPACKED_BYTES = 200_000_000
TOO_LARGE = f"a workbook may have at most {MAX_CELLS:,} cells; use CSV or Parquet"
_CELL = re.compile(rb"<(?:\w+:)?c[ >/]")
_BLANK = rb'<(?:\w+:)?c(?: [rs]="\w+"| t="n"){0,3} ?(?:/>|></(?:\w+:)?c>)'
_BLANK_CELLS = re.compile(rb"(?:%b){1,1000}" % _BLANK)  # each repeat takes memory
_BLANK_ROWS = re.compile(rb'<(?:\w+:)?row r="\d+"[^<>]*?(?:/>|></(?:\w+:)?row>)')
_UNNUMBERED = re.compile(rb'<(?:\w+:)?(?:c|row)(?=[ >/])(?![^<>]* r=")')
# Elapsed time, as in [h]:mm, or minutes and seconds with no hour of the day.
_DURATION = re.compile(r"\[(h+|m+|s+)\]|^(\[[^]]*\])?m+:s+", re.IGNORECASE)
_SECONDS_A_DAY = 86_400

Cells = dict[tuple[int, int], Any]  # the filled ones, by row and column from 1


def read_workbook(
    name: str, content: bytes, expected: Sequence[str], sheet: str | None
) -> list[Grid]:
    openpyxl = require("openpyxl", "tables")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            parts = _load(openpyxl, name, _without_blanks(name, content), sheet)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any of openpyxl's parsers
        raise FileError(f"{name}: it is not a whole .xlsx workbook ({error})") from None
    return choose(name, parts, expected, sheet, "sheet")


def _without_blanks(name: str, content: bytes) -> bytes:
    """The workbook without the cells that hold only a style. Its size is checked before parsing."""
    slim = io.BytesIO()
    cells = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(slim, "w") as copy:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES:
            raise FileError(
                f"{name}: it unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB; clear the formats "
                "of its empty cells, or use CSV or Parquet"
            )
        for part in parts:
            xml = archive.read(part)
            if "worksheets/" in part.filename:
                filled = _BLANK_ROWS.sub(b"", _BLANK_CELLS.sub(b"", xml))
                # A cell or row that does not say where it is goes by the blanks before it.
                xml = xml if _UNNUMBERED.search(filled) else filled
                cells += sum(1 for _ in islice(_CELL.finditer(xml), MAX_CELLS + 1))
            if cells > MAX_CELLS:
                raise FileError(f"{name}: {TOO_LARGE}")
            copy.writestr(part.filename, xml)
    return slim.getvalue()


def _load(openpyxl: Any, name: str, content: bytes, wanted: str | None) -> list[Part]:
    def sheets(computed: bool) -> list[tuple[Any, Cells]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        with closing(book):
            shown = [page for page in book.worksheets if wanted or page.sheet_state == "visible"]
            return [(page, _filled_cells(page)) for page in shown]

    found = sheets(computed=False)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if any(str(value).startswith("=") for _, cells in found for value in cells.values()):
        # A formula that was never computed stays as it is. XlsxWriter saves its value as 0.
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        for (_, cells), (_, values) in zip(found, sheets(computed=True), strict=True):
            cells.update({at: value for at, value in values.items() if value != 0 or not is_stale})
    parts = []
    tabs = [page for page, _ in found if page.sheet_state == "visible"]
    for page, cells in found:
        if any(value != "" for value in cells.values()):
            source = f"{name}, sheet {quoted(page.title)}" if len(found) > 1 else name
            xml = archive.read(page._worksheet_path).decode()  # for what a read-only sheet omits
            grid = _grid(source, page.title, _with_merged(openpyxl, cells, xml))
            for tag, word in (("row", "row"), ("col", "column range")):
                if hidden := len(re.findall(rf'[<:]{tag} [^>]*hidden="(?:1|true)"', xml)):
                    grid.notes.append(f"{source} hides {counted(hidden, word)}; they were read too")
            parts.append(Part(tabs.index(page) + 1 if page in tabs else None, (page.title,), grid))
    return parts


def _with_merged(openpyxl: Any, cells: Cells, xml: str) -> Cells:
    """A merged cell holds for all that it covers, unless it is a title."""
    cells = dict(cells)
    rows, columns = ({at[axis] for at in cells} for axis in (0, 1))
    for span in re.findall(r'mergeCell ref="(\w+:\w+)"', xml):
        left, top, right, bottom = openpyxl.utils.range_boundaries(span)
        if sum((top, j) in cells for j in columns) < 2 and top == bottom:
            continue
        down = rows.intersection(range(top, min(bottom, max(rows)) + 1))
        covered = product(down, columns.intersection(range(left, right + 1)))
        cells.update(dict.fromkeys(covered, cells.get((top, left))))
    return cells


def _grid(source: str, title: str, cells: Cells) -> Grid:
    """Of the rows and columns that have cells, so that one far from the others costs nothing."""
    rows, columns = (sorted({at[axis] for at in cells}) for axis in (0, 1))
    if len(rows) * len(columns) > 20 * MAX_CELLS:
        raise FileError(
            f"{source}: its cells are spread over {len(rows):,} rows and {len(columns):,} columns; "
            "clear those that are not part of the table"
        )
    return Grid.of_rows(
        source,
        [[cells.get((i, j)) for j in columns] for i in rows],
        caption=title,
        row_places=[f"row {i}" for i in rows],
        column_places=[f"column {j}" for j in columns],
    )


def _filled_cells(page: Any) -> Cells:
    page.reset_dimensions()  # some programs record a wrong size
    # openpyxl would pad each row with blanks up to its last cell, which may be in column 16,384.
    make_cell = require("openpyxl.cell.read_only", "tables").ReadOnlyCell
    page._get_row = lambda row, *_: [make_cell(page, **cell) for cell in row]
    page.parent._date_formats = set()  # or else openpyxl would round durations to milliseconds
    cells = {}
    for row in page.iter_rows():
        for cell in row:
            value = cell.value
            if value is None and cell.data_type != "str":  # keep a formula that gave empty text
                continue
            if cell.data_type == "f" and not isinstance(value, str):
                value = "=(array formula)"
            elif type(value) in (int, float):
                value = _as_formatted(value, cell.number_format or "", page.parent.epoch)
            elif isinstance(value, timedelta):
                value = Quantity.of(value.total_seconds(), "s")
            cells[cell.row, cell.column] = "" if value is None else value
    return cells


def _as_formatted(number: float, form: str, epoch: Any) -> Any:
    """What a number stands for. A workbook stores dates, times and durations as numbers of days."""
    if form == "General":
        return number
    if _DURATION.search(form):
        return Quantity.of(float(f"{number * _SECONDS_A_DAY:.15g}"), "s")
    if unit := _unit_in_format(form):
        return Quantity.of(number, unit)
    if _is_date_format(form):
        try:
            return require("openpyxl.utils.datetime", "tables").from_excel(number, epoch)
        except (OverflowError, ValueError):
            return "#VALUE!"
    if type(number) is int and set(form) == {"0"}:
        return str(number).zfill(len(form))  # shown as 007
    return number


@lru_cache
def _is_date_format(form: str) -> bool:
    return require("openpyxl.styles.numbers", "tables").is_date_format(form)


@lru_cache
def _unit_in_format(form: str) -> str:
    """The time or rate in a format such as 0.0 "ms"; else ""."""
    shown = re.sub(r'["\\]', "", form.partition(";")[0])
    number = re.match(r"[#,]*0[0#.]*", shown)
    unit = split_unit(shown[number.end() :])[1] if number else ""
    return unit if is_time(unit) or has_rate_unit(unit) else ""
