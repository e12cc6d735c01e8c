"""The back end for a CUDA device."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._input import device
from .._input.arrays import is_on_gpu, to_numpy
from .._input.jobs import Jobs, take_rows
from .._kernels import layout
from .base import Backend, in_type
from .blend import PackedBlend
from .totals import Totals

# A thread looks for undecided jobs among this many, and the host sees a count for each such run.
_RUN = 1024


def _upload_integers(array: np.ndarray) -> Any:
    return device.upload(np.array(array, np.int64))


def _filled_up(table: np.ndarray) -> np.ndarray:
    """With at least layout.FEW columns."""
    return np.pad(table, ((0, 0), (0, max(layout.FEW - table.shape[1], 0))))


class CudaBackend(Backend):
    def __init__(self, jobs: Jobs, is_open: np.ndarray, real: np.dtype, stored: np.dtype) -> None:
        super().__init__(jobs, is_open, real, stored)
        device.runtime()
        placed = replace(jobs, teams=np.zeros(1)).map(self._place, shared=True)
        self._resident = resident = replace(placed, teams=jobs.teams)
        self._blocks = [resident.block(part, self._place) for part in resident.parts]
        self._X = device.empty(tuple(jobs.A.shape), stored)

        teams, m = is_open.shape
        self._is_open = device.upload(_filled_up(is_open.astype(np.uint8)))
        order, sizes = layout.in_team_order(jobs.teams, len(jobs), teams)
        sweep = device.kernels("sweep")
        jobs_per_thread = max(layout.ceiling_ratio(len(jobs), sweep.THREADS * device.BLOCKS), 1)
        chunks = layout.chunks_of(sizes, jobs_per_thread * sweep.THREADS)
        self._block_count = len(chunks)
        self._ordering = layout.ORDERED if len(order) else 0
        # No upload may be empty, so these two end in an entry that is not read.
        self._order = _upload_integers(np.append(order, 0))
        self._chunks = _upload_integers(np.vstack([chunks, layout.Chunk(0, 0, 0)]))
        # The teams that have jobs, and where their chunks begin and end.
        self._present, starts = np.unique(chunks[:, -1], return_index=True)
        self._ends = _upload_integers(np.append(starts, len(chunks)))
        width = sweep.SCALARS + max(m, layout.FEW)
        self._partials = device.empty((max(len(chunks), 1), width), np.float64)
        self._totals = device.empty((max(len(self._present), 1), width), np.float64)
        self._tables: dict[int, Any] = {}
        self._none_fixed = device.empty((1,), np.int64), device.empty((1, 1), real)

    def _place(self, array: Any) -> Any:
        """The array on the device in the working type: where it is, if it can be."""
        if is_on_gpu(array):
            return array if array.dtype == self.real else device.copy(array, self.real)
        return device.upload(in_type(array, self.real))

    def _send(self, table: np.ndarray) -> Any:
        """Copies a packed blend into a device array, which is kept for the next of its size."""
        table = table if len(table) else np.zeros((1, *table.shape[1:]), self.real)
        if len(table) not in self._tables:
            self._tables[len(table)] = device.empty(table.shape, self.real)
        self._tables[len(table)].copy_to_device(table)
        return self._tables[len(table)]

    def run(self, packed: PackedBlend, tasks: int) -> list[Totals]:
        sweep = device.kernels("sweep")
        jobs = self.jobs
        teams, m = self.is_open.shape
        if len(jobs) == 0:
            return [Totals.blank(teams * m)]
        fixed_rows, fixed_shares = self._none_fixed
        if len(packed.fixed.rows):
            tasks |= layout.HAS_FIXED
            fixed_rows = _upload_integers(np.append(packed.fixed.rows, -1))
            fixed_shares = device.upload(_filled_up(packed.fixed.shares))
        step = int(jobs.demands.shape[1] > 1)
        in_registers = m <= layout.FEW and not step and not jobs.has_costs
        variants = [
            sweep.Variant(
                type(part.form), self.real, self.stored, in_registers, step, jobs.has_costs
            )
            for part in jobs.parts
        ]
        tiling = sweep.tiling(variants[0], m, len(packed.table), tasks)
        call = sweep.Call(
            group=self._resident.group,
            order=self._order,
            chunks=self._chunks,
            blend=self._send(packed.table),
            fixed_rows=fixed_rows,
            fixed_shares=fixed_shares,
            is_open=self._is_open,
            X=self._X,
            partials=self._partials,
            member=0,
            groups=len(jobs.parts),
            is_varied=any(len(array) > 1 for array in self._resident.arrays()[1:]),
            responses=len(packed.table),
            tasks=tasks | self._ordering,
            tile_jobs=tiling.jobs,
            shares_at=tiling.shares_at,
        )
        results = []
        grid = (self._block_count, sweep.THREADS, 0, tiling.bytes)
        for member, (variant, block) in enumerate(zip(variants, self._blocks, strict=True)):
            device.configured(sweep.kernel(variant), *grid)(block, call._replace(member=member))
            results.append(self._folded(tasks))
        return results

    def _folded(self, tasks: int) -> Totals:
        """Merges the blocks' totals, by team on the device and then over teams on the host."""
        sweep = device.kernels("sweep")
        teams, m = self.is_open.shape
        fold = device.configured(sweep.fold, min(self._totals.size, device.BLOCKS), sweep.WARP)
        fold(self._partials, self._ends, tasks, self._totals)
        # The copy waits for both kernels, so X is complete for any stream when we return.
        sums, minima, columns = np.split(
            self._totals.copy_to_host(), [layout.SUMS, sweep.SCALARS], axis=1
        )
        totals = Totals.blank(teams * m)
        totals.sums[: layout.SUMS] = sums.sum(0)
        totals.minima[: layout.MINIMA] = minima.min(0)
        cells = (totals.minima if tasks & layout.BIDS else totals.sums)[-teams * m :]
        cells.reshape(teams, m)[self._present] = columns[:, :m]
        return totals

    def list_undecided(self, packed: PackedBlend, radius: float, most: int) -> np.ndarray | None:
        self.run(packed, layout.MARGINS | layout.WRITE)
        kernel = device.kernels("arrays").list_undecided
        runs = layout.ceiling_ratio(len(self.jobs), _RUN)
        counts = device.empty((runs,), np.int64)
        device.launch(kernel, runs, self._X, radius, counts, False, counts)
        ends = np.cumsum(counts.copy_to_host())
        if ends[-1] == 0:
            return np.empty(0, np.intp)
        if ends[-1] > most:
            return None
        rows = device.empty((int(ends[-1]),), np.int64)
        device.launch(kernel, runs, self._X, radius, device.upload(ends), True, rows)
        return rows.copy_to_host()

    def allocation(self) -> Any:
        return self._X if is_on_gpu(self.jobs.A) else self._X.copy_to_host()

    def take(self, rows: np.ndarray) -> Jobs:
        def pick(array: Any) -> Any:
            return (
                device.copy(array, array.dtype, rows)
                if is_on_gpu(array)
                else take_rows(array, rows)
            )

        return self.jobs.map(pick).map(to_numpy, shared=True)

    def with_floors(self, floors: np.ndarray, stored: np.dtype) -> CudaBackend:
        clone = copy(self)
        placed = self._place(floors)
        clone.jobs = replace(self.jobs, floors=floors)
        clone.stored = stored
        clone._resident = replace(self._resident, floors=placed)
        clone._blocks = [block._replace(floors=placed) for block in self._blocks]
        clone._X = self._X if stored == self.stored else device.empty(self._X.shape, stored)
        return clone

    def kept_jobs(self) -> Jobs:
        return self._resident if is_on_gpu(self.jobs.A) else self.jobs.map(to_numpy, shared=True)

    @staticmethod
    def row_sums(matrix: Any, X: Any, factors: np.ndarray, teams: Any) -> Any:
        if not is_on_gpu(X):
            return Backend.row_sums(matrix, X, factors, teams)
        with device.device_of(X):  # it may be asked for long after the solve
            sums = device.empty((len(X),), np.float64)
            by_team = device.upload(factors), _upload_integers(teams)
            device.launch(device.kernels("arrays").row_sums, len(X), matrix, X, *by_team, sums)
            device.runtime().synchronize()
        return sums
