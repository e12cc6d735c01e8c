"""Tells from where the resources are named how a grid is laid out, and finds its header."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from .across import melt_turned, melt_wide
from .down import melt_down
from .grid import MARGIN, Grid
from .headers import Header, resource_indices, suggestion
from .long import Long
from .model import NAME_HEADERS, FileError, Request, key, listed
from .numerals import are_missing, are_summaries, are_words, looks_numeric
from .spelling import bare
from .stacks import filled_down, stacked
from .units import is_metric, split_unit


def find_layout(grids: Sequence[Grid], stems: Sequence[str], request: Request) -> Long:
    if len(grids) > 1:
        return _files(grids, stems, request)
    grid = grids[0]
    m = len(request.resources)
    top = 0
    side = 0
    across = 0
    down = 0
    for i, row in enumerate(rows := grid.head()):
        count = _count(indices := resource_indices(row, request))
        # One resource among numbers is a row of a turned or long table.
        is_header = count > 1 or key(row[0]) in NAME_HEADERS
        if count > across and (is_header or not looks_numeric(row)[indices < 0].any()):
            top, across = i, count
        if across == m:
            break
    for j in range(min(len(grid.columns), MARGIN)):
        if (
            max(across, down) < m
            and (count := _count(resource_indices(grid.column(j).text, request))) > down
        ):
            side, down = j, count
    if across or down:
        return _down(grid, side, request) if down > across else melt_wide(grid, top, request)
    if [key(stems[0])] == list(map(key, request.resources)):
        return _files(grids, stems, request)
    fullest = [cell for cell in max(rows, key=_filled) if cell]
    raise FileError(
        f"{grid.source}: no header or cell is {listed(request.resources)}, as --limits has it; the "
        f"table begins {listed(fullest)}. If it is for one resource, give a file for each, and "
        "name them in --limits as the files are named"
    )


def _count(indices: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(indices[indices >= 0])))


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _required(grid: Grid, top: int | None, example: str) -> int:
    if top is None:
        place = f"{grid.source}, {grid.row_place(0)}"
        raise FileError(f"{place}: a long table needs a header above this row, such as {example}")
    return top


def _files(grids: Sequence[Grid], stems: Sequence[str], request: Request) -> Long:
    """A file for each resource. Its header is the fullest row above the first with a number."""
    indices = resource_indices(list(stems), request)
    tables = []
    if sorted(indices) != list(range(len(request.resources))):
        raise FileError(
            f"{grids[0].source}: each of several files is for the resource that it is named after, "
            f"so --limits must name {listed(stems)}, each once, not {listed(request.resources)}"
            "; only JSON files that name their resource inside may have other names"
        )
    for grid, index in zip(grids, indices, strict=True):
        rows = grid.head()
        numbered = (
            i for i, row in enumerate(rows) if _filled(row) > 1 and looks_numeric(row).any()
        )
        top = max(range(next(numbered, 1)), key=lambda i: _filled(rows[i]), default=None)
        header = Header.below_title(grid, _required(grid, top, "job,throughput"), request)
        tables.append((header, np.full(len(header.body.rows), index), None))
    return melt_down(tables, None, request)


def _down(grid: Grid, side: int, request: Request) -> Long:
    """Column `side` names the resources, so the table is long or turned."""
    hints = request.hints
    indices = resource_indices(grid.column(side).text, request)
    start = int((indices >= 0).argmax())
    others = np.arange(len(grid.columns)) != side
    words = np.array([are_words(row, hints.missing) for row in grid.only(indices >= 0).head()])
    is_text = words.all(axis=0) & others
    is_number = ~words.any(axis=0) & others
    top = _row_of_labels(grid, side, start, request.kinds)
    labels, units, end = _labels(grid, top, start, side, is_number)
    table = grid.only(slice(end, None))
    is_total = [are_summaries(table.column(j).text) for j in np.flatnonzero(is_text)[:MARGIN]]
    text, is_grouped = filled_down(table, side, ~np.any(is_total, axis=0), request.notes)
    indices = resource_indices(text, request)
    strangers = list(filter(None, pc.unique(text.filter(indices < 0))[:MARGIN].to_pylist()))
    counts = np.bincount(indices[indices >= 0], minlength=len(request.resources))
    if not counts.all():
        absent = request.resources[int(counts.argmin())]
        raise FileError(
            f"{grid.source}, {grid.column_place(side)}: no row is for {absent!r}, which --limits "
            f"names{suggestion(absent, strangers)}"
        )
    keys = {key(labels[j]) for j in np.flatnonzero(others)}
    titles = np.array(labels)[is_number]
    recur = counts.min() > 1 and (len(counts) > 1 or hints.duplicates is None)
    recur |= counts.max() > 1 and is_text.any()
    is_named = bool(keys & {"job", "name", "model"})
    is_measure = any(map(is_metric, titles))
    # Resources recur in a turned table too, if another label tells their rows apart.
    is_long = recur and not (is_grouped and len(titles) > 1 and not is_measure)
    is_long |= (
        is_named or "throughput" in keys or (is_measure and len(titles) == 1 and is_text.any())
    )
    is_long = bool(hints.throughput_column) or (is_long and not keys & set(map(key, hints.jobs)))
    if is_long and not (recur or is_measure or hints.throughput_column or is_text[:side].any()):
        raise FileError(
            f"{grid.source}: its column of words may name the jobs or describe the resources; give "
            f"one of {listed(titles.tolist())} to --throughput-column, or else each to --jobs"
        )
    if not is_long:
        header = Header.below_title(grid, top or 0, request, labels, end - (top or 0))
        return melt_turned(header, units, side, text.to_pylist(), top is not None, request)
    top = _required(grid, top, "job,resource,throughput")
    resources = {bare(resource): resource for resource in request.resources}
    for stranger in strangers:
        if resource := resources.get(bare(stranger)):
            raise FileError(
                f"{grid.source}, {grid.column_place(side)}: {stranger!a} is spelt almost like "
                f"{resource!a}; mend the spelling or, if it is another resource, name it in "
                "--limits"
            )
    if strangers:
        request.notes.append(
            f"ignored the rows of {listed(strangers)}, which --limits does not name"
        )
    labels = [
        f"{label} ({unit})" if unit else label for label, unit in zip(labels, units, strict=True)
    ]
    header = Header.below_title(grid, top, request, labels, end - top)
    return melt_down([(header, indices, text)], side, request)


def _row_of_labels(grid: Grid, side: int, first: int, kinds: Sequence[str]) -> int | None:
    """The header above the resources: the first row that spans their cells, unlike a title."""
    spanned = [j for j, cell in enumerate(grid.row(first)) if cell and j != side]
    rows = grid.only(slice(first)).head()
    spans = [
        -1 if key(row[side]).removesuffix("s") in kinds else sum(bool(row[j]) for j in spanned)
        for row in rows
    ]
    named = (
        i
        for i, row in enumerate(rows)
        if key(row[side]) in NAME_HEADERS or ("throughput" in map(key, row) and spans[i] > 1)
    )
    return next(named, spans.index(max(spans))) if max(spans, default=0) > 0 else None


def _labels(
    grid: Grid, top: int | None, start: int, side: int, is_number: np.ndarray
) -> tuple[list[str], list[str], int]:
    """Each column's label and unit, and the row below them.

    Rows beside `top` are taken in until the columns of numbers have labels of their own.
    """
    units = [""] * len(grid.columns)
    if top is None:
        return units, units, 0
    rows = [grid.row(top)]
    end = top + 1

    def are_alike() -> bool:
        names = np.array(stacked(rows))[side:][is_number[side:]]
        return len({"", *names}) <= len(names)

    for row in grid.only(slice(end, start)).head():
        found = [split_unit(cell)[1] for cell in row]
        if any(found) and (are_missing(row) | (np.array(found) != ""))[is_number].all():
            units = found
        elif are_alike() and (
            not row[side] or is_metric(row[side]) or are_words(row)[is_number].all()
        ):
            rows.append(row)
        else:
            break
        end += 1
    while top and are_alike():
        rows.insert(0, grid.row(top := top - 1))
    return stacked(rows), units, end
