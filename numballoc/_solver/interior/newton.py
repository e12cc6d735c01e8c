"""Newton's method on the conditions of `model`, in time linear in the jobs and in the nodes.

A job's equations are diagonal plus rank two, and `jobs` solves them for any step in what it pays.
That leaves a system in the prices alone, which `tree` solves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._kernels import tiles
from . import jobs, limits, pairs
from .model import TINY, Model, Others
from .tree import TreeSystem

Array = np.ndarray


class Point(NamedTuple):
    """The first rows of the tables: the variables and slacks, and then any g, y and lambda."""

    of_jobs: Array
    of_limits: Array


class Figures(NamedTuple):
    """The totals and then the maxima of `pairs`. Each method of the system finds only some."""

    products: float
    second_order: float
    changes: float
    lagging_stake: float
    fall: float
    error: float


class NewtonSystem:
    """A point, and the equations at it. `linearise`, `predict`, `correct` and `move`, in turn."""

    def __init__(self, model: Model) -> None:
        working_set, self._utilities, limit_tree = model
        self._tree = TreeSystem(limit_tree)
        (P, self.n), w = working_set.a.shape, self._tree.w
        has_costs, has_level = bool(working_set.c.any()), bool(limit_tree.supply.min() < 0)
        self.shape = jobs.Shape(P, len(working_set.begin), w - 1, has_costs, has_level)
        self.job_tiles = _job_tiles(model, self.shape)
        self.limit_tiles = tiles.zeros(limits.HEIGHTS, self._tree.size)
        self.jobs, self.limits = self.job_tiles.rows, self.limit_tiles.rows
        self.tables: tuple[Any, Any] = self.jobs, self.limits  # which both have pairs
        self.cells = slice(limit_tree.supply.size)
        self.budgets = slice(self.cells.stop - len(limit_tree.budget_nodes), self.cells.stop)
        self.limits.own[: limits.USAGE, self.cells] = limit_tree[1:4]

        point_rows = self.job_tiles.starts[4], self.limit_tiles.starts[2]
        self.point = Point(
            self.job_tiles.memory[: point_rows[0]], self.limit_tiles.memory[: point_rows[1]]
        )
        # The views that `read_utilities` takes; `earlier_marginal` is just below `marginal`.
        first = self.job_tiles.starts[jobs.JobRows._fields.index("marginal")]
        both = self.job_tiles.memory[first : first + 2 * self.shape.K]
        self._marginals = both.reshape(2, self.shape.K, -1)[:, :, : self.n]
        self._throughputs = self.jobs.t[:, : self.n]
        # What the loops add up. It is one block, so that one call clears it.
        cells, figures = self._tree.size, len(Figures._fields)
        self._sums = np.zeros(figures + cells * (1 + w))
        self._figures, rest = self._sums[:figures], self._sums[figures:]
        self._totals, self._worst = self._figures[: pairs.TOTALS], self._figures[pairs.TOTALS :]
        self._d_usage, self._H = rest[:cells], rest[cells:]
        self._others: Others | None = None
        self.steps = 0  # so far: the times that it was factorised
        self.seconds_per_step = 0.0  # as last measured

    def use_others(self, others: Others) -> None:
        self._others = others

    def copy_of_point(self) -> Point:
        return Point(self.point.of_jobs.copy(), self.point.of_limits.copy())

    def go_to(self, point: Point) -> None:
        self.point.of_jobs[:], self.point.of_limits[:] = point
        self.update_throughputs()

    def update_throughputs(self) -> None:
        """After the amounts s were changed other than by `move`."""
        P, K = self.shape[:2]
        np.add(self.jobs.begin + self.jobs.variable[P : P + K], TINY, out=self.jobs.t)

    def gap(self) -> float:
        """The sum of the pairs' products."""
        job, limit = self.jobs, self.limits
        return float(np.vdot(job.variable, job.slack) + np.vdot(limit.variable, limit.slack))

    def paid(self) -> Array:
        """By cell."""
        paid = self.limits.own[limits.LOW] + self.limits.variable[limits.PRICE]
        self._tree.add_prices_above(paid)
        return paid

    def read_utilities(self) -> None:
        """At the point's throughputs."""
        self._marginals[...] = self._utilities.at(self._throughputs)

    def linearise(self, r: float, primal_r: float, *, is_measured: bool = False) -> Figures:
        """Evaluates the conditions and factorises their derivative, for an aim of 0.

        r times its size is added to each slack, and to each job's d(a @ x - t) / d lambda. That
        bounds the condition. The shares and amounts take `primal_r`.
        """
        job, limit = self.jobs, self.limits
        if not self._utilities.are_linear:
            self.read_utilities()
            np.log(job.marginal / job.g, out=job.lag)
        paid, usage = self.paid(), limit.own[limits.USAGE]
        self._sums.fill(0)
        usage.fill(0)
        if self._others is not None:
            self._add_others(self._others, paid, usage)

        sums = self._totals, usage, self._H, self._d_usage, self._worst
        jobs.linearise_jobs(self.job_tiles, *sums, paid, self.shape, (r, primal_r), is_measured)
        self._tree.add_usage_below(usage)
        limits.linearise_limits(self.limit_tiles, self._worst, r)
        self._tree.factorise(self._H, limit.own[limits.GAIN])
        self.steps += 1
        return Figures(*self._figures.tolist())

    def _add_others(self, others: Others, paid: Array, usage: Array) -> None:
        cells = slice(others.paid.size)
        rise = paid[cells].reshape(others.paid.shape) - others.paid
        fall = others.curvature @ rise[:, :, None]
        usage[cells] = others.usage.ravel() - fall.ravel()
        # `tree` adds H to its transpose.
        self._H[: others.curvature.size] = others.curvature.ravel() / 2

    def predict(self) -> Figures:
        """Finds Newton's step for products of 0, once after `linearise`."""
        self._figures.fill(0)
        return self._solve()

    def correct(self, length: float, mu: float) -> Figures:
        """Finds Mehrotra's step for products of mu, after a predictor that goes this `length`."""
        self._figures.fill(0)
        self._d_usage.fill(0)
        jobs.correct_jobs(self.job_tiles, self._totals, self._d_usage, self.shape, length, mu)
        limits.correct_limits(self.limit_tiles, self._totals, length, mu)
        return self._solve()

    def prices_step(self, force: Array) -> Array:
        """The step in the prices that answers this force on each limit, and nothing else."""
        d_prices = np.empty(len(force))
        self._tree.solve(force, np.zeros(len(self._d_usage)), d_prices)
        return d_prices

    def _solve(self) -> Figures:
        own = self.limits.own
        d_paid = self._tree.solve(own[limits.FORCE], self._d_usage, own[limits.D_PRICE])
        limits.step_limits(self.limit_tiles, self._totals, self._worst)
        jobs.step_jobs(self.job_tiles, self._totals, self._worst, d_paid, self.shape)
        return Figures(*self._figures.tolist())

    def move(self, length: float, kept: float) -> float:
        """Nothing falls below `kept` times itself. Returns the sum of the pairs' products."""
        totals = self._totals
        totals.fill(0)
        jobs.move_jobs(self.job_tiles, totals, self.shape, length, kept)
        limits.move_limits(self.limit_tiles, totals, length, kept)
        return totals.item(pairs.PRODUCTS)


def _job_tiles(model: Model, shape: jobs.Shape) -> tiles.Tiles[jobs.JobRows]:
    """A column that only fills a tile is a job with no time, and with no variables."""
    given, n = model.jobs, model.jobs.a.shape[1]
    filled = tiles.zeros(jobs.heights(shape), n, sums=model.limits.supply.size * (shape.m + 1))
    job = filled.rows
    job.cell[:, :n] = given.node * (shape.m + 1) + given.resource
    job.cell[:, n:] = job.cell[:, n - 1 : n]
    job.a[:, :n], job.d[:, :n] = given.a, given.d
    if shape.has_costs:
        job.c[:, :n] = given.c
    job.begin[:, :n], job.rate[:, :n] = given.begin, given.rate
    job.sign[:, :n], job.offset[:, :n] = given.sign, given.offset
    job.g[:] = job.marginal[:] = job.earlier_marginal[:] = TINY
    job.own[jobs.LEAST_THROUGHPUT : jobs.LEAST_STAKE + 1] = 1
    job.own[jobs.TIME, :n] = 1
    job.own[jobs.LEAST_THROUGHPUT, :n] = given.least_throughput
    job.own[jobs.LEAST_STAKE, :n] = given.least_stake
    return filled
