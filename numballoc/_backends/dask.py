"""The back end for Dask arrays: a pass is one task per block, and each returns a few totals."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._input.arrays import is_dask, require_dense
from .._input.jobs import Jobs, sample_rows, take_rows
from .._input.teams import by_team
from .._kernels import layout
from .._runtime.clock import pauses
from .base import Backend
from .blend import NONE_FIXED, FixedShares, PackedBlend
from .cpu import CpuBackend, is_worth_compiling
from .totals import Totals

# Blocks are kept in memory between passes if they need no more than this.
_SHARE_OF_CLUSTER = 0.25
_LOCAL_BYTES = 1 << 28
# A sample of blocks that are not kept reads no more than this many of them.
_SAMPLED_BLOCKS = 64
_UNLIMITED_WORKER_BYTES = 1 << 30  # assumed of a worker that has no memory limit


def _filled(template: Jobs, arrays: Iterable[Any]) -> Jobs:
    """The jobs with `arrays`, in order, where the outline has None."""
    supply = iter(arrays)
    return template.map(lambda array: next(supply) if array is None else array, shared=True)


def _plain(block: Any) -> np.ndarray:
    """A masked entry becomes NaN, which the check of the input then names."""
    require_dense(block)  # its metadata may not have told
    return block.astype(float).filled(np.nan) if np.ma.is_masked(block) else np.asarray(block)


@dataclass(frozen=True)
class _Task:
    """What a worker needs besides its blocks. In `template`, None stands for a blocked array."""

    template: Jobs
    is_open: np.ndarray
    real: np.dtype
    stored: np.dtype
    is_compiled: bool
    packed: PackedBlend
    tasks: int

    def _backend(self, blocks: Any) -> CpuBackend:
        jobs = _filled(self.template, map(_plain, blocks))
        # Dask's threads already fill the cores, so the kernel starts none of its own.
        return CpuBackend(
            jobs,
            self.is_open,
            self.real,
            self.stored,
            is_compiled=self.is_compiled,
            is_threaded=False,
        )

    def _run(self, blocks: Any) -> tuple[CpuBackend, Totals]:
        backend = self._backend(blocks)
        packed = self.packed
        if self.tasks & layout.HAS_FIXED:  # the last block is from `_by_block`
            rows = blocks[-1][:, 0].astype(np.intp)
            shares = blocks[-1][:, 1:]
            packed = packed._replace(
                fixed=FixedShares(rows, np.array(shares, self.real, order="C"))
            )
        return backend, Totals.combine(backend.run(packed, self.tasks))

    def totals(self, *blocks: Any) -> np.ndarray:
        """The sums, the minima, and the seconds that the worker spent compiling."""
        before = pauses.seconds
        totals = self._run(blocks)[1]
        return np.concatenate([*totals, [pauses.seconds - before]])[None]

    def undecided(self, radius: float, most: int, *blocks: Any) -> np.ndarray:
        return self._backend(blocks).list_undecided(self.packed, radius, most)[: most + 1]

    def allocation(self, *blocks: Any) -> np.ndarray:
        return self._run(blocks)[0].allocation()


def _memory_for_blocks() -> float:
    """Bytes that we may fill with persisted blocks."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if not hasattr(client, "scheduler_info"):
        return _LOCAL_BYTES
    workers = client.scheduler_info()["workers"]  # type: ignore[union-attr]
    limits = [worker["memory_limit"] or _UNLIMITED_WORKER_BYTES for worker in workers.values()]
    # Some versions list only a few workers, so take them as typical.
    return _SHARE_OF_CLUSTER * min(limits, default=0) * len(client.nthreads())  # type: ignore[union-attr]


def _unique(label: str) -> str:
    return f"numballoc-{label}-{uuid.uuid4().hex}"


def _delayed_blocks(array: Any) -> np.ndarray:
    # Dask 2024's optimiser turns a persisted block into its key.
    return array.to_delayed(optimize_graph=False).ravel()


class _OnWorkers(da.Array):
    """An array that is made from blocks which a client's workers hold."""

    _client: Any = None

    @property
    def dask(self) -> Any:
        if self._client is not None and self._client.status in ("closing", "closed"):
            raise RuntimeError(
                "the Dask client whose workers held this result has been closed; compute or store "
                "X, throughputs and charges while it is open, or solve again"
            )
        return self._graph

    @dask.setter
    def dask(self, graph: Any) -> None:
        self._graph = graph


def _guarded(array: Any) -> Any:
    """The same array, with a clear error in place of Dask's own once its blocks are gone."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(array) if distributed else []
    if not futures:
        return array
    guarded = _OnWorkers(array.dask, array.name, array.chunks, meta=array._meta)
    guarded._client = futures[0].client
    return guarded


class DaskBackend(Backend):
    def __init__(self, jobs: Jobs, is_open: np.ndarray, real: np.dtype, stored: np.dtype) -> None:
        row_chunks = jobs.A.chunks[0]

        def aligned(array: Any) -> Any:
            chunks = (row_chunks, *array.shape[1:])
            if is_dask(array):
                return array.rechunk(chunks)
            return da.from_array(array, chunks, name=_unique("input"))

        super().__init__(jobs.map(aligned), is_open, real, stored)
        self.is_compiled = is_worth_compiling(jobs)
        self._template = self.jobs.map(lambda array: None)
        pairs = [p for p in zip(self.jobs.arrays(), jobs.arrays(), strict=True) if is_dask(p[0])]
        self._for_result = [array for array, _ in pairs]  # what X is made from, after the solve
        self._is_kept = sum(array.nbytes for array in self._for_result) <= _memory_for_blocks()
        if self._is_kept:  # X and the per-job results then come from the very blocks we certify
            self._for_passes = self._for_result = list(dask.persist(*self._for_result))
            self.jobs = _filled(self._template, self._for_passes)
        else:  # left in the graph, a NumPy array would go to the workers again in every round
            self._for_passes = [
                array if is_dask(given) else array.persist() for array, given in pairs
            ]
        self._starts = np.cumsum([0, *row_chunks])
        self._written: tuple[_Task, list[Any]] | None = None

    def _each_block(self, function: Any, arrays: list[Any], dtype: Any, **chunks: Any) -> Any:
        """A lazy array of `function(*blocks)` for each run of rows."""
        # Every array has one block across, so each may have an index of its own there.
        pairs = [(a, ("i", f"j{k}")[: a.ndim]) for k, a in enumerate(arrays)]
        return da.blockwise(
            function,
            ("i", "j0"),
            *(item for pair in pairs for item in pair),
            name=_unique(function.__name__),
            meta=np.empty((0, 0), dtype),
            concatenate=True,
            align_arrays=False,
            adjust_chunks=chunks,
        )

    def _task(self, packed: PackedBlend, tasks: int) -> _Task:
        return _Task(
            self._template, self.is_open, self.real, self.stored, self.is_compiled, packed, tasks
        )

    def _by_block(self, fixed: FixedShares) -> Any:
        """A row for each fixed job, in A's number of blocks, so that a task gets only its own."""
        sizes = np.diff(np.searchsorted(fixed.rows, self._starts))
        table = np.column_stack([fixed.rows - np.repeat(self._starts[:-1], sizes), fixed.shares])
        return da.from_array(table, (tuple(sizes.tolist()), -1), name=_unique("fixed"))

    def run(self, packed: PackedBlend, tasks: int) -> list[Totals]:
        fixed = []
        cells = self.is_open.size
        if len(packed.fixed.rows):
            fixed = [self._by_block(packed.fixed)]
            tasks |= layout.HAS_FIXED
            packed = packed._replace(fixed=NONE_FIXED)
        if tasks & layout.WRITE:  # X is lazy: measure it now, and make it when it is asked for
            writing = tasks & (layout.WRITE | layout.ROUND_TO_FLOAT32 | layout.HAS_FIXED)
            self._written = self._task(packed, writing), self._for_result + fixed
        width = layout.SUMS + layout.MINIMA + 2 * cells + 1
        before = pauses.seconds
        task = self._task(packed, tasks & ~layout.WRITE)
        rows = self._each_block(
            task.totals, self._for_passes + fixed, float, i=1, j0=width
        ).compute()
        sums, minima, compile_seconds = np.split(rows, [layout.SUMS + cells, -1], axis=1)
        pauses.seconds = max(pauses.seconds, before + compile_seconds.max())
        minima = minima.copy()
        minima[:, layout.FIRST_INVALID] += self._starts[:-1]
        return [Totals(sums.sum(axis=0), minima.min(axis=0))]

    def list_undecided(self, packed: PackedBlend, radius: float, most: int) -> np.ndarray:
        find = dask.delayed(self._task(packed, 0).undecided)
        blocks = zip(*map(_delayed_blocks, self._for_passes), strict=True)
        found = dask.compute(*(find(radius, most, *block) for block in blocks))
        return np.concatenate([rows + at for rows, at in zip(found, self._starts, strict=False)])

    def allocation(self) -> Any:
        assert self._written is not None
        task, arrays = self._written
        return _guarded(self._each_block(task.allocation, arrays, self.stored))

    def take(self, rows: np.ndarray) -> Jobs:
        cuts = np.searchsorted(rows, self._starts)
        pick = dask.delayed(lambda block, rows: take_rows(_plain(block), rows))
        pieces = [
            [
                pick(block, rows[cuts[k] : cuts[k + 1]] - self._starts[k])
                for k, block in enumerate(_delayed_blocks(array))
                if cuts[k] < cuts[k + 1] or (k == 0 and not len(rows))
            ]
            for array in self._for_passes
        ]
        return _filled(self._template, map(np.concatenate, dask.compute(*pieces)))

    def sample_rows(self, size: int) -> np.ndarray:
        if self._is_kept or len(self._starts) <= _SAMPLED_BLOCKS + 1 or size >= len(self.jobs):
            return super().sample_rows(size)
        # Blocks in proportion to their size, then as many rows from each.
        marks = sample_rows(len(self.jobs), min(size, _SAMPLED_BLOCKS))
        blocks, hits = np.unique(np.searchsorted(self._starts, marks, "right"), return_counts=True)
        starts = self._starts[blocks - 1]
        ends = self._starts[blocks]
        each = size // len(marks)
        rows = [
            a + sample_rows(b - a, k * each) for a, b, k in zip(starts, ends, hits, strict=True)
        ]
        return np.concatenate(rows)

    @staticmethod
    def row_sums(matrix: Any, X: Any, factors: np.ndarray, teams: Any) -> Any:
        return _guarded((X * by_team(factors, teams) * matrix).sum(axis=1))
