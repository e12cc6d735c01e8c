"""Totals and margins. A job may be called "total", so the numbers must agree too."""

from __future__ import annotations

import re

import numpy as np

from .grid import filled
from .model import JobTable, key
from .numerals import are_summaries

_AGREES = 0.02  # a total is within this part of the sum of its rounded terms
_SHOWN = 3


def without_totals(jobs: JobTable) -> JobTable:
    """Each is compared with all other jobs, and with those since the last total."""
    if jobs.names is None:
        return jobs
    A = jobs.throughputs
    named = are_summaries(jobs.names)
    named[-1] |= not jobs.name(len(A) - 1)
    if not named.any() or named.all():
        return jobs
    whole = _measures(A[~named])
    last_job = np.flatnonzero(~named)[-1]
    start = 0
    found = np.zeros(len(A), bool)
    for i in np.flatnonzero(named).tolist():
        name = key(str(jobs.name(i)))
        given = ~np.isnan(A[i])
        # A margin may come from raw data that is not in the table, so it need only lie amid it.
        is_mean = i > last_job and not re.search("total|sum|^$", name)
        is_margin = is_mean or name in ("all", "overall")
        for sums, means, low, high in [whole] + ([_measures(A[start:i])] if i > start else []):
            agrees = ((np.abs(A[i] - x) <= _AGREES * x)[given].all() for x in (sums, means))
            found[i] |= any(agrees) or (is_margin and ((low <= A[i]) & (A[i] <= high))[given].all())
        start = i + 1
    _note(jobs, found, "ignored {}, as summing up the others")
    kept = named & ~found & filled(jobs.names)
    _note(jobs, kept, "kept {}, as not summing up the others; --ignore drops a job")
    return jobs.only(~found)


def _measures(A: np.ndarray) -> tuple[np.ndarray, ...]:
    sums = np.nansum(A, 0)
    counts = (~np.isnan(A)).sum(0).clip(1)
    return sums, sums / counts, np.fmin.reduce(A), np.fmax.reduce(A)


def _note(jobs: JobTable, is_meant: np.ndarray, text: str) -> None:
    if rows := np.flatnonzero(is_meant).tolist():
        places = ", ".join(f"{jobs.name(i)!r} in {jobs.place(i)}" for i in rows[:_SHOWN])
        more = f" and {len(rows) - _SHOWN:,} more" if rows[_SHOWN:] else ""
        jobs.notes.append(text.format(places + more))
