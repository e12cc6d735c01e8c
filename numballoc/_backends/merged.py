"""Jobs that are copies of each other, solved once."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.jobs import Jobs
from .._kernels import kinds
from .._kernels.compiling import entry_point
from .cpu import CpuBackend, for_kernel, take_rows
from .seam import Backend

# Jobs are compared this many cells at a time, which stay in the cache.
_SLAB_CELLS = 1 << 16


class Copies(NamedTuple):
    jobs: Jobs  # one of each kind, with its count, in order of first appearance
    first_rows: np.ndarray
    kinds: np.ndarray  # each original job's row in `jobs`


def _table(array: np.ndarray) -> np.ndarray:
    return for_kernel(array.reshape(len(array), -1), np.dtype(float))


def find_copies(jobs: Jobs, most: int, salt: int = 0) -> Copies | None:
    """Merges host jobs; None, as soon as it is known, if they are of over `most` kinds."""
    n, most, size = len(jobs), min(most, len(jobs)), max(_SLAB_CELLS // jobs.A.shape[1], 1)
    slots = np.zeros(2 << most.bit_length(), np.uint32)  # under half full
    known, counts = np.empty(most, np.uint64), np.zeros(most)
    found, slabs, firsts = 0, [], []
    for start in range(0, n, size):
        codes = np.full(min(size, n - start), salt, np.uint64)
        for array in jobs.own_arrays():
            entry_point(kinds.stir)(_table(array[start : start + size]), codes)
        before, slab = found, np.empty(len(codes), np.uint32)
        if (found := entry_point(kinds.number)(codes, slots, known, counts, found, slab)) < 0:
            return None
        slabs.append(slab)
        if found > before:
            newest = np.maximum.accumulate(slab)
            firsts.append(start + newest.searchsorted(np.arange(before, found, dtype=np.uint32)))
    first_rows = np.concatenate(firsts)
    for array in jobs.own_arrays() if found < n else ():
        distinct = _table(take_rows(array, first_rows))
        for start, slab in zip(range(0, n, size), slabs, strict=True):
            if not entry_point(kinds.agree)(_table(array[start : start + size]), slab, distinct):
                return find_copies(jobs, most, salt + 1)  # two kinds had one code
    jobs = jobs.map(lambda array: take_rows(array, first_rows))
    jobs = replace(jobs, counts=jobs.counts * counts[:found])
    return Copies(jobs, first_rows, np.concatenate(slabs))


class MergedBackend(CpuBackend):
    """Passes go over one job of each kind, and X repeats their rows."""

    def __init__(self, whole: CpuBackend, copies: Copies) -> None:
        # float32 cannot count beyond 2**24, and would save nothing on so few jobs.
        super().__init__(copies.jobs, whole.is_open, np.dtype(float), whole.stored)
        self._whole, self._copies = whole, copies

    def allocation(self) -> np.ndarray:
        shares, X, index = super().allocation(), self._whole.allocation(), self._copies.kinds
        size = max(_SLAB_CELLS // X.shape[1], 1)
        for start in range(0, len(X), size):
            shares.take(index[start : start + size], 0, X[start : start + size], "clip")
        return X

    def given_row(self, row: int) -> int:
        return int(self._copies.first_rows[row])

    def kept_jobs(self) -> Jobs:
        return self._whole.jobs


def merged(backend: Backend, cells: int) -> Backend:
    """The same jobs without their copies, if they are in memory and that leaves at most `cells`."""
    if isinstance(backend, CpuBackend) and len(backend.jobs) > 1:
        most = cells // len(backend.is_open)
        # Most large problems show too many kinds in one column, which takes no time to see.
        column = np.sort(backend.jobs.A[: most + most // 8, 0])
        if np.count_nonzero(column[1:] > column[:-1]) >= most:
            return backend
        copies = find_copies(backend.jobs, most)
        if copies and len(copies.jobs) < len(backend.jobs):
            return MergedBackend(backend, copies)
    return backend
