"""The cost of one round of 100,000 jobs, against an argsort of their shares.

Run it with ``python -m benchmarks.rounds``.
"""

from __future__ import annotations

import statistics

import numpy as np

import numballoc
from numballoc.cluster import rounds

from .peers import median_seconds

JOBS = 100_000
WARM_UP = 20  # compiles the loops, and lets the lags spread as they do in a long run
REPEATS = 51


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
    tasks = lambda: next(schedule), lambda: np.argsort(X, axis=None)
    pairs = [[median_seconds(task, runs=1) for task in tasks] for _ in range(REPEATS)]
    one_round, argsort = map(statistics.median, zip(*pairs, strict=True))
    return one_round, argsort


if __name__ == "__main__":
    one_round, argsort = measure()
    print(f"round   {one_round * 1e3:.2f} ms")
    print(f"argsort {argsort * 1e3:.2f} ms")
    print(f"ratio   {one_round / argsort:.2f}")
