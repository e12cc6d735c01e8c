"""Tables with a row per job and a column per resource, or the same turned."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .duplicates import require_alike
from .grid import TEXT, Grid
from .headers import Header, resource_indices
from .long import Long, Series
from .measurements import Candidate, doubts, has_marked_numbers, is_attribute
from .model import NAME_HEADERS, FileError, Request, counted, key, listed, quoted
from .numerals import are_words
from .stacks import joined, spread, stacked
from .units import Said, are_units, is_metric, split_unit

# Columns of a turned table that are sure not to be jobs.
_ABOUT_RESOURCES = {"limit", "limits", "count", "supply", "price", "unit", "units", "note", "notes"}
_SIGNS = 3  # that a refusal names
_LEVELS = 4  # rows below a header in which the name of an index is looked for


def melt_wide(grid: Grid, top: int, request: Request) -> Long:
    """Row `top` names the resources. Those below may give units, variants or the index's name."""
    labels, *below = grid.only(slice(top, None)).head()
    is_value = resource_indices(labels, request) >= 0
    wide = spread(labels)
    is_under = resource_indices(wide, request) >= 0
    first = int(is_value.argmax())
    above = [row for row in grid.only(slice(max(top - 1, 0), top)).head() if any(row[first:])]
    corner = labels[:first]
    lower = list[list[str]]()
    end = 1
    is_named = key(labels[0]) in NAME_HEADERS
    resources = len(set(np.array(wide)[is_under]))
    # Whatever stands above the name of pandas' index is header, numbers or not.
    is_index = [key(row[0]) in NAME_HEADERS and not any(row[first:]) for row in below[:_LEVELS]]
    levels = is_index.index(True) if any(is_index) and first and not is_named else 0

    def is_header(row: list[str]) -> bool:
        """It has units or measures, or two of three signs; one alone would lose a faulty job."""
        is_filled = np.array(row) != ""
        has_words = (are_words(row) | ~is_filled)[is_value].all()
        has_no_name = all(key(x) in ("", "unit", key(y)) for x, y in zip(row, corner, strict=False))
        splits_resources = (is_under & is_filled).sum() > resources
        signs = sum([has_words, has_no_name and first > 0, splits_resources])
        cells = np.array(row)[is_value & is_filled]
        return signs >= 2 or (has_words and all(map(is_metric, cells)))

    for row in below[:-1]:
        if not any(np.array(row)[is_value]):  # as pandas names its index, below a stacked header
            is_stacked = lower or any(not split_unit(upper[first])[1] for upper in above)
            names_index = key(row[0]) in NAME_HEADERS or (is_stacked and not is_named)
            if any(row[first:]) or not names_index:
                break
        elif end <= levels or is_header(row):
            lower.append(row)
        else:
            break
        labels[:first] = [x or y for x, y in zip(row, labels[:first], strict=False)]
        end += 1
    for j in np.flatnonzero(is_under & np.any(np.array(lower) != "", axis=0)).tolist():
        labels[j] = wide[j]  # a resource's name may be written once over its columns
    header = Header.below_title(grid, top, request, labels, end)
    header.said += [Said(header.place, cell, "prose") for cell in corner]
    variants = stacked(lower or [spread(row) for row in above] or [[""] * len(labels)])
    return _melt(header, variants, request, "wide")


def melt_turned(
    header: Header, units: list[str], side: int, down: list[str], has_names: bool, request: Request
) -> Long:
    """`down` has the labels in column `side`. Columns of words tell a resource's rows apart."""
    titles, table, hints = header.labels, header.body, request.hints
    indices = resource_indices(down, request)
    keys = np.array(list(map(key, titles)))
    rows = table.only(indices >= 0).head()
    picked = list(map(key, [*hints.jobs, *hints.keep]))
    is_level = np.all([are_words(row, hints.missing) for row in rows], 0) | np.isin(
        keys, list(map(key, hints.name_column))
    )
    is_job = np.isin(keys, picked) | ~(is_level | np.isin(keys, list(_ABOUT_RESOURCES)))
    is_job[0] &= bool(titles[0]) or not has_names  # or it is a saved index
    is_level &= ~is_job
    # What stands left of the resources is a rank or a vendor, unless they come last.
    is_job[: side if side < len(titles) - 1 else 0] = is_job[side] = is_level[side] = False
    is_level &= np.bincount(indices[indices >= 0]).max() > 1
    asides = [j for j in np.flatnonzero(~is_job & ~is_level).tolist() if j != side]
    if asides:
        labels = [titles[j] or table.column_place(j) for j in asides]
        request.notes.append(f"ignored {listed(labels)}: not the throughputs of a job")
    wanted = [j for j in np.flatnonzero(is_job).tolist() if request.wants(titles[j])]
    unread = [j for j in asides if not request.ignores(titles[j])]
    _require_jobs(header, units, side, wanted, unread, request)
    turned = Header(table.turn().only(is_job), down, header.place, request)
    turned.said += [*header.said, Said(header.place, titles[side], "prose")]
    turned.said += [
        Said(header.place, text, "job") for j in wanted for text in (titles[j], units[j]) if text
    ]
    for j in asides:
        if keys[j] in ("unit", "units") or are_units([row[j] for row in rows]):
            turned.said += [Said(header.place, row[j]) for row in rows]
    levels = [spread(table.column(j).text.to_pylist()) for j in np.flatnonzero(is_level).tolist()]
    variants = stacked(levels or [[""] * len(down)])
    _require_alike_rows(header, unread, indices, variants)
    names = pa.array(np.array(titles, object)[is_job], TEXT) if has_names else None
    return _melt(turned, variants, request, "turned", names)


def _require_jobs(
    header: Header,
    units: list[str],
    side: int,
    wanted: list[int],
    unread: list[int],
    request: Request,
) -> None:
    """Asks about a column that was taken as a job and may be none, or the reverse."""
    titles = header.labels
    optional = {*request.kinds, *(f"{kind}s" for kind in request.kinds)}
    devices = [row for row in header.body.head() if row[side] and key(row[side]) not in optional]
    cells = list(zip(*devices, strict=True))
    found = doubts([Candidate(titles[j], units[j], cells[j]) for j in wanted if devices])
    for j in unread if devices else ():
        is_known = is_attribute(titles[j]) or key(titles[j]) in _ABOUT_RESOURCES
        if j > side and titles[j] and not is_known and has_marked_numbers(cells[j]):
            found[titles[j]] = f"marked numbers, such as {quoted(cells[j][0])}"
    kept = set(filter(request.keeps, titles)) if request.hints.keep else set()
    found = {title: sign for title, sign in found.items() if title not in kept}
    if found and not request.hints.jobs:
        signs = "; ".join(list(dict.fromkeys(found.values()))[:_SIGNS])
        raise FileError(
            f"{header.place}: {listed(list(found))} may describe a device or a run, and not be a "
            f"job ({signs}); drop each such column with --ignore NAME, keep each with --keep "
            "NAME, or pick each job with --jobs NAME"
        )


def _require_alike_rows(
    header: Header, unread: list[int], indices: np.ndarray, variants: list[str]
) -> None:
    first: dict[Any, int] = {}
    labels = (
        (j, variant) if j >= 0 else i
        for i, (j, variant) in enumerate(zip(indices, variants, strict=True))
    )
    chosen = np.array([first.setdefault(label, i) for i, label in enumerate(labels)])
    if len(first) < len(chosen):
        require_alike([header.peek(j) for j in unread], chosen)


def _melt(
    header: Header, variants: list[str], request: Request, layout: str, names: Any = None
) -> Long:
    """If a resource has a column for each of several `variants`, each makes a job of every row."""
    body = header.body
    n = len(header.body.rows)
    indices = resource_indices(header.labels, request)
    groups = _by_variant(header, indices, variants)
    speeds = []
    for at, resource in enumerate(request.resources):
        if at not in indices:
            header.demand(resource, "--limits")
        for k, places in enumerate(groups.values()):
            if column := header.pick([j for j in places if indices[j] == at]):
                speeds.append(Series(column, np.arange(n) + k * n, np.full(n, at)))
                place = f"{body.source}, {body.column_place(column.position)}"
                unit = "" if key(column.label) == key(resource) else split_unit(column.label)[1]
                header.said += [Said(place, unit), Said(place, variants[column.position])]
    optional = header.optional(request.kinds, naming := header.name_columns(layout == "wide"))
    if layout == "wide" and not naming:
        naming = header.guess_names(optional)
    optional |= header.units() if layout == "wide" else {}
    if naming and speeds:
        names = header.names(naming, speeds[0].column)
    if names is not None and (repeats := len(names) - pc.count_distinct(names).as_py()):
        request.notes.append(
            f"{counted(repeats, 'name')} repeated an earlier one; each is a job of its own "
            "(--name-column can be given twice to join columns)"
        )
    if len(groups) > 1:
        plain = pa.array(np.arange(n)).cast(TEXT) if names is None else names
        names = pa.concat_arrays([joined([plain, pa.scalar(label, TEXT)]) for label in groups])
    series = {"throughput": speeds} | {
        kind: [Series(column, np.arange(n) + k * n, np.full(n, -1)) for k in range(len(groups))]
        for kind, column in optional.items()
    }
    count = n * len(groups)
    ignored = header.ignored()
    return Long(layout, count, names, lambda i: body.row_place(i % n), series, header.said, ignored)


def _by_variant(header: Header, indices: np.ndarray, variants: list[str]) -> dict[str, list[int]]:
    """The resources' columns by their second label, unless those are measures to choose from."""
    groups: dict[str, list[int]] = {}
    places = np.flatnonzero(indices >= 0).tolist()
    wanted = header.hints.throughput_column
    for j in places:
        groups.setdefault(variants[j], []).append(j)
    is_split = len(groups) > 1 and len(places) > len(set(indices[places]))
    for label in groups if is_split or wanted else ():
        if key(wanted or "throughput") in (key(label), split_unit(label)[0]):
            return {label: groups[label]}
    if is_split and (wanted or any(map(is_metric, groups))):
        raise FileError(
            f"{header.place}: each resource has several measures; choose the throughputs with "
            f"--throughput-column from {listed(list(groups))}"
        )
    if wanted:
        raise FileError(
            f"{header.place}: each resource has a {header.body.column_word} of its own, so "
            "--throughput-column, which is for long tables, does not apply"
        )
    return groups if is_split else {"": places}
