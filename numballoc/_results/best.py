"""A job's throughput as a part of its best, which compares jobs whatever their units.

A job's *best* is the most throughput that it could have if there were no other jobs. A budget
counts against each resource in full, so under one that binds even a lone job, the best is a bound.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._input.arrays import rows_on_host
from .._input.jobs import row_maxima
from .._input.limits import UNLIMITED
from .._input.problem import Problem


def parts_of_best(problem: Problem, X: Any, rows: np.ndarray) -> np.ndarray:
    """From 0 to 1 for these jobs; NaN for one that can run nowhere, or whose best has no limit."""

    def own(array: Any) -> np.ndarray:
        return rows_on_host(array, rows if array.shape[0] > 1 else np.zeros(1, np.intp))

    if not len(rows):
        return np.empty(0)
    jobs = problem.jobs
    supply = problem.most_by_team
    supply = np.where(supply < UNLIMITED, supply, np.inf)[own(jobs.teams)]
    A = np.where(supply > 0, own(jobs.A).astype(float), 0)
    with np.errstate(all="ignore"):
        room = np.where(supply > 0, supply / own(jobs.demands), np.inf)  # in replicas
        best = _best(A, np.broadcast_to(room, A.shape), own(problem.replicas))
        parts = np.einsum("ij,ij->i", A, own(X)) / best
    return np.where((best > 0) & (best < np.inf), np.minimum(parts, 1), np.nan)


def _best(A: np.ndarray, room: np.ndarray, replicas: np.ndarray) -> np.ndarray:
    """max a @ x, with x <= room and sum(x) <= replicas: fill the fastest resources first."""
    if (room >= replicas[:, None]).all():  # the usual case, which needs no sorting
        return row_maxima(A) * replicas
    fastest_first = np.argsort(-A, axis=1)
    A = np.take_along_axis(A, fastest_first, axis=1)
    room = np.take_along_axis(room, fastest_first, axis=1)
    placed = np.minimum(room.cumsum(axis=1), replicas[:, None])
    x = np.diff(placed, axis=1, prepend=0)
    return (A * x).sum(axis=1, where=A > 0)
