"""Whole lower convex hulls, in NumPy: one job's corners, and all jobs' edges."""

from __future__ import annotations

import numpy as np

from . import hull


def corners(a: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The indices of the hull's corners, by rising throughput: gift wrapping from (0, 0)."""
    found: list[int] = []
    low = low_cost = last_run = last_rise = 0.0
    while (faster := np.flatnonzero(a > low)).size:
        slopes = (prices[faster] - low_cost) / (a[faster] - low)
        index = int(faster[slopes.argmin()])
        run = a[index] - low
        rise = prices[index] - low_cost
        if found and rise * last_run <= last_rise * run:  # the last point lay on this edge
            found.pop()
        found.append(index)
        low = a[index]
        low_cost = prices[index]
        last_run, last_rise = run, rise
    return np.array(found, np.intp)


def edges(
    a: np.ndarray, charges: np.ndarray, least_run: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's first throughput, its cost there, and its slope, with a row for each edge.

    The arguments have a row for each resource. A job with fewer edges has lines at 0 for the rest.
    An edge that raises the throughput by at most the part `least_run` becomes such a line too.
    """
    job = hull.Job._make([None] * len(hull.Job._fields))._replace(a=a, m=len(a))
    low = cost = np.zeros(a.shape[1])
    found = [(low, cost, cost)]
    while True:
        _, high, run, rise = hull.next_edge(job, charges, low, cost)
        goes_on = run > 0
        if not goes_on.any():
            begins, costs, slopes = map(np.array, zip(*found, strict=True))
            return begins, costs, slopes
        counts = run > least_run * low
        found.append((low, cost * counts, np.where(counts, rise / run, 0)))
        low = high
        cost = cost + rise * goes_on
