"""The sweep for small problems, which would be solved before the CPU kernel was compiled.

The hull's steps are in `small_steps`. The utility stays in NumPy.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import hull, layout, tiles
from . import small_steps as steps

Array = np.ndarray

_total = np.add.reduce
_EACH = slice(None)  # in place of one resource


class Sweep:
    """Passes over a piece, in float64. `teams` has an entry for each job of its block, or one."""

    def __init__(self, piece: layout.Piece, teams: Array) -> None:
        form, block, rows, is_open, has_costs = piece
        self._form = form
        self._rows = rows if len(rows) else slice(None)

        n, m = block.A.shape
        is_subset = len(rows) > 0

        def in_columns(array: Array) -> Array:
            """A column for each job of the piece, or one for all."""
            return (array[rows] if is_subset and len(array) == len(block.A) else array).T

        jobs = layout.Block._make(map(in_columns, block))
        n = len(rows) if is_subset else n
        q = jobs.q0, jobs.q1, jobs.q2, jobs.q3
        self._teams = in_columns(teams)
        self._copies = jobs.counts
        self._cell_count = is_open.size
        self._no_minima = np.full(layout.MINIMA + self._cell_count, np.inf)

        fields = len(hull.Edge._fields), len(hull.Choice._fields)
        heights = steps.Tables(m, m, m, m * has_costs, m, m, m, steps.SCALAR_ROWS, *fields)
        self._tiles = tiles.zeros(heights, n, is_open.size)
        self._tables = tables = steps.Tables._make([table[:, :n] for table in self._tiles.rows])
        self._edge = hull.Edge._make(tables.edge)
        self._choice = hull.Choice._make(tables.choice)
        self._walked = b""  # the prices and terms that `_edge` is for
        tables.a[:] = jobs.A
        tables.demands[:] = jobs.demands
        if has_costs:
            tables.costs[:] = jobs.costs
        tables.scalars[steps.WEIGHT] = jobs.weights
        tables.scalars[steps.FLOOR] = jobs.floors
        tables.scalars[steps.COPIES] = jobs.counts
        tables.scalars[steps.TEAM] = self._teams
        usable = tables.a if is_open.all() else np.where(is_open.T[:, self._teams], tables.a, 0)
        top = np.maximum.reduce(usable, out=tables.scalars[steps.TOP])
        with np.errstate(all="ignore"):
            tables.marginals[:] = form.marginal(tables.a, q)

        d = tables.demands[: len(jobs.demands)]
        self._job = hull.Job(
            a=tables.a,
            d=d,
            step=int(len(d) > 1),
            m=m,
            c=jobs.costs,
            has_costs=has_costs,
            top=top,
            weight=jobs.weights,
            floor=jobs.floors,
            q=q,
        )
        self._total_weight = self._copies * tables.scalars[steps.WEIGHT]

    def __call__(self, *arguments: Any) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # as a decorator, it is not thread-safe before NumPy 2
            return self._run(*arguments)

    def _run(
        self, blend: Array, fixed_rows: Array, fixed_shares: Array, X: Array, tasks: int
    ) -> tuple[Array, Array]:
        """The sums and the minima. `fixed_rows` are positions in the piece."""
        sums = np.zeros(layout.SUMS + self._cell_count)
        minima = self._no_minima.copy()
        if (tasks & layout.CHECK and not self._check_input(minima)) or not len(blend):
            return sums, minima

        x, (m, n) = self._tables.x, self._tables.x.shape
        for k, table in enumerate(blend):
            terms = table[0, layout.TERMS]
            arguments = table.ravel(), table.shape[-1], m, terms
            self._find_edges(table, arguments)
            steps.find_shares(self._tiles, *arguments, k > 0)
            if tasks & layout.MARGINS:
                X[self._rows, 0] = self._margins(arguments)
                return sums, minima
            if k == 0 and len(fixed_rows):
                is_all = len(fixed_rows) == n  # they rise, and a slice is far quicker
                x[:, _EACH if is_all else fixed_rows] = fixed_shares.T
        if tasks & layout.ROUND_TO_FLOAT32:
            x[:] = x.astype(np.float32)
        if tasks & layout.WRITE:
            for j, column in enumerate(x):  # several times quicker than x.T, for few resources
                X[self._rows, j] = column

        steps.find_usage(self._tiles, sums[layout.SUMS :], m)
        if not tasks & layout.USAGE_ONLY:
            self._measure(x, self._tables.scalars[steps.THROUGHPUT], terms, tasks, sums, minima)
        return sums, minima

    def _find_edges(self, table: Array, arguments: tuple[Any, ...]) -> None:
        """With the WANTED throughputs. Passes at the same prices share them."""
        job, scalars, edge, terms = self._job, self._tables.scalars, self._edge, arguments[-1]
        key = table[:, layout.PRICES].tobytes() + terms.tobytes()
        if key == self._walked:
            return
        steps.find_edges(self._tiles, *arguments, bool(job.has_costs))
        wanted = 0
        if terms[layout.UTILITY_FACTOR] > 0:
            marginal = scalars[steps.WANTED_MARGINAL]
            wanted = self._form.maximiser(marginal, edge.low, edge.high, job.q)
        scalars[steps.WANTED], self._walked = wanted, key

    def _margins(self, arguments: tuple[Any, ...]) -> Array:
        job, tables, edge = self._job, self._tables, self._edge
        t = edge.low + self._choice.share * (edge.high - edge.low)
        tables.scalars[steps.MARGINAL_AT_T] = self._form.marginal(t, job.q)
        tables.scalars[steps.MARGINAL_AT_ZERO] = self._form.marginal(np.zeros(1), job.q)
        steps.find_margins(self._tiles, *arguments)
        return tables.scalars[steps.MARGIN]

    def _measure(
        self, x: Array, t: Array, terms: Array, tasks: int, sums: Array, minima: Array
    ) -> None:
        """Fills in all but the usage."""
        form, job, choice = self._form, self._job, self._choice
        u = form.value(t, job.q)
        scale = self._total_weight * form.scale(t, u, job.q)
        if job.has_costs:
            spent = _total(self._copies * job.d * x * job.c)
            sums[layout.SPENT] = _total(spent)
            scale = np.fmax(spent, scale)
        sums[layout.UTILITY] = self._total_weight.dot(u)
        sums[layout.SCALE] = _total(scale)
        if tasks & layout.LEVELS:
            sums[layout.MARGINAL_COST] = _total(
                self._copies * hull.marginal_cost(job, terms, choice)
            )
            minima[layout.LEAST_SLOPE] = _least(choice.slope)
            minima[layout.LEAST_LEVEL] = _least(t / job.weight)
            minima[layout.FLOORS_MET] = _least(t / job.floor)
        if tasks & layout.BIDS:
            multiplier = hull.throughput_multiplier(form, job, terms, choice, t)
            bids = -hull.bid(job, terms, _EACH, t, choice.cost, multiplier)
            if self._cell_count == job.m:
                minima[layout.MINIMA :] = _least(bids)
            else:
                cells = self._teams * job.m + np.arange(job.m)[:, None]
                cells = np.broadcast_to(cells, bids.shape).ravel()
                np.fmin.at(minima[layout.MINIMA :], cells, bids.ravel())

    def _check_input(self, minima: Array) -> bool:
        form = self._form
        job = self._job
        largest = layout.LARGEST_INPUT[np.dtype(float)]
        is_valid = hull.has_valid_throughputs(form, job, largest)
        is_valid &= hull.has_valid_parameters(form, job, self._copies, largest)
        if not is_valid.all():
            first = is_valid.argmin()
            minima[layout.FIRST_INVALID] = (
                first if isinstance(self._rows, slice) else self._rows[first]
            )
            return False
        minima[layout.LEVEL_CEILING] = _least(job.top / job.weight)
        minima[layout.LARGEST] = -job.top.max()
        return True


def _least(values: Array) -> Any:
    return np.fmin.reduce(values, -1, initial=np.inf)
