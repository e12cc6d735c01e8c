"""Tables with a row per job and a column per resource.

A resource may have several columns, under second labels such as fp16 and fp32. Those are its
*variants*, and each makes a job of every row.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, Grid
from .headers import Header, resource_indices
from .marks import mark_of
from .melted import Melted, Series
from .model import NAME_HEADERS, FileError, Request, counted, key, listed
from .multilevel import joined, spread, stacked
from .numerals import are_words
from .units import Description, describe_resource, names_a_quantity, split_unit

_LEVELS = 4  # rows below a header in which the name of pandas' index is looked for

Row = list[str]


class _TopRow(NamedTuple):
    """The row that names the resources."""

    leading: Row  # its labels left of the first resource
    is_resource: np.ndarray
    is_under: np.ndarray  # whether a column is a resource's, or a blank that follows one
    resource_count: int


def melt_wide(grid: Grid, top: int, request: Request) -> Melted:
    """Row `top` names the resources. Those below may give units, variants or the index's name."""
    labels, *below = grid.only(slice(top, None)).head()
    spread_labels = spread(labels)
    is_resource = resource_indices(labels, request) >= 0
    is_under = resource_indices(spread_labels, request) >= 0
    first = int(is_resource.argmax())
    row = _TopRow(
        labels[:first], is_resource, is_under, len(set(np.array(spread_labels)[is_under]))
    )

    above = [x for x in grid.only(slice(max(top - 1, 0), top)).head() if any(x[first:])]
    has_upper_labels = any(not split_unit(upper[first])[1] for upper in above)
    lower = _lower_header(row, below, has_upper_labels, key(labels[0]) in NAME_HEADERS)
    for cells in lower:  # the lowest label of a leading column counts
        labels[:first] = [x or y for x, y in zip(cells, labels[:first], strict=False)]
    levels = [cells for cells in lower if any(np.array(cells)[is_resource])]
    for j in np.flatnonzero(is_under & np.any(np.array(levels) != "", axis=0)).tolist():
        labels[j] = spread_labels[j]  # a resource's name may be written once over its columns

    header = Header.below_title(grid, top, request, labels, 1 + len(lower))
    header.descriptions += [Description(header.place, cell, "caption") for cell in row.leading]
    if not levels:  # the variants may stand above the resources instead
        levels = [spread(cells) for cells in above]
    variants = stacked(levels) if levels else [""] * len(labels)
    return melt_columns(header, variants, request, "wide")


def _lower_header(top: _TopRow, below: list[Row], is_stacked: bool, is_named: bool) -> list[Row]:
    """The rows that are still header, of those `below` the resources.

    pandas writes the name of its index in a row of its own, below a header that `is_stacked` in
    several rows. It does not if the top row `is_named`, with a header for the jobs' names.
    """
    first = len(top.leading)
    is_index = [key(row[0]) in NAME_HEADERS and not any(row[first:]) for row in below[:_LEVELS]]
    # Whatever stands above that name is header, numbers or not.
    sure = is_index.index(True) if any(is_index) and first and not is_named else 0
    rows: list[Row] = []
    for row in below[:-1]:
        if any(np.array(row)[top.is_resource]):
            if len(rows) >= sure and not _is_level(top, row):
                break
            is_stacked = True
        else:
            names_the_index = key(row[0]) in NAME_HEADERS or (is_stacked and not is_named)
            if any(row[first:]) or not names_the_index:
                break
        rows.append(row)
    return rows


def _is_level(top: _TopRow, row: Row) -> bool:
    """Whether a row has units or variants. One sign alone might be a job with a fault."""
    is_filled = np.array(row) != ""
    has_words = (are_words(row) | ~is_filled)[top.is_resource].all()
    pairs = zip(row, top.leading, strict=False)
    lacks_a_name = bool(top.leading) and all(key(x) in ("", "unit", key(y)) for x, y in pairs)
    splits_resources = (top.is_under & is_filled).sum() > top.resource_count
    if sum([has_words, lacks_a_name, splits_resources]) >= 2:
        return True
    return has_words and all(map(names_a_quantity, np.array(row)[top.is_resource & is_filled]))


def melt_columns(
    header: Header,
    variants: list[str],
    request: Request,
    layout: str,
    names: Any = None,
    labels: Sequence[np.ndarray] = (),
) -> Melted:
    """Of n rows, row i under the k-th variant is job k * n + i. `labels` describe the rows."""
    body = header.body
    n = len(body.rows)
    indices = resource_indices(header.labels, request)
    groups = _by_variant(header, indices, variants)
    jobs_by_group = [k * n + np.arange(n) for k in range(len(groups))]

    throughputs = []
    for index, resource in enumerate(request.resources):
        if index not in indices:
            raise header.lacks(resource, "--limits")
        for jobs, positions in zip(jobs_by_group, groups.values(), strict=True):
            if column := header.pick([j for j in positions if indices[j] == index]):
                throughputs.append(Series(column, jobs, np.full(n, index)))
                place = f"{body.source}, {body.column_place(column.position)}"
                if key(column.label) != key(resource):
                    header.descriptions += describe_resource(place, column.label)
                # Of several variants, a marked one speaks only for its own jobs, by their names.
                if len(groups) == 1 or not mark_of(variants[column.position]):
                    header.descriptions.append(Description(place, variants[column.position]))

    naming = header.name_columns(must_exist=layout == "wide")
    optional = header.optional(request.kinds, naming)
    if layout == "wide":
        naming = header.with_index(naming or header.guess_names(optional))
    optional |= header.about_values(optional)
    if naming and throughputs:
        names = header.names(naming, throughputs[0].column)
    if names is not None:
        _note_repeats(names, request.notes)
    if len(groups) > 1:
        plain = pa.array(np.arange(n)).cast(TEXT) if names is None else names
        names = pa.concat_arrays([joined([plain, pa.scalar(label, TEXT)]) for label in groups])

    series = {"throughput": throughputs}
    for kind, column in optional.items():
        series[kind] = [Series(column, jobs, np.full(n, -1)) for jobs in jobs_by_group]
    return Melted(
        layout=layout,
        count=n * len(groups),
        names=names,
        place=lambda job: body.row_place(job % n),
        series=series,
        descriptions=header.descriptions,
        ignored=header.ignored(),
        labels=[np.tile(each, len(groups)) for each in labels],
    )


def _note_repeats(names: Any, notes: list[str]) -> None:
    if repeats := len(names) - pc.count_distinct(names).as_py():
        notes.append(
            f"{counted(repeats, 'name')} repeated an earlier one; each is a job of its own "
            "(--name-column can be given twice to join columns)"
        )


def _by_variant(header: Header, indices: np.ndarray, variants: list[str]) -> dict[str, list[int]]:
    """The resources' columns by their second label, unless those are measures to choose from."""
    positions = np.flatnonzero(indices >= 0).tolist()
    groups: dict[str, list[int]] = {}
    for j in positions:
        groups.setdefault(variants[j], []).append(j)
    is_split = len(groups) > 1 and len(positions) > len(set(indices[positions]))
    flag = header.hints.throughput_column
    if not (is_split or flag):
        return {"": positions}

    wanted = key(flag) if flag else "throughput"
    for label in groups:
        if wanted in (key(label), split_unit(label)[0]):
            return {label: groups[label]}
    if not is_split:
        raise FileError(
            f"{header.place}: each resource has a {header.body.column_word} of its own, so "
            "--throughput-column, which is for long tables, does not apply"
        )
    if flag or any(map(names_a_quantity, groups)):
        raise FileError(
            f"{header.place}: each resource has several measures; choose the throughputs with "
            f"--throughput-column from {listed(list(groups))}"
        )
    return groups
