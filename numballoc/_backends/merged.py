"""Jobs that are copies of each other, solved once."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.jobs import Jobs, take_rows
from .._kernels import kinds
from .._runtime.fallback import load_compiled
from .base import Backend
from .cpu import CpuBackend, is_worth_compiling

Array = np.ndarray

# Entries of A. If more are left of it, merging saves too little to pay for its hash table.
MOST_MERGED = 100_000
_SLAB_ROWS = 1 << 16  # converted at a time
_SUMMED_COLUMNS = 8


class Copies(NamedTuple):
    jobs: Jobs  # one of each kind, with its count, in order of first appearance
    first_rows: Array
    # The original jobs in runs. The i-th job of a run has the row `rows[index[i]]` in `jobs`.
    runs: list[tuple[slice, Array, Array]]

    @classmethod
    def none(cls, jobs: Jobs) -> Copies:
        """For jobs that are known to differ."""
        every = np.arange(len(jobs))
        counts = jobs.counts * np.ones(len(jobs))
        return cls(replace(jobs, counts=counts), every, [(slice(len(jobs)), every, every)])

    def kinds(self) -> Array:
        return np.concatenate([rows[index] for _, rows, index in self.runs])


def find_copies(jobs: Jobs, most: int) -> Copies | None:
    """Merges host jobs; None, as soon as it is known, if they are of over `most` kinds."""
    # Most problems show enough kinds in the first rows of A, which takes little time to see.
    n = len(jobs)
    seen = _least_kinds(jobs.A[: most + most // 8 + 1])
    if seen > most:
        return None
    if seen >= n:
        return Copies.none(jobs)
    if is_worth_compiling(jobs):  # each thread finds a run's kinds, and then those are merged
        runs = load_compiled("_kernels.launch").by_runs(partial(_hashed, jobs, min(most, n)), n)
        if any(run is None for run in runs):
            return None
    else:
        runs = [_Run(slice(n), np.arange(n), np.ones(n), np.arange(n))]
    return _merge_runs(jobs, runs, most)


def _merge_runs(jobs: Jobs, runs: list[_Run], most: int) -> Copies | None:
    """Finds the kinds among the first job of each kind in each run."""
    rows = np.concatenate([run.first_rows for run in runs])
    columns = [take_rows(array, rows) for array in jobs.per_job_arrays()]
    table = np.add(np.column_stack(columns), 0.0, dtype=float, order="C")  # -0 becomes 0
    as_bytes = table.view(f"V{table[0].nbytes}").ravel()
    _, firsts, sorted_kind = np.unique(as_bytes, return_index=True, return_inverse=True)
    if len(firsts) > most:
        return None
    rank_by_appearance = firsts.argsort().argsort()
    kind = rank_by_appearance[sorted_kind]
    first_rows = rows[np.sort(firsts)]

    by_run = np.split(kind, np.cumsum([len(run.counts) for run in runs[:-1]], dtype=int))
    originals = [(run.span, own, run.kinds) for run, own in zip(runs, by_run, strict=True)]
    copies = Copies(jobs.take(first_rows), first_rows, originals)
    if len(jobs.counts) < len(jobs):  # one count serves all
        counts = np.bincount(kind, np.concatenate([run.counts for run in runs])) * jobs.counts
    else:
        counts = np.bincount(copies.kinds(), jobs.counts)
    return copies._replace(jobs=replace(copies.jobs, counts=counts))


def _least_kinds(A: Array) -> int:
    """A lower bound: the distinct values of a sum over some columns, in which copies agree."""
    sums = np.zeros(len(A))
    for column in A.T[:: -(-A.shape[1] // _SUMMED_COLUMNS)]:
        sums += column
        sums *= math.pi
    sums.sort()
    return 1 + int(np.count_nonzero(sums[1:] > sums[:-1]))


class _Run(NamedTuple):
    span: slice
    first_rows: Array  # of each kind in it
    counts: Array
    kinds: Array  # each job's kind


def _hashed(jobs: Jobs, most: int, span: slice) -> _Run | None:
    """The kinds in a run of rows; None if there are over `most`."""
    columns = [column for array in jobs.per_job_arrays() for column in np.atleast_2d(array[span].T)]
    columns += columns[-1:] * (-len(columns) % kinds.COLUMNS)
    refine = load_compiled("_kernels.launch").compiled_refine()
    index = np.zeros(len(columns[0]), np.uint32)
    for first in range(0, len(columns), kinds.COLUMNS):
        known = kinds.Known.with_room_for(most)
        found = 0
        for start in range(0, len(index), _SLAB_ROWS):
            slab = slice(start, start + _SLAB_ROWS)
            some = columns[first : first + kinds.COLUMNS]
            values = tuple(np.require(column[slab], float, ("A", "E")) for column in some)
            found = refine(values, index[slab], known, span.start + start, found)
            if found < 0:
                return None
    return _Run(span, known.first_rows[:found], known.counts[:found], index)


class MergedBackend(CpuBackend):
    """Passes go over one job of each kind, and X repeats their rows."""

    def __init__(self, whole: CpuBackend, copies: Copies) -> None:
        # float32 cannot count beyond 2**24, and would save nothing on so few jobs.
        super().__init__(copies.jobs, whole.is_open, np.dtype(float), whole.stored)
        self._whole, self._copies = whole, copies

    def allocation(self) -> Array:
        shares = super().allocation()
        X = self._whole.allocation()
        runs = self._copies.runs
        if self._whole.is_compiled and X.dtype == shares.dtype and X.flags.carray:
            launch = load_compiled("_kernels.launch")
            work = [(shares[rows], index, np.asarray(X[span])) for span, rows, index in runs]
            launch.on_threads(launch.compiled_repeat(X.dtype), work)
            return X
        size = _SLAB_ROWS // X.shape[1]
        for span, rows, index in runs:
            for start in range(0, len(index), size):
                X[span][start : start + size] = shares[rows[index[start : start + size]]]
        return X

    def given_row(self, row: int) -> int:
        return int(self._copies.first_rows[row])

    def for_given_rows(self, values: Array) -> Array:
        return values[self._copies.kinds()]

    def kept_jobs(self) -> Jobs:
        return self._whole.jobs


def merged(backend: Backend) -> Backend:
    """The same jobs without their copies, if they are on the host and few enough differ."""
    if isinstance(backend, CpuBackend) and len(backend.jobs) > 1:
        copies = find_copies(backend.jobs, MOST_MERGED // backend.is_open.shape[1])
        if copies and len(copies.jobs) < len(backend.jobs):
            return MergedBackend(backend, copies)
    return backend
