"""The cost of one round of 100,000 jobs, against an argsort of their shares.

Run it with ``python benchmarks/rounds.py``.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable

import numpy as np

import numballoc
from numballoc.cluster import rounds

JOBS = 100_000
WARM_UP = 20  # compiles the loops, and lets the lags spread as they do in a long run
REPEATS = 51


def _seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def measure() -> tuple[float, float]:
    """Median seconds for one round, and for ``np.argsort(X, axis=None)``."""
    rng = np.random.default_rng(0)
    A = rng.uniform([0.1, 0.1, 0.3, 0.6], [0.3, 0.5, 0.8, 1.0], (JOBS, 4))
    R = JOBS * np.array([0.8, 0.1, 0.01, 0.001])
    demands = rng.choice([1, 2, 4, 8], JOBS, p=[0.7, 0.1, 0.15, 0.05])
    X = numballoc.solve(A, R, demands=demands).X
    schedule = rounds(X, R, demands)
    for _ in range(WARM_UP):
        next(schedule)
    # Alternating the two exposes both to the same disturbances.
    pairs = [
        (_seconds(lambda: next(schedule)), _seconds(lambda: np.argsort(X, axis=None)))
        for _ in range(REPEATS)
    ]
    one_round, argsort = map(statistics.median, zip(*pairs, strict=True))
    return one_round, argsort


if __name__ == "__main__":
    one_round, argsort = measure()
    print(f"round   {one_round * 1e3:.2f} ms")
    print(f"argsort {argsort * 1e3:.2f} ms")
    print(f"ratio   {one_round / argsort:.2f}")
