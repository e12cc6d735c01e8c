"""Tells from where the resources are named whether a table is wide, turned or long."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from .grid import MARGIN, Grid
from .headers import NAME_HEADERS, Header, suggestion
from .long import read_long, resource_indices
from .model import FileError, Hints, JobTable, key, listed
from .numerals import are_words, looks_numeric
from .wide import read_wide

# Columns that a turned table may have beside those of its jobs.
_ABOUT_RESOURCES = {"limit", "limits", "count", "supply", "price", "unit", "units", "note", "notes"}


def find_jobs(grid: Grid, resources: Sequence[str], kinds: Sequence[str], hints: Hints) -> JobTable:
    """`kinds` are the optional columns to read, such as "demand"."""
    notes = list(grid.notes)
    top, across = _header_row(grid, resources)
    if across < len(resources):
        side, indices = _resource_column(grid, resources)
        if len(np.unique(indices[indices >= 0])) > across:
            return _read_down(grid, side, indices, resources, kinds, hints, notes)
    if not across:
        fullest = max(map(grid.row, range(min(len(grid.rows), MARGIN))), key=_count_filled)
        raise FileError(
            f"{grid.source}: no header or cell is {listed(resources)}, as --limits has it; "
            f"the table begins {listed([cell for cell in fullest if cell])}"
        )
    return read_wide(Header(_below_title(grid, top, notes), hints, notes), resources, kinds, notes)


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _below_title(grid: Grid, top: int, notes: list[str]) -> Grid:
    table = grid.only(slice(top, None))
    table.check_widths()
    if top:
        notes.append(f"ignored what stands above the header in {grid.row_place(top)}")
    return table


def _header_row(grid: Grid, resources: Sequence[str]) -> tuple[int, int]:
    """The first of the rows that name the most resources, and how many that is."""
    wanted, top, most = {key(resource) for resource in resources}, 0, 0
    for i in range(min(len(grid.rows), MARGIN)):
        cells = [key(cell) for cell in grid.row(i)]
        count = len(wanted.intersection(cells))
        # One resource among numbers is a row of a turned or long table.
        if count == 1 and looks_numeric([cell for cell in cells if cell not in wanted]).any():
            continue
        if count > most:
            top, most = i, count
        if most == len(wanted):
            break
    return top, most


def _resource_column(grid: Grid, resources: Sequence[str]) -> tuple[int, np.ndarray]:
    """The column that names the most resources, and each row's index among them or -1."""
    side, found, most = 0, np.full(len(grid.rows), -1), 0
    for j in range(min(len(grid.columns), MARGIN)):
        indices = resource_indices(grid.column(j).text, resources)
        if (count := len(np.unique(indices[indices >= 0]))) > most:
            side, found, most = j, indices, count
        if most == len(resources):
            break
    return side, found


def _read_down(
    grid: Grid,
    side: int,
    indices: np.ndarray,
    resources: Sequence[str],
    kinds: Sequence[str],
    hints: Hints,
    notes: list[str],
) -> JobTable:
    """Reads a table whose column `side` names the resources."""
    counts = np.bincount(indices[indices >= 0], minlength=len(resources))
    if not counts.all():
        absent = resources[int(counts.argmin())]
        others = pc.unique(grid.column(side).text.filter(indices < 0))[:MARGIN].to_pylist()
        raise FileError(
            f"{grid.source}, {grid.column_place(side)}: no row is for {absent!r}, which --limits "
            f"names{suggestion(absent, [other for other in others if other])}"
        )
    top = _row_of_labels(grid, side, indices, kinds)
    labels = [] if top is None else [key(c) for j, c in enumerate(grid.row(top)) if j != side]
    is_long = (
        hints.throughput_column is not None
        or "throughput" in labels
        or (counts.min() > 1 and (len(resources) > 1 or hints.duplicates is None))
        or bool({"job", "name", "model"}.intersection(labels))
        or (counts.max() > 1 and _has_words(grid, side, indices))
    )
    if is_long and top is None:
        raise FileError(
            f"{grid.source}, {grid.row_place(0)}: a long table needs a header above this row, "
            "such as job,resource,throughput"
        )
    table = _below_title(grid, top or 0, notes)
    if is_long:
        return read_long(Header(table, hints, notes), side, resources, kinds, notes)
    header = Header(_turn(table, side, indices[top or 0 :] >= 0, notes), hints, notes)
    return read_wide(header, resources, kinds, notes, names_at=None if top is None else 0)


def _turn(table: Grid, side: int, is_resource: np.ndarray, notes: list[str]) -> Grid:
    """The table with column `side` as its header, less the columns that are not jobs."""
    titles, speeds = table.row(0), table.only(is_resource).turn()
    is_job = np.array([key(title) not in _ABOUT_RESOURCES for title in titles])
    # What stands left of the resources is a rank or a vendor, unless they come last.
    is_job[: side if side < len(titles) - 1 else 0] = False
    is_job &= np.any([~are_words(speeds.column(j).text) for j in range(len(speeds.columns))], 0)
    is_job[side] = False
    if asides := [j for j in map(int, np.flatnonzero(~is_job)) if j != side]:
        labels = [titles[j] or table.column_place(j) for j in asides]
        notes.append(f"ignored {listed(labels)}: not the throughputs of a job")
    return table.turn().only(np.append(side, np.flatnonzero(is_job)))


def _has_words(grid: Grid, side: int, indices: np.ndarray) -> bool:
    """Whether the rows of the resources have another column of text, as names would be."""
    rows = grid.only(np.flatnonzero(indices >= 0)[:MARGIN])
    columns = (j for j in range(min(len(grid.columns), MARGIN)) if j != side)
    return any(are_words(rows.column(j).text).all() for j in columns)


def _row_of_labels(grid: Grid, side: int, indices: np.ndarray, kinds: Sequence[str]) -> int | None:
    """The header above the resources: the first row that spans their cells, unlike a title."""
    first = int((indices >= 0).argmax())
    spanned = [j for j, cell in enumerate(grid.row(first)) if cell and j != side]
    rows = [grid.row(i) for i in range(min(first, MARGIN))]
    spans = [
        -1 if key(row[side]).removesuffix("s") in kinds else sum(bool(row[j]) for j in spanned)
        for row in rows
    ]
    if max(spans, default=0) <= 0:
        return None
    named = (
        i
        for i, row in enumerate(rows)
        if key(row[side]) in NAME_HEADERS or ("throughput" in map(key, row) and spans[i] > 1)
    )
    return next(named, spans.index(max(spans)))
