"""The places that each job may choose from on a path, and sums over them by limit."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .program import Program

Array = np.ndarray


class Places:
    """Arrays have a column per job, and a row for each of its places. The last is idleness."""

    def __init__(self, program: Program, chosen: Array) -> None:
        """Each job's `chosen` resources, filled up with idleness; all, if that is as quick."""
        (m, n), width = chosen.shape, chosen.sum(axis=0).max()
        self.are_all, self._cover = 2 * width > m, program.cover
        if self.are_all:
            self.rows = np.broadcast_to(np.arange(m + 1)[:, None], (m + 1, n))
        else:
            self.rows = np.full((width + 1, n), m)
            jobs, resources = chosen.T.nonzero()
            self.rows[np.arange(len(jobs)) - np.searchsorted(jobs, jobs), jobs] = resources
        self._is_shared = self.are_all and not program.has_teams  # by all jobs, in order
        self._cells = program.cells(self.rows[:, :1] if self._is_shared else self.rows)
        self._width, self._size = program.width, program.width * self._cover.shape[0]

    def prices(self, by_limit: Array) -> Array:
        return self._cover.prices(by_limit).take(self._cells)

    def least(self, by_limit: Array) -> Array:
        return self._cover.least(by_limit).take(self._cells)

    def _by_cell(self, amounts: Array) -> Array:
        return np.bincount(self._cells.ravel(), amounts.ravel(), self._size)

    def totals(self, amounts: Array) -> Array:
        if self._is_shared:
            return np.add.reduce(amounts[:-1], 1)
        return self._cover.totals(self._by_cell(amounts))

    def hessian(self, first: Array, second: Array, own: Array) -> Array:
        """Less each column's outer product with itself; but a place has `own` with itself."""
        columns, m = np.concatenate([first[:-1], second[:-1]], 1), self._width
        if self._is_shared:
            blocks, diagonal = -columns.dot(columns.T)[None], self.totals(own)
        elif self.are_all:  # row by row of the teams' blocks
            cells, diagonal = self._cells[:m].ravel(), self._by_cell(own)
            products = (-first[:m] * first[j] - second[:m] * second[j] for j in range(m))
            rows = [np.bincount(cells, product.ravel(), self._size) for product in products]
            blocks = np.stack(rows, 1).reshape(-1, m, m)
        else:
            starts, diagonal = np.arange(0, columns.size + 1, len(columns)), self._by_cell(own)
            entries = columns.T.ravel(), np.tile(self._cells[:-1].T.ravel(), 2), starts
            matrix = sparse.csr_array(entries, (len(starts) - 1, self._size))
            matrix.eliminate_zeros()
            pairs, blocks = (matrix.T @ matrix).tocoo(), np.zeros((self._size // m, m, m))
            blocks.reshape(-1, m)[pairs.row, pairs.col % m] = -pairs.data
        blocks.reshape(len(blocks), -1)[:, :: m + 1] = diagonal.reshape(-1, m)
        return self._cover.pairs(blocks)
