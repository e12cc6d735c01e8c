"""Tables with a row per job and a column per resource, or the same turned."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from .headers import Header, joined_names
from .model import FileError, JobTable, counted, key, quoted
from .numerals import holds_words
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
    if not len(body.rows):
        raise FileError(f"{header.place}: no jobs follow this header")
    optional = header.optional(kinds)
    naming = header.name_columns()
    if not naming:
        words = (j for j in header.unused() if holds_words(header.peek(j).cells.text))
        unheaded = (j for j in header.unused() if j == 0 and not header.labels[0])
        j = names_at if names_at is not None else next(words, next(unheaded, None))
        naming = [] if j is None else [header.use(j)]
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
