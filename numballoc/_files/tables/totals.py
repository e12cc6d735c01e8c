"""Totals and margins. A job may be called "total", so the numbers must agree too."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from .grid import filled
from .model import JobTable, key
from .numerals import are_summaries

_AGREES = 0.02  # a total is within this part of the sum of its rounded terms
_SHOWN = 3


def find_totals(jobs: JobTable) -> np.ndarray:
    """Which rows sum up others. It notes those, and the rows that only have such a name.

    A row with such a name is compared with all jobs, and with those since the last such name.
    """
    A = jobs.throughputs
    found = np.zeros(len(A), bool)
    if jobs.names is None:
        return found
    is_named = are_summaries(jobs.names)
    is_named[-1] |= not jobs.name(len(A) - 1)  # a last row with no name
    if not is_named.any() or is_named.all():
        return found
    of_all = _Statistics.of(A[~is_named])
    last_job = np.flatnonzero(~is_named)[-1]
    start = 0
    for i in np.flatnonzero(is_named).tolist():
        name = key(str(jobs.name(i)))
        is_mean = i > last_job and not re.search("total|sum|^$", name)
        is_margin = is_mean or name in ("all", "overall")
        found[i] = of_all.explain(A[i], is_margin)
        if i > start:
            found[i] |= _Statistics.of(A[start:i]).explain(A[i], is_margin)
        start = i + 1
    _note(jobs, found, "ignored {}, as summing up the others")
    is_kept = is_named & ~found & filled(jobs.names)
    _note(jobs, is_kept, "kept {}, as not summing up the others; --ignore drops a job")
    return found


class _Statistics(NamedTuple):
    """Of each column."""

    sums: np.ndarray
    means: np.ndarray
    least: np.ndarray
    greatest: np.ndarray

    @classmethod
    def of(cls, A: np.ndarray) -> _Statistics:
        sums = np.nansum(A, axis=0)
        counts = (~np.isnan(A)).sum(axis=0).clip(1)
        return cls(sums, sums / counts, np.fmin.reduce(A), np.fmax.reduce(A))

    def explain(self, row: np.ndarray, is_margin: bool) -> bool:
        """Whether |row - s| <= _AGREES * s wherever the row has a number, for the sums or means."""
        is_given = ~np.isnan(row)
        if any((np.abs(row - s) <= _AGREES * s)[is_given].all() for s in (self.sums, self.means)):
            return True
        # A margin may come from raw data that is not in the table, so it need only lie amid it.
        return is_margin and bool(((self.least <= row) & (row <= self.greatest))[is_given].all())


def _note(jobs: JobTable, is_meant: np.ndarray, text: str) -> None:
    if rows := np.flatnonzero(is_meant).tolist():
        places = ", ".join(f"{jobs.name(i)!r} in {jobs.place(i)}" for i in rows[:_SHOWN])
        more = f" and {len(rows) - _SHOWN:,} more" if rows[_SHOWN:] else ""
        jobs.notes.append(text.format(places + more))
