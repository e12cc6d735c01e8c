"""The back end for NumPy arrays and memory maps."""

from __future__ import annotations

import mmap
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._input.jobs import Jobs, Part
from .._kernels import layout, small
from .._runtime.fallback import can_compile, load_compiled
from .base import Backend, in_type
from .blend import Blend, FixedShares, PackedBlend
from .totals import Totals

# Up to this many entries of A, a problem is solved before its utility's kernel would be loaded.
MOST_UNCOMPILED = 100_000
# Python regains control after this many entries of A, to see Ctrl-C and to bound what it converts.
_SLAB_ENTRIES = 1 << 23
_ALL_ROWS = np.empty(0, np.intp)


class _PieceSweep(NamedTuple):
    """The sweep over a slab's jobs of one utility."""

    sweep: Any
    rows: np.ndarray  # in the order that it takes them; empty for all


class _Slab(NamedTuple):
    sweeps: list[_PieceSweep]
    first_without_utility: int | None  # a job whose `group` is out of range


def base_of(array: Any, kind: type) -> Any:
    """The object of this kind that an array is a view of, or None."""
    while array is not None and not isinstance(array, kind):
        array = getattr(array, "base", None)
    return array


def is_worth_compiling(jobs: Jobs) -> bool:
    """It depends on the problem alone, and not on the cache, so that a result can be repeated."""
    return len(jobs) * jobs.A.shape[1] > MOST_UNCOMPILED and can_compile()


class CpuBackend(Backend):
    """With a utility's compiled kernel, or else `small`. `is_threaded` allows Numba's threads."""

    def __init__(
        self,
        jobs: Jobs,
        is_open: np.ndarray,
        real: np.dtype,
        stored: np.dtype,
        out: np.ndarray | None = None,
        *,
        is_compiled: bool = False,
        is_threaded: bool = True,
    ) -> None:
        self.is_compiled = is_compiled or is_worth_compiling(jobs)
        self.is_threaded = is_threaded
        real = real if self.is_compiled else np.dtype(float)  # NumPy is no quicker in float32
        super().__init__(jobs, is_open, real, stored)
        self.writes_freely = out is None
        self._X = out
        rows = _SLAB_ENTRIES // is_open.shape[1]
        self._slabs = [slice(start, start + rows) for start in range(0, len(jobs), rows)]
        # Converted slabs of a memory map are not kept, or they would add up to a copy.
        self.is_in_memory = len(self._slabs) == 1 or all(
            base_of(array, mmap.mmap) is None for array in jobs.arrays()
        )
        self._prepared: dict[int, _Slab] = {}  # by first row
        self._nowhere = np.empty(0, real)

    def _convert(self, array: np.ndarray) -> np.ndarray:
        return in_type(array, self.real)

    def _sweep_for(self, jobs: Jobs, part: Part, rows: np.ndarray) -> _PieceSweep:
        block = jobs.block(part, self._convert)
        piece = layout.Piece(part.form, block, rows, self.is_open, jobs.has_costs)
        if not self.is_compiled:
            return _PieceSweep(small.Sweep(piece, jobs.teams), rows)
        is_subset = len(rows) > 0
        teams = jobs.teams[rows] if is_subset and len(jobs.teams) > 1 else jobs.teams
        n = len(rows) if is_subset else len(jobs)
        order, sizes = layout.in_team_order(teams, n, len(self.is_open))
        if len(order):
            piece = piece._replace(rows=rows[order] if is_subset else order)
        sweep = load_compiled("_kernels.launch").Sweep(piece, sizes, self.is_threaded)
        return _PieceSweep(sweep, piece.rows)

    def _prepare(self, slab: slice) -> _Slab:
        if slab.start in self._prepared:
            return self._prepared[slab.start]
        jobs = self.jobs.map(lambda array: array[slab])
        if len(jobs.parts) > 1:  # convert these once, not for each utility
            A, demands, costs = map(self._convert, (jobs.A, jobs.demands, jobs.costs))
            jobs = replace(jobs, A=A, demands=demands, costs=costs)
        has_utility = np.zeros(len(jobs.group), bool)
        sweeps = []
        for index, part in enumerate(jobs.parts):
            is_member = jobs.group == index
            has_utility |= is_member
            if is_member.any():
                rows = _ALL_ROWS if is_member.all() else np.flatnonzero(is_member)
                sweeps.append(self._sweep_for(jobs, part, rows))
        prepared = _Slab(sweeps, None if has_utility.all() else int(has_utility.argmin()))
        if self.is_in_memory:
            self._prepared[slab.start] = prepared
        return prepared

    def run(self, packed: PackedBlend, tasks: int) -> list[Totals]:
        return self._run_into(self._storage() if tasks & layout.WRITE else None, packed, tasks)

    def _run_into(self, X: np.ndarray | None, packed: PackedBlend, tasks: int) -> list[Totals]:
        results = []
        for slab in self._slabs:
            target = self._nowhere if X is None else X[slab]
            results += self._run_slab(slab, target, packed, tasks)
        return results or [Totals.blank(self.is_open.size)]

    def _run_slab(
        self, slab: slice, target: np.ndarray, packed: PackedBlend, tasks: int
    ) -> list[Totals]:
        X = target
        if tasks & layout.WRITE and not (X.dtype == self.real and X.flags.carray):
            X = np.empty(X.shape, self.real)  # the kernel cannot write to the target itself
        sweeps, first_without_utility = self._prepare(slab)
        fixed = (
            packed.fixed if len(self._slabs) == 1 else packed.fixed.within(slab.start, slab.stop)
        )
        results = [_launch(sweep, packed.table, fixed, tasks, X) for sweep in sweeps]
        if first_without_utility is not None:
            results.append(Totals.blank(self.is_open.size))
            results[-1].minima[layout.FIRST_INVALID] = first_without_utility
        for totals in results if slab.start else ():
            totals.minima[layout.FIRST_INVALID] += slab.start
        if X is not target:
            target[...] = X
        return results

    def margins(self, packed: PackedBlend) -> np.ndarray:
        """Each job's `hull.margin`, until the next write."""
        self.run(packed, layout.MARGINS | layout.WRITE)
        return self._storage()[:, 0]

    def shares(self, response: Blend) -> np.ndarray:
        """The jobs' shares in a new array, with X left as it is."""
        X = np.empty(self.jobs.A.shape, self.real)
        packed = PackedBlend.of(response, self.is_open, self.real)
        self._run_into(X, packed, layout.WRITE | layout.USAGE_ONLY)
        return X

    def list_undecided(self, packed: PackedBlend, radius: float, most: int) -> np.ndarray:
        return np.flatnonzero(self.margins(packed) <= radius)

    def allocation(self) -> np.ndarray:
        return self._storage()

    def _storage(self) -> np.ndarray:
        if self._X is None:
            self._X = np.empty(self.jobs.A.shape, self.stored)
        return self._X

    def with_floors(self, floors: np.ndarray, stored: np.dtype) -> CpuBackend:
        clone = copy(self)
        clone.jobs = replace(self.jobs, floors=floors)
        clone.stored = stored
        clone._prepared = {}
        clone._X = self._storage() if stored == self.stored else None
        return clone

    def take(self, rows: np.ndarray) -> Jobs:
        return self.jobs.take(rows)


def _launch(
    piece: _PieceSweep, table: np.ndarray, fixed: FixedShares, tasks: int, X: np.ndarray
) -> Totals:
    sweep, rows = piece
    if len(rows) and len(fixed.rows):  # a sweep counts a job's position within the piece
        index_of_row = np.full(1 + max(rows.max(), fixed.rows[-1]), -1, np.int32)
        index_of_row[fixed.rows] = np.arange(len(fixed.rows))
        indices = index_of_row.take(rows)
        positions = np.flatnonzero(indices >= 0)
        fixed = FixedShares(positions, fixed.shares.take(indices[positions], axis=0))
    return Totals(*sweep(table, fixed.rows, fixed.shares, X, tasks))
