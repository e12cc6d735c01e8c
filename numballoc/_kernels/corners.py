"""One job's whole lower convex hull, for `lower_hull`."""

from __future__ import annotations

import numpy as np


def corners(a: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The indices of the hull's corners, by rising throughput: gift wrapping from (0, 0)."""
    found: list[int] = []
    low = low_cost = last_run = last_rise = 0.0
    while (faster := np.flatnonzero(a > low)).size:
        slopes = (prices[faster] - low_cost) / (a[faster] - low)
        index = int(faster[slopes.argmin()])
        run, rise = a[index] - low, prices[index] - low_cost
        if found and rise * last_run <= last_rise * run:  # the last point lay on this edge
            found.pop()
        found.append(index)
        low, low_cost = a[index], prices[index]
        last_run, last_rise = run, rise
    return np.array(found, np.intp)
