"""The back end for NumPy arrays and memory maps."""

from __future__ import annotations

import mmap
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.jobs import Jobs
from .._kernels import cpu, layout
from .._kernels.compiling import entry_point
from .._kernels.forms import Form
from .seam import Backend, Blend, Pins, Totals, in_type
from .threads import thread_pool

# Python regains control after this many cells, to see Ctrl-C and to bound what it converts.
_SLAB_CELLS = 1 << 23
# A thread takes this many at a time; a problem of less than two chunks is not worth the pool.
_CHUNK_CELLS = 1 << 14
_ALL_ROWS = np.empty(0, np.intp)

_Piece = tuple[Form, layout.Block, np.ndarray]  # a utility, the jobs, and the rows that have it


def base_of(array: Any, kind: type) -> Any:
    """The object of this kind that an array is a view of, or None."""
    while array is not None and not isinstance(array, kind):
        array = getattr(array, "base", None)
    return array


def for_kernel(array: np.ndarray, real: np.dtype) -> np.ndarray:
    """The one array type that the kernels are compiled for."""
    view = in_type(array, real).view()
    view.flags.writeable = False
    return view


def is_worth_threads(jobs: Jobs) -> bool:
    return len(jobs) * jobs.A.shape[1] >= 2 * _CHUNK_CELLS


class CpuBackend(Backend):
    def __init__(
        self,
        jobs: Jobs,
        is_open: np.ndarray,
        real: np.dtype,
        stored: np.dtype,
        out: np.ndarray | None = None,
        threaded: bool | None = None,
    ) -> None:
        super().__init__(jobs, is_open, real, stored)
        self.threaded = is_worth_threads(jobs) if threaded is None else threaded
        self.writes_freely = out is None
        self._X = out
        rows = _SLAB_CELLS // len(is_open)
        self._slabs = [slice(start, start + rows) for start in range(0, len(jobs), rows)]
        # Converted slabs of a memory map are not kept, or they would add up to a copy.
        self._keeps_slabs = len(self._slabs) == 1 or all(
            base_of(array, mmap.mmap) is None for array in jobs.arrays()
        )
        self._prepared: dict[int, Any] = {}

    def _convert(self, array: np.ndarray) -> np.ndarray:
        return for_kernel(array, self.real)

    def _prepare(self, slab: slice) -> tuple[list[_Piece], int | None]:
        """A slab's piece for each utility, and its first job that has none."""
        if slab.start in self._prepared:
            return self._prepared[slab.start]
        jobs = self.jobs.map(lambda array: array[slab])
        known = np.zeros(len(jobs.group), bool)
        if len(jobs.parts) > 1:  # convert these once, not for each utility
            jobs = replace(jobs, A=self._convert(jobs.A), demands=self._convert(jobs.demands))
        pieces = []
        for index, part in enumerate(jobs.parts):
            member = jobs.group == index
            known |= member
            if member.any():
                rows = _ALL_ROWS if member.all() else np.flatnonzero(member)
                pieces.append((part.form, jobs.block(part, self._convert), rows))
        prepared = pieces, None if known.all() else int(known.argmin())
        if self._keeps_slabs:
            self._prepared[slab.start] = prepared
        return prepared

    def run(self, blend: Blend, tasks: int) -> list[Totals]:
        m = len(self.is_open)
        results = [] if self._slabs else [Totals.blank(m)]
        for slab in self._slabs:
            target = self._storage()[slab] if tasks & layout.WRITE else np.empty(0, self.real)
            direct = target.dtype == self.real and target.flags.carray
            X = np.asarray(target) if direct else np.empty(target.shape, self.real)
            pieces, stray = self._prepare(slab)
            pins = blend.pins.within(slab.start, slab.stop)
            totals = [self._launch(piece, blend, pins, tasks, X.reshape(-1)) for piece in pieces]
            if stray is not None:
                totals.append(Totals.blank(m))
                totals[-1].minima[layout.FAULT] = stray
            for piece in totals:
                piece.minima[layout.FAULT] += slab.start
            if not direct:
                target[...] = X
            results += totals
        return results

    def _launch(self, piece: _Piece, blend: Blend, pins: Pins, tasks: int, X: np.ndarray) -> Totals:
        form, block, rows = piece
        n, m = len(rows) or len(block.A), len(self.is_open)
        if len(rows) and len(pins.rows):  # the kernel counts a job's position within the piece
            _, mine, positions = np.intersect1d(pins.rows, rows, True, return_indices=True)
            pins = Pins(positions, pins.shares[mine])
        # At most 256 chunks of whole tiles.
        chunk = -(-max(_CHUNK_CELLS // m, n // 256 + 1) // 64) * 64
        largest, variant = layout.LARGEST_INPUT[self.real], type(form).__name__ + self.real.char
        totals = Totals.blank(m)
        with thread_pool(self.threaded) as parallel:
            kernel = entry_point(cpu.sweep, variant, parallel, form.built_in)
            recipe = (*blend[:3], *pins)
            kernel(form, block, rows, *recipe, self.is_open, X, tasks, largest, chunk, *totals)
        return totals

    def margins(self, probe: Blend) -> np.ndarray:
        """Each job's `hull.margin`, until the next write."""
        self.run(probe, layout.MARGINS | layout.WRITE)
        return self._storage()[:, 0]

    def list_undecided(self, probe: Blend, radius: float, most: int) -> np.ndarray:
        return np.flatnonzero(self.margins(probe) <= radius)

    def allocation(self) -> np.ndarray:
        return self._storage()

    def _storage(self) -> np.ndarray:
        if self._X is None:
            self._X = np.empty(self.jobs.A.shape, self.stored)
        return self._X

    def take(self, rows: np.ndarray) -> Jobs:
        return self.jobs.map(lambda array: take_rows(array, rows))


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # `take` is several times faster, but would first copy an array that is not contiguous.
    return (
        array.take(rows, axis=0)
        if array.flags.c_contiguous and array.flags.aligned
        else array[rows]
    )
