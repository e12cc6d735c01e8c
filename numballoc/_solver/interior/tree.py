"""Solves the limits' equations, from the leaves to the root, in time linear in the nodes.

The usage below a node changes by a known amount, less S d_paid. Here d_paid is the step in what is
paid there, and S is the node's *curvature*. Gaussian elimination of the node's own limits, one at a
time, leaves its curvature in the prices above it. That is added to its parent's. At the root, one
dense system is left.

S is symmetric, but for the level's row and column, which have opposite signs. So it is summed as a
half H, in which each term off the diagonal need be added only once: S = H + signs * H'.

A step reads the entries of one depth, and adds to those of another. So it gets the same vector
twice: as `sums`, and as an input.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._kernels import tiles
from ..._kernels.elementary import anywhere, greater, like, where
from ..._kernels.tiles import add_at, each, gather, plus, rows_from, tiled_loop
from .model import ROUNDING, TINY, LimitTree

Array = np.ndarray


class NodeRows(NamedTuple):
    """For the nodes at one depth. A row's width w is the number of resources, and the level."""

    cell: Any  # w rows
    parent_cell: Any  # w
    sign: Any  # w: -1 for the level
    S: Any  # w by w
    vector: Any  # w
    # For each resource that any of the nodes limits:
    column: Any  # w: of S, when that limit was eliminated
    per_pivot: Any
    d_price: Any


@tiled_loop(sums=1)
def eliminate_nodes(node: NodeRows, sums: Any, H: Any, gain: Any, limited: Any, w: int) -> None:
    """S -= S[:, j] S[j, :] / (S[j, j] + 1 / gain), for each `limited` resource j. `sums` is H.

    Only the lower triangle of S is kept.
    """
    first_cell, first_parent_cell = node.cell[0], node.parent_cell[0]
    for i in range(w):
        row = rows_from(node.S, i * w)
        for k in each(i + 1):
            half = gather(H, node.cell[i] * w + (node.cell[k] - first_cell))
            other_half = gather(H, node.cell[k] * w + (node.cell[i] - first_cell))
            row[k] = half + node.sign[i] * node.sign[k] * other_half

    for limit in range(len(limited)):
        j = limited[limit]
        own_row, column = rows_from(node.S, j * w), rows_from(node.column, limit * w)
        D = gather(gain, node.cell[j])
        for k in each(j):
            column[k] = own_row[k]
        column[j] = greater(own_row[j], 0.0)
        for i in range(j + 1, w):
            column[i] = node.S[i * w + j]
        kept = 1.0 / (1.0 + D * column[j])
        node.per_pivot[limit] = D * kept
        for k in each(w):
            node.vector[k] = node.sign[k] * column[k]  # S[j, :]
        for i in range(w):
            row, factor = rows_from(node.S, i * w), column[i] * node.per_pivot[limit]
            if anywhere(abs(factor) > 0.0):
                # A little is added to the diagonal, so that S stays semidefinite.
                row[i] = row[i] * where(abs(factor) > 0.0, like(D, 1 + ROUNDING), 1.0)
                for k in each(i + 1):
                    row[k] = row[k] - factor * node.vector[k]
        # The same for row and column j, with no cancellation:
        for k in each(j):
            own_row[k] = column[k] * kept
        for i in range(j, w):
            node.S[i * w + j] = column[i] * kept

    for i in range(w):
        row = rows_from(node.S, i * w)
        row[i] = 0.5 * row[i]
        for k in each(i + 1):
            entry = node.parent_cell[i] * w + (node.parent_cell[k] - first_parent_cell)
            add_at(sums, entry, row[k])


@tiled_loop(sums=1)
def respond_nodes(
    node: NodeRows, sums: Any, d_usage: Any, force: Any, limited: Any, w: int
) -> None:
    """Each limit's step at fixed prices above it changes the usage. `sums` is `d_usage`."""
    for k in each(w):
        node.vector[k] = gather(d_usage, node.cell[k])
    for limit in range(len(limited)):
        j, column = limited[limit], rows_from(node.column, limit * w)
        d_price = (gather(force, node.cell[j]) + node.vector[j]) * node.per_pivot[limit]
        node.d_price[limit] = d_price
        for k in each(w):
            node.vector[k] = node.vector[k] - column[k] * d_price
    for k in each(w):
        add_at(sums, node.parent_cell[k], node.vector[k])


@tiled_loop(sums=2)
def step_nodes(node: NodeRows, d_prices: Any, sums: Any, d_paid: Any, limited: Any, w: int) -> None:
    """Substitutes back, from the step in what is paid at the parent. `sums` is `d_paid`."""
    for k in each(w):
        node.vector[k] = gather(d_paid, node.parent_cell[k])
    for limit in range(len(limited) - 1, -1, -1):
        j, column = limited[limit], rows_from(node.column, limit * w)
        fall = like(column[0], 0.0)
        for k in each(w):
            fall = plus(fall, node.sign[k] * column[k] * node.vector[k])
        d_price = node.d_price[limit] - fall * node.per_pivot[limit]
        node.vector[j] = node.vector[j] + d_price
        add_at(d_prices, node.cell[j], d_price)
    for k in each(w):
        add_at(sums, node.cell[k], node.vector[k])


class _Depth(NamedTuple):
    nodes: tiles.Tiles[NodeRows]
    limited: Array  # the resources that any of them limits
    cells: slice
    parent_cells: Array


class Tree:
    """Its vectors are by cell. They have room for one spare node, which fills up the tiles."""

    def __init__(self, limits: LimitTree) -> None:
        count, self.w = limits.supply.shape
        self.cell_count = (count + 1) * self.w
        sign = np.ones(self.w)
        sign[-1] = -1
        self._signs = sign[:, None] * sign
        self._depths = []
        first = 1
        for parents in limits.parents:
            self._depths.append(_depth(limits, first, parents, sign))
            first += len(parents)

    def add_prices_above(self, paid: Array) -> None:
        """From each node's own prices to what its jobs pay."""
        for depth in self._depths:
            paid[depth.cells] += paid.take(depth.parent_cells)

    def add_usage_below(self, usage: Array) -> None:
        for depth in reversed(self._depths):
            np.add.at(usage, depth.parent_cells, usage[depth.cells].copy())

    def factorise(self, H: Array, gain: Array) -> None:
        """H has the curvature of each node's own jobs. If S is singular, no step will be finite."""
        w = self.w
        for depth in reversed(self._depths):
            eliminate_nodes(depth.nodes, H, H, gain, depth.limited, w)
        half = H[: w * w].reshape(w, w)
        S = half + self._signs * half.T
        diagonal = S.ravel()[:: w + 1]
        # It is scaled to a unit diagonal, since the limits' own terms range from 0 to 1 / TINY.
        self._scale = (np.abs(diagonal) * (1 + ROUNDING) + 1 / (gain[:w] + TINY)) ** -0.5
        S *= self._scale[:, None] * self._scale
        diagonal.fill(1)
        self._lu, self._swaps, _ = dgetrf(S)

    def solve(self, force: Array, d_usage: Array, d_prices: Array) -> Array:
        """From each node's own `d_usage` at fixed prices to `d_prices`. Returns d_paid."""
        w = self.w
        for depth in reversed(self._depths):
            respond_nodes(depth.nodes, d_usage, d_usage, force, depth.limited, w)
        scaled, _ = dgetrs(self._lu, self._swaps, (force[:w] + d_usage[:w]) * self._scale)
        d_paid = np.zeros(self.cell_count)
        d_prices.fill(0)
        d_paid[:w] = d_prices[:w] = scaled * self._scale
        for depth in self._depths:
            step_nodes(depth.nodes, d_prices, d_paid, d_paid, depth.limited, w)
        return d_paid


def _depth(limits: LimitTree, first: int, parents: Array, sign: Array) -> _Depth:
    (spare, w), n = limits.supply.shape, len(parents)
    limited = np.flatnonzero(limits.supply[first : first + n].any(axis=0))
    k = len(limited)
    nodes = tiles.zeros(NodeRows(w, w, w, w * w, w, k * w, k, k), n, sums=spare * w * w)
    resources = np.arange(w)[:, None]
    nodes.rows.cell[:] = nodes.rows.parent_cell[:] = spare * w + resources
    nodes.rows.cell[:, :n] = np.arange(first, first + n) * w + resources
    nodes.rows.parent_cell[:, :n] = parent_cells = parents * w + resources
    nodes.rows.sign[:] = sign[:, None]
    return _Depth(nodes, limited, slice(first * w, (first + n) * w), parent_cells.T.ravel())
