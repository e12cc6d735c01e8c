"""Tables with a row per resource and a column per job."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from .direction_column import is_direction_column, read_directions
from .duplicates import require_alike
from .grid import TEXT
from .headers import Header, resource_indices
from .job_columns import Candidate, has_marked_numbers, is_attribute, suspect_columns
from .melted import Melted
from .model import FileError, Hints, Request, key, listed, quoted
from .multilevel import spread, stacked
from .numerals import Column, are_words
from .units import Description, are_units, is_rate, is_time
from .wide_layout import melt_columns

# Columns that are no jobs, unless a flag says so.
_ABOUT_RESOURCES = {"limit", "limits", "count", "supply", "price", "unit", "units", "note", "notes"}
_SIGNS = 3  # that a refusal names


def melt_turned(
    header: Header,
    units: list[str],
    resource_column: int,
    resources: list[str],
    has_names: bool,
    request: Request,
) -> Melted:
    """Reads the transposed table as a wide one. `resources` has each row's label."""
    titles, body, place = header.labels, header.body, header.place
    indices = resource_indices(resources, request)
    devices = body.only(indices >= 0)
    rows = devices.head()
    is_job, is_variant = _column_roles(titles, rows, resource_column, has_names, request.hints)
    if np.bincount(indices[indices >= 0]).max() == 1:  # there are no rows to tell apart
        is_variant[:] = False
    others = [j for j in np.flatnonzero(~is_job & ~is_variant).tolist() if j != resource_column]
    if others:
        labels = [titles[j] or body.column_place(j) for j in others]
        request.notes.append(f"ignored {listed(labels)}: not the throughputs of a job")
    wanted = [j for j in np.flatnonzero(is_job).tolist() if request.wants(titles[j])]
    unread = [j for j in others if not request.ignores(titles[j])]
    _require_jobs(header, units, resource_column, wanted, unread, request)

    wide = Header(body.turn().only(is_job), resources, place, request)
    wide.descriptions += header.descriptions
    wide.descriptions.append(Description(place, titles[resource_column], "caption"))
    for j in others:
        cells = [row[j] for row in rows]
        if key(titles[j]) in ("unit", "units") or are_units(cells):
            wide.descriptions += [Description(place, cell) for cell in cells]
        elif j in unread and is_direction_column(column := Column(devices, j, titles[j])):
            ways = filter(None, read_directions(column))
            wide.descriptions += [Description(place, f"{way} is better") for way in ways]

    levels = [spread(body.column(j).text.to_pylist()) for j in np.flatnonzero(is_variant).tolist()]
    variants = stacked(levels) if levels else [""] * len(resources)
    _require_alike_rows(header, unread, indices, variants)
    names = pa.array(np.array(titles, object)[is_job], TEXT) if has_names else None
    telling = [title if is_time(title) or is_rate(title) else "" for title in titles]
    of_jobs = [np.array(each, object)[is_job] for each in (telling, units)]
    return melt_columns(wide, variants, request, "turned", names, of_jobs)


def _column_roles(
    titles: list[str], rows: list[list[str]], resource_column: int, has_names: bool, hints: Hints
) -> tuple[np.ndarray, np.ndarray]:
    """Which columns are jobs, and which have labels that could tell a resource's rows apart."""
    keys = np.array(list(map(key, titles)))
    is_picked = np.isin(keys, list(map(key, [*hints.jobs, *hints.keep])))
    is_label = np.all([are_words(row, hints.missing) for row in rows], axis=0)
    is_label |= np.isin(keys, list(map(key, hints.name_column)))
    is_job = is_picked | ~(is_label | np.isin(keys, list(_ABOUT_RESOURCES)))
    if has_names and not titles[0]:  # a saved index
        is_job[0] = False
    is_variant = is_label & ~is_job

    # What stands left of the resources is a rank or a vendor, unless they come last.
    if resource_column < len(titles) - 1:
        is_job[:resource_column] &= is_picked[:resource_column]
    is_job[resource_column] = is_variant[resource_column] = False
    return is_job, is_variant


def _require_jobs(
    header: Header,
    units: list[str],
    resource_column: int,
    wanted: list[int],
    unread: list[int],
    request: Request,
) -> None:
    """Asks about a column that was taken as a job and may be none, or the reverse."""
    titles = header.labels
    kinds = {*request.kinds, *(f"{kind}s" for kind in request.kinds)}
    named = [row for row in header.body.head() if row[resource_column]]
    devices = [row for row in named if key(row[resource_column]) not in kinds]
    suspects: dict[str, str] = {}
    if devices:
        cells = list(zip(*devices, strict=True))
        suspects = suspect_columns([Candidate(titles[j], units[j], cells[j]) for j in wanted])
        for j in unread:
            is_known = is_attribute(titles[j]) or key(titles[j]) in _ABOUT_RESOURCES
            if j > resource_column and titles[j] and not is_known and has_marked_numbers(cells[j]):
                suspects[titles[j]] = f"marked numbers, such as {quoted(cells[j][0])}"
    kept = set(filter(request.keeps, titles)) if request.hints.keep else set()
    suspects = {title: sign for title, sign in suspects.items() if title not in kept}
    if suspects and not request.hints.jobs:
        signs = "; ".join(list(dict.fromkeys(suspects.values()))[:_SIGNS])
        raise FileError(
            f"{header.place}: {listed(list(suspects))} may describe a device or a run, and not be "
            f"a job ({signs}); drop each such column with --ignore NAME, keep each with --keep "
            "NAME, or pick each job with --jobs NAME"
        )


def _require_alike_rows(
    header: Header, unread: list[int], indices: np.ndarray, variants: list[str]
) -> None:
    """Rows for one resource and variant are duplicates only if the unread columns agree."""
    first_rows: dict[Any, int] = {}
    chosen = np.arange(len(indices))
    for i in np.flatnonzero(indices >= 0).tolist():
        chosen[i] = first_rows.setdefault((indices[i], variants[i]), i)
    if (chosen != np.arange(len(indices))).any():
        require_alike([header.peek(j) for j in unread], chosen)
