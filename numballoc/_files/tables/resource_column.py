"""A table in which one column names the resources, which is either long or turned."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from .grid import SCAN_LIMIT, Grid
from .headers import Header, require_header, resource_indices, suggestion
from .long_layout import LongTable, melt_long
from .marks import is_just_a_mark, mark_of
from .melted import Melted
from .model import NAME_HEADERS, FileError, Hints, Request, key, listed
from .multilevel import filled_down, stacked
from .numerals import are_missing, are_summaries, are_words
from .refusals import NoTableError
from .spelling import bare
from .turned_layout import melt_turned
from .units import names_a_quantity, split_unit


class _Columns(NamedTuple):
    """What each column holds in the resources' rows. Their own column is neither."""

    resource_column: int
    is_text: np.ndarray
    is_number: np.ndarray


def melt_long_or_turned(grid: Grid, resource_column: int, request: Request) -> Melted:
    is_resource = resource_indices(grid.column(resource_column).text, request) >= 0
    first_resource = int(is_resource.argmax())
    columns = _classify_columns(grid.only(is_resource), resource_column, request.hints)
    top = _row_of_labels(grid, resource_column, first_resource, request.kinds)
    labels, units, end = _labels(grid, top, first_resource, columns)

    names, is_grouped = _resource_names(grid.only(slice(end, None)), columns, request)
    indices = resource_indices(names, request)
    unknown = list(filter(None, pc.unique(names.filter(indices < 0))[:SCAN_LIMIT].to_pylist()))
    row_counts = np.bincount(indices[indices >= 0], minlength=len(request.resources))
    place = f"{grid.source}, {grid.column_place(resource_column)}"
    if not row_counts.all():
        absent = request.resources[int(row_counts.argmin())]
        raise NoTableError(
            f"{place}: no row is for {absent!r}, which --limits names{suggestion(absent, unknown)}"
        )

    if not _is_long(grid.source, labels, columns, row_counts, is_grouped, request.hints):
        first = 0 if top is None else top
        header = Header.below_title(grid, first, request, labels, end - first)
        has_names = top is not None
        return melt_turned(header, units, resource_column, names.to_pylist(), has_names, request)

    top = require_header(grid, top, "job,resource,throughput")
    _check_unknown_resources(place, unknown, request)
    labels = [
        f"{label} ({unit})" if unit else label for label, unit in zip(labels, units, strict=True)
    ]
    header = Header.below_title(grid, top, request, labels, end - top)
    return melt_long([LongTable(header, indices, resource_column, names)], request)


def _classify_columns(of_resources: Grid, resource_column: int, hints: Hints) -> _Columns:
    is_word = np.array([are_words(row, hints.missing) for row in of_resources.head()])
    is_other = np.arange(len(of_resources.columns)) != resource_column
    is_text = is_word.all(axis=0) & is_other
    is_number = ~is_word.any(axis=0) & is_other
    return _Columns(resource_column, is_text, is_number)


def _resource_names(body: Grid, columns: _Columns, request: Request) -> tuple[Any, bool]:
    """Each row's resource, and whether one name is written once for a group of rows."""
    text_columns = np.flatnonzero(columns.is_text)[:SCAN_LIMIT]
    is_total = np.any([are_summaries(body.column(j).text) for j in text_columns], axis=0)
    return filled_down(body, columns.resource_column, ~is_total, request.notes)


def _is_long(
    source: str,
    labels: list[str],
    columns: _Columns,
    row_counts: np.ndarray,
    is_grouped: bool,
    hints: Hints,
) -> bool:
    """Whether a row is for one job and resource. If not, each column of numbers is a job."""
    if hints.throughput_column:
        return True
    keys = {key(label) for j, label in enumerate(labels) if j != columns.resource_column}
    if keys & set(map(key, hints.jobs)):
        return False

    of_numbers = np.array(labels)[columns.is_number].tolist()
    has_text = columns.is_text.any()
    has_quantity = any(map(names_a_quantity, of_numbers))
    are_duplicates = len(row_counts) == 1 and hints.duplicates is not None
    all_recur = row_counts.min() > 1 and not are_duplicates
    resources_recur = all_recur or (row_counts.max() > 1 and has_text)
    # Resources recur in a turned table too, if another label tells their rows apart.
    has_variants = is_grouped and len(of_numbers) > 1 and not has_quantity
    signs = (
        resources_recur and not has_variants,
        keys & {"job", "name", "model", "throughput"},
        has_quantity and len(of_numbers) == 1 and has_text,
    )
    if not any(signs):
        return False

    has_text_first = columns.is_text[: columns.resource_column].any()
    if resources_recur or has_quantity or has_text_first:
        return True
    raise FileError(
        f"{source}: its column of words may name the jobs or describe the resources; give "
        f"one of {listed(of_numbers)} to --throughput-column, or else each to --jobs"
    )


def _check_unknown_resources(place: str, unknown: list[str], request: Request) -> None:
    """Refuses one that may be misspelt, and notes the others."""
    by_letters = {bare(resource): resource for resource in request.resources}
    for name in unknown:
        if resource := by_letters.get(bare(name)):
            raise FileError(
                f"{place}: {name!a} is spelt almost like {resource!a}; mend the spelling or, if it "
                "is another resource, name it in --limits"
            )
    if unknown:
        request.notes.append(f"ignored the rows of {listed(unknown)}, which --limits does not name")


def _row_of_labels(
    grid: Grid, resource_column: int, first_resource: int, kinds: Sequence[str]
) -> int | None:
    """The header above the resources: the first row that spans their cells, unlike a title."""
    used = [j for j, cell in enumerate(grid.row(first_resource)) if cell and j != resource_column]
    rows = grid.only(slice(first_resource)).head()

    def span_of(row: list[str]) -> int:
        is_of_a_kind = key(row[resource_column]).removesuffix("s") in kinds  # such as the weights
        is_of_a_kind |= _has_marks(row, used)
        return -1 if is_of_a_kind else sum(bool(row[j]) for j in used)

    spans = list(map(span_of, rows))
    if max(spans, default=0) <= 0:
        return None
    for i, row in enumerate(rows):  # but a usual header goes first
        has_throughput = "throughput" in map(key, row) and spans[i] > 1
        if key(row[resource_column]) in NAME_HEADERS or has_throughput:
            return i
    return spans.index(max(spans))


def _has_marks(row: list[str], columns: list[int]) -> bool:
    """Whether a row says, in each of these columns, only which way is better."""
    return bool(columns) and all(is_just_a_mark(row[j]) for j in columns)


def _labels(
    grid: Grid, top: int | None, first_resource: int, columns: _Columns
) -> tuple[list[str], list[str], int]:
    """Each column's label and unit, and the first row below the header.

    Rows below `top`, and then above it, join the header until the columns of numbers all have
    labels of their own.
    """
    resource_column, _, is_number = columns
    units = [""] * len(grid.columns)
    if top is None:
        return units, units, 0
    rows = [grid.row(top)]
    end = top + 1
    if top and _has_marks(above := grid.row(top - 1), np.flatnonzero(is_number).tolist()):
        units = above

    def lacks_labels() -> bool:
        """Whether one is blank or repeated."""
        labels = np.array(stacked(rows))[resource_column:][is_number[resource_column:]]
        return len({"", *labels}) <= len(labels)

    for row in grid.only(slice(end, first_resource)).head():
        its_units = [cell if mark_of(cell) else split_unit(cell)[1] for cell in row]
        is_unit_or_blank = are_missing(row) | (np.array(its_units) != "")
        name = row[resource_column]
        is_no_device = not name or names_a_quantity(name) or are_words(row)[is_number].all()
        if any(its_units) and is_unit_or_blank[is_number].all():
            units = [
                f"{upper} {lower}".strip() for upper, lower in zip(units, its_units, strict=True)
            ]
        elif is_no_device and lacks_labels():
            rows.append(row)
        else:
            break
        end += 1
    while top and lacks_labels():
        top -= 1
        rows.insert(0, grid.row(top))
    return stacked(rows), units, end
