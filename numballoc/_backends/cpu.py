"""The back end for NumPy arrays and memory maps."""

from __future__ import annotations

import mmap
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.jobs import Jobs, Part
from .._kernels import layout, small
from .._kernels.fallback import can_compile, load_kernels
from .seam import SMALL, Backend, Blend, Pins, Recipe, Totals, in_type

MOST_UNCOMPILED = SMALL  # cells; tests lower it, to run small problems on the compiled kernel
# Python regains control after this many cells, to see Ctrl-C and to bound what it converts.
_SLAB_CELLS = 1 << 23
_ALL_ROWS = np.empty(0, np.intp)

_Piece = tuple[Any, np.ndarray]  # the sweep of one utility, and the rows that have it, in its order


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
        rows = _SLAB_CELLS // is_open.shape[1]
        self._slabs = [slice(start, start + rows) for start in range(0, len(jobs), rows)]
        # Converted slabs of a memory map are not kept, or they would add up to a copy.
        self.is_in_memory = len(self._slabs) == 1 or all(
            base_of(array, mmap.mmap) is None for array in jobs.arrays()
        )
        self._prepared: dict[int, Any] = {}
        self._nowhere = np.empty(0, real)

    def _convert(self, array: np.ndarray) -> np.ndarray:
        return in_type(array, self.real)

    def _piece(self, jobs: Jobs, part: Part, rows: np.ndarray) -> _Piece:
        block = jobs.block(part, self._convert)
        teams = jobs.teams
        piece = layout.Piece(part.form, block, rows, self.is_open, jobs.has_costs)
        if not self.is_compiled:
            return small.Sweep(piece, teams), rows
        teams = teams[rows] if len(rows) and len(teams) > 1 else teams
        order, sizes = layout.in_team_order(teams, len(rows) or len(jobs), len(self.is_open))
        if len(order):
            piece = piece._replace(rows=rows[order] if len(rows) else order)
        return load_kernels("launch").Sweep(piece, sizes, self.is_threaded), piece.rows

    def _prepare(self, slab: slice) -> tuple[list[_Piece], int | None]:
        """A slab's piece for each utility, and its first job that has none."""
        jobs = self.jobs.map(lambda array: array[slab])
        known = np.zeros(len(jobs.group), bool)
        if len(jobs.parts) > 1:  # convert these once, not for each utility
            A, demands, costs = map(self._convert, (jobs.A, jobs.demands, jobs.costs))
            jobs = replace(jobs, A=A, demands=demands, costs=costs)
        pieces = []
        for index, part in enumerate(jobs.parts):
            member = jobs.group == index
            known |= member
            if member.any():
                rows = _ALL_ROWS if member.all() else np.flatnonzero(member)
                pieces.append(self._piece(jobs, part, rows))
        prepared = pieces, None if known.all() else int(known.argmin())
        if self.is_in_memory:
            self._prepared[slab.start] = prepared
        return prepared

    def run(self, recipe: Recipe, tasks: int) -> list[Totals]:
        results = [] if self._slabs else [Totals.blank(self.is_open.size)]
        for slab in self._slabs:
            X = target = self._storage()[slab] if tasks & layout.WRITE else self._nowhere
            if tasks & layout.WRITE and not (X.dtype == self.real and X.flags.carray):
                X = np.empty(X.shape, self.real)
            pieces, stray = self._prepared.get(slab.start) or self._prepare(slab)
            pins = recipe.pins.within(slab.start, slab.stop)
            totals = [_launch(piece, recipe.table, pins, tasks, X) for piece in pieces]
            if stray is not None:
                totals.append(Totals.blank(self.is_open.size))
                totals[-1].minima[layout.FAULT] = stray
            for piece in totals if slab.start else ():
                piece.minima[layout.FAULT] += slab.start
            if X is not target:
                target[...] = X
            results += totals
        return results

    def margins(self, probe: Recipe) -> np.ndarray:
        """Each job's `hull.margin`, until the next write."""
        self.run(probe, layout.MARGINS | layout.WRITE)
        return self._storage()[:, 0]

    def shares(self, response: Blend) -> np.ndarray:
        """The jobs' shares in a new array, with X left as it is."""
        twin = copy(self)
        twin.stored = self.real
        twin._X = None
        twin.sweep(response, layout.WRITE | layout.USAGE_ONLY)
        return twin._storage()

    def list_undecided(self, probe: Recipe, radius: float, most: int) -> np.ndarray:
        return np.flatnonzero(self.margins(probe) <= radius)

    def allocation(self) -> np.ndarray:
        return self._storage()

    def _storage(self) -> np.ndarray:
        if self._X is None:
            self._X = np.empty(self.jobs.A.shape, self.stored)
        return self._X

    def with_floors(self, floors: np.ndarray, stored: np.dtype) -> CpuBackend:
        twin = copy(self)
        twin.jobs = replace(self.jobs, floors=floors)
        twin.stored = stored
        twin._prepared = {}
        twin._X = self._storage() if stored == self.stored else None
        return twin

    def take(self, rows: np.ndarray) -> Jobs:
        return self.jobs.take(rows)


def _launch(piece: _Piece, table: np.ndarray, pins: Pins, tasks: int, X: np.ndarray) -> Totals:
    sweep, rows = piece
    if len(rows) and len(pins.rows):  # a sweep counts a job's position within the piece
        pin_of_row = np.full(1 + max(rows.max(), pins.rows[-1]), -1, np.int32)
        pin_of_row[pins.rows] = np.arange(len(pins.rows))
        own = pin_of_row.take(rows)
        positions = np.flatnonzero(own >= 0)
        pins = Pins(positions, pins.shares.take(own[positions], axis=0))
    return Totals(*sweep(table, pins.rows, pins.shares, X, tasks))
