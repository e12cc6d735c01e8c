"""Tells from where the resources are named how a grid is laid out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .grid import SCAN_LIMIT, Grid
from .headers import Header, require_header, resource_indices
from .long_layout import LongTable, melt_long
from .melted import Melted
from .model import NAME_HEADERS, FileError, Request, key, listed
from .numerals import looks_numeric
from .refusals import NoTableError, not_found
from .resource_column import melt_long_or_turned
from .times import require_alike_titles
from .units import describe_resource
from .wide_layout import melt_wide


def find_layout(grids: Sequence[Grid], stems: Sequence[str], request: Request) -> Melted:
    """`stems` has what each grid is named: its heading, or its file without the suffix."""
    if len(grids) > 1 or grids[0].title:
        return _melt_files(grids, stems, request)
    grid = grids[0]
    head = grid.head()
    row, in_row = _row_of_resources(head, request)
    if in_row < len(request.resources):
        column, in_column = _column_of_resources(grid, request)
        if in_column > in_row:
            return melt_long_or_turned(*_without_row_numbers(grid, column), request)
    if in_row:
        return melt_wide(grid, row, request)
    if [key(stems[0])] == list(map(key, request.resources)):
        return _melt_files(grids, stems, request)
    fullest = [cell for cell in max(head, key=_count_filled) if cell]
    denial = f"no header or cell is {listed(request.resources)}, as --limits has it"
    raise NoTableError(
        f"{grid.source}: {not_found(grids, request.resources, denial)}; the table begins "
        f"{listed(fullest)}. If it is for one resource, give a file for each, and name them in "
        "--limits as the files are named"
    )


def _row_of_resources(rows: list[list[str]], request: Request) -> tuple[int, int]:
    """The first row that names the most resources, and how many it names."""
    best, most = 0, 0
    for i, row in enumerate(rows):
        indices = resource_indices(row, request)
        count = _count_resources(indices)
        # One resource among numbers is a row of a turned or long table.
        is_header = count > 1 or key(row[0]) in NAME_HEADERS
        if count > most and (is_header or not looks_numeric(row)[indices < 0].any()):
            best, most = i, count
        if most == len(request.resources):
            break
    return best, most


def _column_of_resources(grid: Grid, request: Request) -> tuple[int, int]:
    """The first column that names the most resources, and how many it names."""
    best, most = 0, 0
    for j in range(min(len(grid.columns), SCAN_LIMIT)):
        count = _count_resources(resource_indices(grid.column(j).text, request))
        if count > most:
            best, most = j, count
        if most == len(request.resources):
            break
    return best, most


def _without_row_numbers(grid: Grid, resource_column: int) -> tuple[Grid, int]:
    """Where the rows are for several resources, a range that pandas stored names no job."""
    if not grid.has_range_index or resource_column == 0:
        return grid, resource_column
    labels = grid.column(resource_column).text[1:]
    if len(labels) > 1 and len(labels.unique()) == 1:
        return grid, resource_column
    return replace(grid, columns=grid.columns[1:]), resource_column - 1


def _count_resources(indices: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(indices[indices >= 0])))


def _count_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _melt_files(grids: Sequence[Grid], stems: Sequence[str], request: Request) -> Melted:
    """A file, sheet or table for each resource, named after it."""
    indices = resource_indices(list(stems), request)
    if sorted(indices) != list(range(len(request.resources))):
        raise FileError(
            f"{grids[0].source}: each of several files is for the resource that it is named after, "
            f"so --limits must name {listed(stems)}, each once, not {listed(request.resources)}"
            "; only JSON files that name their resource inside may have other names"
        )
    tables = []
    for grid, stem, index in zip(grids, stems, indices, strict=True):
        top = require_header(grid, _row_above_numbers(grid.head()), "job,throughput")
        header = Header.below_title(grid, top, request)
        if key(stem) != key(request.resources[index]):
            header.descriptions += describe_resource(grid.source, stem)
        tables.append(LongTable(header, np.full(len(header.body.rows), index)))
    require_alike_titles([one for table in tables for one in table.header.descriptions])
    return melt_long(tables, request)


def _row_above_numbers(rows: list[list[str]]) -> int | None:
    """The fullest row above the first with several cells, of which one is a number."""
    is_data = (_count_filled(row) > 1 and looks_numeric(row).any() for row in rows)
    first_data = next((i for i, found in enumerate(is_data) if found), 1)
    return max(range(first_data), key=lambda i: _count_filled(rows[i]), default=None)
