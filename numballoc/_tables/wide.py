"""Tables with a row per job and a column per resource, or the same turned."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from .grid import filled
from .headers import Header, joined_names, team_as_names
from .model import FileError, JobTable, counted, key, quoted
from .numerals import Column, are_missing, holds_words
from .values import fill_blanks, read_values

_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "avg", "mean"}


def read_wide(
    header: Header,
    resources: Sequence[str],
    kinds: Sequence[str],
    notes: list[str],
    names_at: int | None = None,
) -> JobTable:
    """`names_at` is the column that names the jobs if no header says so."""
    body = header.body
    speeds = [header.demand(resource, "--limits") for resource in resources]
    if header.hints.throughput_column:
        raise FileError(
            f"{header.place}: each resource has a {body.column_word} of its own, so "
            "--throughput-column, which is for long tables, does not apply"
        )
    optional = header.optional(kinds, naming := header.name_columns())
    naming = naming or _guess_names(header, names_at) or team_as_names(optional)
    numbers = [column for kind, column in optional.items() if kind != "team"]
    if naming and not (is_job := _has_content(naming, [*speeds, *numbers])).all():
        first = body.row_place(int(is_job.argmin()))
        skipped = counted(int((~is_job).sum()), "column" if body.turned else "row")
        notes.append(f"ignored {skipped} with neither a name nor a number, from {first}")
        body = body.only(is_job)
        naming, speeds = ([c._replace(grid=body) for c in part] for part in (naming, speeds))
        optional = {kind: column._replace(grid=body) for kind, column in optional.items()}
    if not len(body.rows):
        raise FileError(f"{header.place}: no jobs follow this header")
    values, columns = read_values(speeds, optional, header.hints.decimal, notes)
    A, names = np.column_stack(values), joined_names(naming)

    if _ends_in_summary(body.row(-1), A):
        notes.append(f"ignored {body.row_place(-1)}, which sums up the others")
        A, names = A[:-1], None if names is None else names[:-1]
        columns = {kind: column[:-1] for kind, column in columns.items()}
    if names is not None and (repeats := _count_repeats(names)):
        notes.append(
            f"{counted(repeats, 'name')} in {quoted(naming[0].label)} repeated an earlier one; "
            "each is a job of its own (--name-column can be given twice to join columns)"
        )
    fill_blanks(columns, notes)
    missing = np.isnan(A)
    A[missing] = 0
    return JobTable(
        body.source, A, body.row_place, names, columns, header.ignored(), int(missing.sum()), notes
    )


def _guess_names(header: Header, names_at: int | None) -> list[Column]:
    """The first column of text, or else a first column with no header, as a saved index is."""
    if names_at is not None:
        return [header.use(names_at)]
    unused = [j for j in header.unused() if key(header.labels[j]) != "utility"]
    words = (j for j in unused if holds_words(header.peek(j).cells.text))
    j = next(words, 0 if 0 in unused and not header.labels[0] else None)
    return [] if j is None else [header.use(j)]


def _has_content(naming: Sequence[Column], numbers: Sequence[Column]) -> np.ndarray:
    """Which rows have a name or a value; the others are units, or notes beside the table."""
    found = np.any([filled(column.cells.text) for column in naming], 0)
    for column in () if found.all() else numbers:
        found |= ~are_missing(column.cells.text)
    return found


def _count_repeats(names: object) -> int:
    return pc.count(names).as_py() - pc.count_distinct(names).as_py()


def _ends_in_summary(last_row: list[str], A: np.ndarray) -> bool:
    """A job may be called "total", so the numbers must agree too."""
    if len(A) < 2 or not _SUMMARIES.intersection(key(cell).rstrip(":") for cell in last_row):
        return False
    given = ~np.isnan(A[-1])
    above, last = A[:-1, given], A[-1, given]
    sums, counts = np.nansum(above, 0), np.maximum((~np.isnan(above)).sum(0), 1)
    return any(np.allclose(last, summary, rtol=0.02, atol=0) for summary in (sums, sums / counts))
