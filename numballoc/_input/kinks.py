"""Finds where a utility's derivative jumps, from its values alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .jobs import Jobs

# Throughputs as parts of a job's best. Kinks in one cell of this grid hide each other.
_GRID = np.geomspace(1e-7, 1, 161)
_HALVINGS = 50  # of a cell, down to rounding
_CELLS = 1 << 20  # looked at together
_LEAST_JUMP = 1e-7  # relative; a smaller one costs a job its square, which is nothing


def find_kinks(jobs: Jobs, top: np.ndarray) -> np.ndarray:
    """A column for each host job with its kinks, rising, as parts of `top`; filled up with inf."""
    if all(part.form.built_in for part in jobs.parts):  # their only kink is where they level off
        return np.empty((0, len(jobs)))

    def height(jobs: Jobs, t: np.ndarray) -> np.ndarray:
        return np.log(jobs.evaluate("marginal", t).clip(np.finfo(float).tiny))

    found = []
    for rows in np.array_split(np.arange(len(jobs)), 1 + len(jobs) * len(_GRID) // _CELLS):
        some = jobs.map(lambda array, rows=rows: array[rows])  # type: ignore[misc]
        lean = replace(some, A=some.A[:, :0], demands=some.demands[:, :0])  # quick to gather
        grid = _GRID[:, None] * top[rows]
        ends = np.array([grid, height(lean, grid)])
        cells, owners = (at_each := ends[1, :-1] > ends[1, 1:]).nonzero()
        low = ends[:, :-1][:, at_each]
        high = ends[:, 1:][:, at_each]
        for _ in range(_HALVINGS):
            # A smooth derivative soon falls by as much in both halves; else follow the steeper.
            t = np.sqrt(low[0]) * np.sqrt(high[0])
            middle = np.array([t, height(lean.map(lambda array, i=owners: array[i]), t)])  # type: ignore[misc]
            bulge = low[1] + high[1] - 2 * middle[1]
            keep = np.abs(bulge) > _LEAST_JUMP
            low, high = np.where(bulge > 0, [low, middle], [middle, high])[..., keep]
            cells = cells[keep]
            owners = owners[keep]
            if not len(owners):
                break
        kinks = np.full(grid.shape, np.inf)
        kinks[cells, owners] = high[0] / top[rows][owners]
        found.append(np.sort(kinks, axis=0)[: np.bincount(owners).max(initial=0)])
    most = max(map(len, found))
    return np.hstack(
        [np.pad(k, ((0, most - len(k)), (0, 0)), constant_values=np.inf) for k in found]
    )
