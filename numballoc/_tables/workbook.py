"""xlsx input."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from itertools import product
from typing import Any

from .._extras import require
from .grid import Grid, choose
from .model import FileError, counted, quoted

# openpyxl handles each cell in Python, so a larger workbook would seem to hang.
MAX_CELLS = 500_000
_MAX_UNPACKED_BYTES = 200_000_000
TOO_LARGE = f"a workbook may have at most {MAX_CELLS:,} cells; use CSV or Parquet"

Cells = dict[tuple[int, int], Any]  # the filled ones, by row and column from 1


def read_workbook(name: str, content: bytes, expected: Sequence[str], sheet: str | None) -> Grid:
    openpyxl = require("openpyxl", "tables")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            _check_unpacked_size(name, archive)
            grids = _load(openpyxl, name, content, archive, sheet)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any of openpyxl's parsers
        raise FileError(f"{name}: it is not a whole .xlsx workbook ({error})") from None
    return choose(name, grids, expected, sheet, "sheet")


def _check_unpacked_size(name: str, archive: zipfile.ZipFile) -> None:
    """Counts the cells' closing tags, which is far quicker than parsing them."""
    parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
    sheets = (archive.read(part) for part in parts if "worksheets/" in part.filename)
    is_huge = sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES
    if is_huge or sum(xml.count(b"</c>") + xml.count(b":c>") for xml in sheets) > MAX_CELLS:
        raise FileError(f"{name}: {TOO_LARGE}")


def _load(
    openpyxl: Any, name: str, content: bytes, archive: zipfile.ZipFile, wanted: str | None
) -> dict[str, Grid]:
    def sheets(computed: bool) -> list[tuple[Any, Cells]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        with closing(book):
            shown = [page for page in book.worksheets if wanted or page.sheet_state == "visible"]
            return [(page, _filled_cells(page)) for page in shown]

    found, grids = sheets(computed=False), {}
    if any(str(value).startswith("=") for _, cells in found for value in cells.values()):
        # A formula that was never computed stays as it is. XlsxWriter saves its value as 0.
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        for (_, cells), (_, values) in zip(found, sheets(computed=True), strict=True):
            cells.update({at: value for at, value in values.items() if value != 0 or not is_stale})
    for page, cells in filter(lambda pair: any(value != "" for value in pair[1].values()), found):
        source = f"{name}, sheet {quoted(page.title)}" if len(found) > 1 else name
        rows, columns = ({at[axis] for at in cells} for axis in (0, 1))
        if max(rows) * max(columns) > 20 * MAX_CELLS:
            raise FileError(
                f"{source}: its cells reach row {max(rows)}, column {max(columns)}; {TOO_LARGE}"
            )
        xml = archive.read(page._worksheet_path).decode()  # a read-only sheet tells neither
        for span in re.findall(r'mergeCell ref="(\w+:\w+)"', xml):
            left, top, right, bottom = openpyxl.utils.range_boundaries(span)
            if sum((top, j) in cells for j in columns) < 2 and top == bottom:  # a title
                continue
            down = rows.intersection(range(top, min(bottom, max(rows)) + 1))
            covered = product(down, columns.intersection(range(left, right + 1)))
            cells.update(dict.fromkeys(covered, cells.get((top, left))))
        table = [[cells.get((i + 1, j + 1)) for j in range(max(columns))] for i in range(max(rows))]
        grids[page.title] = grid = Grid.of_rows(source, table, caption=page.title)
        for tag, word in (("row", "row"), ("col", "column range")):
            if hidden := len(re.findall(rf'[<:]{tag} [^>]*hidden="(?:1|true)"', xml)):
                grid.notes.append(f"{source} hides {counted(hidden, word)}; they were read too")
    return grids


def _filled_cells(page: Any) -> Cells:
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
            cells[cell.row, cell.column] = "" if value is None else value
    return cells
