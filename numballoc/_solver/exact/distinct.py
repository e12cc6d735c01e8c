"""Merges the working set's jobs that face the same choice, so that they get the same shares.

It is also a common reason for very many to tie. Without this, a million copies on Dask or a GPU, or
a million jobs that see the same speed-ups, would take seconds and over a gigabyte.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backends.merged import MOST_MERGED, find_copies
from ..._input.jobs import Jobs
from ..._kernels.forms import LogForm
from ..dual.duals import Dual
from .screen import WorkingSet

Array = np.ndarray

_FEW = 256  # jobs, which are settled about as quickly as one
_SPLITTER = 2.0**9 + 1  # Veltkamp's, to round off the last 9 bits


class Distinct(NamedTuple):
    working: WorkingSet  # whose market has one job of each kind, with a count
    kinds: Array | slice  # each job's row in that


def distinct(dual: Dual, working: WorkingSet) -> Distinct:
    jobs, n, copies = working.market.backend.jobs, len(working.rows), None
    if n > _FEW and _ignores_units(dual):
        copies = find_copies(_in_own_units(jobs), min(n // 2, MOST_MERGED // jobs.A.shape[1]))
    if copies is None and not dual.market.has_no_copies:
        copies = find_copies(jobs, n)
    if copies is None or len(copies.jobs) == n:
        return Distinct(working, slice(None))
    return Distinct(working._replace(market=working.market.of_kinds(copies.jobs)), copies.kinds())


def _ignores_units(dual: Dual) -> bool:
    """Under log utility, a job's shares do not depend on the unit of its throughput."""
    is_log = all(isinstance(part.form, LogForm) for part in dual.market.problem.jobs.parts)
    return is_log and not (dual.maximises_level or dual.level)


def _in_own_units(jobs: Jobs) -> Jobs:
    """With each job's best throughput as 1, and without the rounding error of that division."""
    top = jobs.A[:, 0].astype(float)
    for column in jobs.A.T[1:]:
        np.maximum(top, column, out=top)
    A = jobs.A / top[:, None]
    scaled = _SPLITTER * A
    A -= scaled
    A += scaled
    return replace(jobs, A=A, floors=jobs.floors / top if jobs.has_floors else jobs.floors)
