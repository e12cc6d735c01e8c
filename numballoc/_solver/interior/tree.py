"""Solves the limits' equations, from the leaves to the root, in time linear in the nodes.

A limit's equation is d_price / gain = force + d_usage; see `limits`. A node has a *cell* for each
resource and one for max-min's level; see `model`.

The usage below a node changes by a known amount, less S d_paid. Here d_paid is the step in what is
paid there, and S is the node's *curvature*. Gaussian elimination of the node's own limits, one at a
time, leaves its curvature in the prices above it. That is added to its parent's. At the root, one
dense system is left.

S is symmetric, but for the level's row and column, which have opposite signs. So it is summed as a
half H, in which each term off the diagonal need be added only once: S = H + signs * H'.

A node's budgets are further coordinates. With E for the identity above their rates, the node has
the curvature E S E' and the usage E usage, and its jobs pay E' prices. So all its limits are
eliminated alike.

A step reads the entries of one depth, and adds to those of another. So it gets the same vector
twice: as `sums`, and as an input.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._kernels import tiles
from ..._kernels.elementary import anywhere, greater, like, where
from ..._kernels.tiles import add_at, each, gather, helper, plus, rows_from, tiled_loop
from .model import ROUNDING, TINY, LimitTree

Array = np.ndarray


class NodeRows(NamedTuple):
    """For the nodes at one depth. Each has w cells, and with its budgets, W coordinates."""

    limit: Any  # W rows: where each coordinate stands in a vector by limit
    parent_cell: Any  # w
    rate: Any  # w for each budget
    sign: Any  # W: -1 for the level
    S: Any  # W by W
    vector: Any  # W
    # For each coordinate that any of the nodes limits:
    column: Any  # W: of S, when that limit was eliminated
    per_pivot: Any
    d_price: Any


@tiled_loop(sums=1)
def eliminate_nodes(
    node: NodeRows, sums: Any, H: Any, gain: Any, limited: Any, w: int, W: int
) -> None:
    """S -= S[:, j] S[j, :] / (S[j, j] + 1 / gain), for each `limited` coordinate j. `sums` is H.

    Only the lower triangle of S is kept.
    """
    _read_curvature(node, H, w, W)
    for limit in range(len(limited)):
        j = limited[limit]
        own_row, column = rows_from(node.S, j * W), rows_from(node.column, limit * W)
        D = gather(gain, node.limit[j])
        for k in each(j):
            column[k] = node.sign[j] * node.sign[k] * own_row[k]
        column[j] = greater(own_row[j], 0.0)
        for i in range(j + 1, W):
            column[i] = node.S[i * W + j]
        kept = 1.0 / (1.0 + D * column[j])
        node.per_pivot[limit] = D * kept
        for k in each(W):
            node.vector[k] = node.sign[j] * node.sign[k] * column[k]  # S[j, :]
        for i in range(W):
            row, factor = rows_from(node.S, i * W), column[i] * node.per_pivot[limit]
            if anywhere(abs(factor) > 0.0):
                # A little is added to the diagonal, so that S stays semidefinite.
                row[i] = row[i] * where(abs(factor) > 0.0, like(D, 1 + ROUNDING), 1.0)
                for k in each(i + 1):
                    row[k] = row[k] - factor * node.vector[k]
        # The same for row and column j, with no cancellation:
        for k in each(j):
            own_row[k] = node.vector[k] * kept
        for i in range(j, W):
            node.S[i * W + j] = column[i] * kept

    first_parent_cell = node.parent_cell[0]
    for i in range(w):
        row = rows_from(node.S, i * W)
        row[i] = 0.5 * row[i]
        for k in each(i + 1):
            entry = node.parent_cell[i] * w + (node.parent_cell[k] - first_parent_cell)
            add_at(sums, entry, row[k])


@helper
def _read_curvature(node: NodeRows, H: Any, w: int, W: int) -> None:
    """E S E', from the half H of S."""
    first_cell = node.limit[0]
    for i in range(w):
        row = rows_from(node.S, i * W)
        for k in each(w):
            half = gather(H, node.limit[i] * w + (node.limit[k] - first_cell))
            other_half = gather(H, node.limit[k] * w + (node.limit[i] - first_cell))
            row[k] = half + node.sign[i] * node.sign[k] * other_half
    for i in range(w, W):
        row, rate = rows_from(node.S, i * W), rows_from(node.rate, (i - w) * w)
        for k in each(w):
            row[k] = like(first_cell, 0.0)
        for j in range(w):
            other_row = rows_from(node.S, j * W)
            for k in each(w):
                row[k] = row[k] + rate[j] * other_row[k]
        _add_budgets(node, row, w, W)


@helper
def _add_budgets(node: NodeRows, vector: Any, w: int, W: int) -> None:
    """From a vector by cell to E vector."""
    for i in range(w, W):
        rate, total = rows_from(node.rate, (i - w) * w), like(vector[0], 0.0)
        for k in each(w):
            total = plus(total, rate[k] * vector[k])
        vector[i] = total


@tiled_loop(sums=1)
def respond_nodes(
    node: NodeRows, sums: Any, d_usage: Any, force: Any, limited: Any, w: int, W: int
) -> None:
    """Each limit's step at fixed prices above it changes the usage. `sums` is `d_usage`."""
    for k in each(w):
        node.vector[k] = gather(d_usage, node.limit[k])
    _add_budgets(node, node.vector, w, W)
    for limit in range(len(limited)):
        j, column = limited[limit], rows_from(node.column, limit * W)
        d_price = (gather(force, node.limit[j]) + node.vector[j]) * node.per_pivot[limit]
        node.d_price[limit] = d_price
        for k in each(W):
            node.vector[k] = node.vector[k] - column[k] * d_price
    for k in each(w):
        add_at(sums, node.parent_cell[k], node.vector[k])


@tiled_loop(sums=2)
def step_nodes(
    node: NodeRows, d_prices: Any, sums: Any, d_paid: Any, limited: Any, w: int, W: int
) -> None:
    """Substitutes back, from the step in what is paid at the parent. `sums` is `d_paid`."""
    zero = like(node.sign[0], 0.0)
    for k in each(w):
        node.vector[k] = gather(d_paid, node.parent_cell[k])
    for i in range(w, W):
        node.vector[i] = zero
    for limit in range(len(limited) - 1, -1, -1):
        j, column = limited[limit], rows_from(node.column, limit * W)
        fall = zero
        for k in each(W):
            fall = plus(fall, node.sign[k] * column[k] * node.vector[k])
        d_price = node.d_price[limit] - node.sign[j] * fall * node.per_pivot[limit]
        node.vector[j] = node.vector[j] + d_price
        add_at(d_prices, node.limit[j], d_price)
    for i in range(w, W):
        rate = rows_from(node.rate, (i - w) * w)
        for k in each(w):
            node.vector[k] = node.vector[k] + rate[k] * node.vector[i]
    for k in each(w):
        add_at(sums, node.limit[k], node.vector[k])


class _Depth(NamedTuple):
    nodes: tiles.Tiles[NodeRows]
    shape: tuple[Array, int, int]  # the coordinates that any of them limits, w and W
    cells: slice
    parent_cells: Array


class TreeSystem:
    """Its vectors are by limit. They end with the cells of a spare node, which fills up tiles."""

    def __init__(self, limits: LimitTree) -> None:
        self._rates = rates = limits.budget_rates
        count, self.w = rates.shape
        w, size = self.w, len(limits.supply)
        self.size = size + w
        self._budgets = slice(size - count, size)
        sign = np.ones(w)
        sign[-1] = -1
        self._signs = sign[:, None] * sign
        self._depths = []
        first = 1
        for parents in limits.parents:
            self._depths.append(_depth(limits, first, parents))
            first += len(parents)

        self._root: Array | slice = slice(w)  # its limits
        self._E: Array | None = None  # of the root
        self._budget_cells = limits.budget_nodes[:, None] * w + np.arange(w) if count else None
        if count and (at_root := np.flatnonzero(limits.budget_nodes == 0)).size:
            self._root = np.append(np.arange(w), self._budgets.start + at_root)
            self._E = np.vstack([np.identity(w), rates[at_root]])

    def add_prices_above(self, paid: Array) -> None:
        """From each limit's own price to what each node's jobs pay."""
        if self._budget_cells is not None:
            by_cell = self._rates * paid[self._budgets, None]
            np.add.at(paid, self._budget_cells.ravel(), by_cell.ravel())
        for depth in self._depths:
            paid[depth.cells] += paid.take(depth.parent_cells)

    def add_usage_below(self, usage: Array) -> None:
        """From the usage of each node's own jobs to that of each limit."""
        for depth in reversed(self._depths):
            np.add.at(usage, depth.parent_cells, usage[depth.cells].copy())
        if self._budget_cells is not None:
            usage[self._budgets] = (self._rates * usage.take(self._budget_cells)).sum(axis=1)

    def factorise(self, H: Array, gain: Array) -> None:
        """H has the curvature of each node's own jobs. If S is singular, no step will be finite."""
        w, E = self.w, self._E
        for depth in reversed(self._depths):
            eliminate_nodes(depth.nodes, H, H, gain, *depth.shape)
        half = H[: w * w].reshape(w, w)
        S = half + self._signs * half.T
        S = S if E is None else E @ S @ E.T
        diagonal = S.ravel()[:: len(S) + 1]
        # It is scaled to a unit diagonal, since the limits' own terms range from 0 to 1 / TINY.
        self._scale = (np.abs(diagonal) * (1 + ROUNDING) + 1 / (gain[self._root] + TINY)) ** -0.5
        S *= self._scale[:, None] * self._scale
        diagonal.fill(1)
        self._lu, self._swaps, _ = dgetrf(S)

    def solve(self, force: Array, d_usage: Array, d_prices: Array) -> Array:
        """From each node's own `d_usage` at fixed prices to `d_prices`. Returns d_paid."""
        w, E = self.w, self._E
        for depth in reversed(self._depths):
            respond_nodes(depth.nodes, d_usage, d_usage, force, *depth.shape)
        right = force[self._root] + (d_usage[:w] if E is None else E @ d_usage[:w])
        at_root = dgetrs(self._lu, self._swaps, right * self._scale)[0] * self._scale
        d_prices.fill(0)
        d_prices[self._root] = at_root
        d_paid = np.zeros(self.size)
        d_paid[:w] = at_root if E is None else at_root @ E
        for depth in self._depths:
            step_nodes(depth.nodes, d_prices, d_paid, d_paid, *depth.shape)
        return d_paid


def _depth(limits: LimitTree, first: int, parents: Array) -> _Depth:
    """Of the nodes from `first` on, which have these parents."""
    (count, w), n, spare = limits.budget_rates.shape, len(parents), len(limits.supply)
    cells = slice(first * w, (first + n) * w)
    # Each budget of these nodes takes the first coordinate that its node has free.
    budgets = np.flatnonzero((first <= limits.budget_nodes) & (limits.budget_nodes < first + n))
    budgets = budgets[np.argsort(limits.budget_nodes[budgets], kind="stable")]
    owners = limits.budget_nodes[budgets] - first
    slots = np.arange(len(owners)) - owners.searchsorted(owners)
    W = w + int(slots.max(initial=-1)) + 1
    limited = np.append(
        np.flatnonzero(limits.supply[cells].reshape(n, w).any(axis=0)), np.arange(w, W)
    )

    k = len(limited)
    heights = NodeRows(W, w, (W - w) * w, W, W * W, W, k * W, k, k)
    nodes = tiles.zeros(heights, n, sums=spare * w)
    node, columns = nodes.rows, np.arange(w)[:, None]
    node.limit[:] = spare
    node.limit[:w] = node.parent_cell[:] = spare + columns
    node.limit[:w, :n] = np.arange(first, first + n) * w + columns
    node.limit[w + slots, owners] = spare - count + budgets
    node.parent_cell[:, :n] = parent_cells = parents * w + columns
    node.rate[slots * w + columns, owners] = limits.budget_rates[budgets].T
    node.sign[:] = 1
    node.sign[w - 1] = -1
    return _Depth(nodes, (limited, w, W), cells, parent_cells.T.ravel())
