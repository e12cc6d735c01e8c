"""Small kernels that copy, search and sum whole arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import cuda

from .vectors import of_job, row_of_job


@cuda.jit(device=True)
def _grid_stride() -> tuple[int, int]:
    """This thread's index and the number of threads, in 64 bits."""
    threads = np.int64(cuda.blockDim.x)
    return threads * cuda.blockIdx.x + cuda.threadIdx.x, threads * cuda.gridDim.x


@cuda.jit
def list_undecided(X: Any, radius: float, ends: Any, listing: bool, rows: Any) -> None:
    """Finds the rows whose margin, in X's first column, is within `radius`.

    The jobs are cut into len(ends) runs. A first launch counts each run's rows into `ends`. Once
    those are summed up, a second, `listing`, fills `rows`.
    """
    first, stride = _grid_stride()
    length = (len(X) + len(ends) - 1) // len(ends)
    for run in range(first, len(ends), stride):
        found = ends[run - 1] if listing and run > 0 else 0
        for i in range(run * length, min((run + 1) * length, len(X))):
            if X[i, 0] <= radius:
                if listing:
                    rows[found] = i
                found += 1
        if not listing:
            ends[run] = found


@cuda.jit(device=True)
def _put(value: Any, target: Any, index: Any) -> None:
    """What is too small for the target becomes NaN, not 0, so that the input's check finds it."""
    target[index] = value
    if value != 0 and target[index] == 0:
        target[index] = np.nan


@cuda.jit
def copy_vector(source: Any, rows: Any, gather: bool, target: Any) -> None:
    """target = source[rows] if gather else source, in the target's type."""
    first, stride = _grid_stride()
    for i in range(first, len(target), stride):
        _put(source[rows[i] if gather else i], target, i)


@cuda.jit
def copy_matrix(source: Any, rows: Any, gather: bool, target: Any) -> None:
    first, stride = _grid_stride()
    n, m = target.shape
    for at in range(first, n * m, stride):
        i = at // m
        j = at % m
        _put(source[rows[i] if gather else i, j], target, (i, j))


@cuda.jit
def row_sums(matrix: Any, X: Any, factors: Any, teams: Any, sums: Any) -> None:
    """(matrix * X * factors[teams]).sum(axis=1); a single row or column is broadcast."""
    first, stride = _grid_stride()
    for i in range(first, len(X), stride):
        row = matrix[row_of_job(matrix, i)]
        total = 0.0
        for j in range(X.shape[1]):
            total += factors[of_job(teams, i), j] * of_job(row, j) * X[i, j]
        sums[i] = total
