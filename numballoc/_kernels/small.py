"""The sweep for small problems, which would be solved before the CPU kernel was compiled.

The hull's steps are in `small_steps`. The utility and the sums stay in NumPy.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import forms, hull, layout, tiles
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

        def in_columns(array: Array) -> Array:
            """A column for each job of the piece, or one for all."""
            return (array[self._rows] if len(array) == len(block.A) else array).T

        jobs = layout.Block(*map(in_columns, block))
        q = jobs.q0, jobs.q1, jobs.q2, jobs.q3
        m, n = jobs.A.shape
        self._teams = in_columns(teams)
        self._copies = jobs.counts
        self._cell_count = is_open.size
        self._no_minima = np.full(layout.MINIMA + self._cell_count, np.inf)

        self._padded = _empty_tables(m, n)
        self._tables = tables = steps.Tables(*(table[:, :n] for table in self._padded.rows))
        self._edge = hull.Edge(*tables.edge)
        self._choice = hull.Choice(*tables.choice)
        self._walked = b""  # the prices and terms that `_edge` is for
        tables.a[:] = jobs.A
        tables.demands[:] = jobs.demands
        tables.scalars[steps.WEIGHT] = jobs.weights
        tables.scalars[steps.FLOOR] = jobs.floors
        usable = tables.a if is_open.all() else np.where(self._by_job(is_open), tables.a, 0)
        top = usable.max(axis=0, out=tables.scalars[steps.TOP])
        with np.errstate(all="ignore"):
            tables.marginals[:] = forms.marginal(form, tables.a, q)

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
        self._total_demand = self._copies * d
        if len(is_open) > 1:
            cells = self._teams * m + np.arange(m)[:, None]
            self._cells = np.broadcast_to(cells, (m, n)).ravel()

    def _by_job(self, by_team: Array) -> Array:
        """A column for each job, or one for all."""
        return by_team.T if len(by_team) == 1 else by_team.T.take(self._teams, axis=1)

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

        x: Any = 0
        t = self._tables.scalars[steps.THROUGHPUT]  # of the last response as it is
        for k, table in enumerate(blend):
            terms = table[0, layout.TERMS]
            mix = table[:, layout.MIX, : self._job.m]
            self._respond(table[:, layout.PRICES, : self._job.m], terms)
            if tasks & layout.MARGINS:
                X[self._rows, 0] = self._margins(mix, terms)
                return sums, minima
            part = self._tables.x
            if len(blend) > 1 or np.count_nonzero(mix != 1):
                part = part * self._by_job(mix)
            if k == 0 and len(fixed_rows):
                part[:, fixed_rows] = fixed_shares.T
                t[fixed_rows] = np.einsum("ji,ij->i", self._job.a[:, fixed_rows], fixed_shares)
            x = x + part if k else part
        if tasks & layout.ROUND_TO_FLOAT32:
            x = x.astype(np.float32).astype(x.dtype)
        if tasks & layout.WRITE:
            for j, column in enumerate(x):  # several times quicker than x.T, for few resources
                X[self._rows, j] = column

        sums[layout.SUMS :] = self._usage(x)
        if not tasks & layout.USAGE_ONLY:
            t = t if x is self._tables.x else np.einsum("ji,ji->i", self._job.a, x)
            self._measure(x, t, terms, tasks, sums, minima)
        return sums, minima

    def _respond(self, prices: Array, terms: Array) -> None:
        """`hull.respond`, which leaves the choices and x in the tables."""
        job, tables, edge = self._job, self._tables, self._edge
        key = prices.tobytes() + terms.tobytes()
        if key != self._walked:
            per_unit = self._by_job(prices)
            if job.has_costs:
                per_unit = job.c * terms[layout.UTILITY_FACTOR] + per_unit
            np.multiply(job.d, per_unit, out=tables.charges)  # `hull.charge`, with no temporary
            steps.find_edges(self._padded, job.m, terms)
            wanted = 0
            if terms[layout.UTILITY_FACTOR] > 0:
                marginal = tables.scalars[steps.WANTED_MARGINAL]
                wanted = forms.maximiser(self._form, marginal, edge.low, edge.high, job.q)
            tables.scalars[steps.WANTED], self._walked = wanted, key
        steps.find_shares(self._padded, job.m, terms)

    def _margins(self, widths: Array, terms: Array) -> Array:
        job, tables, edge = self._job, self._tables, self._edge
        t = edge.low + self._choice.share * (edge.high - edge.low)
        tables.scalars[steps.MARGINAL_AT_T] = forms.marginal(self._form, t, job.q)
        tables.scalars[steps.MARGINAL_AT_ZERO] = forms.marginal(self._form, np.zeros(1), job.q)
        tables.widths[:] = self._by_job(widths)
        steps.find_margins(self._padded, job.m, terms)
        return tables.scalars[steps.MARGIN]

    def _usage(self, x: Array) -> Array:
        if self._cell_count > len(x):
            return np.bincount(self._cells, (self._total_demand * x).ravel(), self._cell_count)
        return (
            np.einsum("ji,ji->j", self._total_demand, x)
            if self._job.step
            else x @ self._total_demand[0]
        )

    def _measure(
        self, x: Array, t: Array, terms: Array, tasks: int, sums: Array, minima: Array
    ) -> None:
        """Fills in all but the usage."""
        form, job, choice = self._form, self._job, self._choice
        u = forms.value(form, t, job.q)
        scale = self._total_weight * forms.scale(form, t, u, job.q)
        if job.has_costs:
            spent = _total(self._total_demand * x * job.c)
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
                np.fmin.at(minima[layout.MINIMA :], self._cells, bids.ravel())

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


def _empty_tables(m: int, n: int) -> tiles.Tiles[steps.Tables]:
    fields = len(hull.Edge._fields), len(hull.Choice._fields)
    return tiles.zeros(steps.Tables(m, m, m, m, m, m, steps.SCALAR_ROWS, *fields), n)


def _least(values: Array) -> Any:
    return np.fmin.reduce(values, -1, initial=np.inf)
