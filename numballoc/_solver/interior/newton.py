"""Newton's method on the conditions of `model`, in time linear in the jobs and in the nodes.

A job's equations are diagonal plus rank two, and `jobs` solves them for any step in what it pays.
That leaves a system in the prices alone, which `tree` solves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels import tiles
from . import jobs, limits, pairs
from .model import TINY, Model, Others
from .tree import Tree

Array = np.ndarray


class Point(NamedTuple):
    """The first rows of the tables: the variables and slacks, and then any g, y and lambda."""

    of_jobs: Array
    of_limits: Array


class Step(NamedTuple):
    """What `pairs` sums up of a step."""

    second_order: float
    changes: float
    fall: float


class NewtonSystem:
    """A point, and the equations at it. `linearise`, `solve` and `move`, in turn."""

    def __init__(self, model: Model) -> None:
        working_set, self._utilities, limit_tree = model
        self._tree = Tree(limit_tree)
        (P, self.n), w = working_set.a.shape, self._tree.w
        has_costs, has_level = bool(working_set.c.any()), bool(limit_tree.supply[0, -1])
        self.shape = jobs.Shape(P, len(working_set.begin), w - 1, has_costs, has_level)
        self._jobs = _job_tiles(model, self.shape)
        self._limits = tiles.zeros(limits.HEIGHTS, self._tree.cell_count)
        self.jobs, self.limits = self._jobs.rows, self._limits.rows
        self.tables = self.jobs, self.limits  # which both have pairs
        self.cells = slice(limit_tree.supply.size)
        self.limits.own[: limits.USAGE, self.cells] = [table.ravel() for table in limit_tree[1:]]

        point_rows = self._jobs.starts[4], self._limits.starts[2]
        self.point = Point(self._jobs.memory[: point_rows[0]], self._limits.memory[: point_rows[1]])
        self._totals = np.zeros(pairs.TOTALS)
        self._H = np.empty(self._tree.cell_count * w)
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

    def paid(self) -> Array:
        """By cell."""
        paid = self.limits.own[limits.LOW] + self.limits.variable[limits.PRICE]
        self._tree.add_prices_above(paid)
        return paid

    def read_utilities(self) -> None:
        """At the point's throughputs."""
        own = slice(self.n)
        marginals = self._utilities.at(self.jobs.t[:, own])
        self.jobs.marginal[:, own], self.jobs.earlier_marginal[:, own] = marginals

    def linearise(self, r: float, primal_r: float, *, is_measured: bool = False) -> list[float]:
        """Evaluates the conditions and factorises their derivative, for an aim of 0.

        r times its size is added to each slack, and to each job's spread. That bounds the
        condition. The shares and amounts take `primal_r`. Returns the totals of `pairs`.
        """
        job, limit, totals = self.jobs, self.limits, self._totals
        if not self._utilities.are_linear:
            self.read_utilities()
            np.log(job.marginal / job.g, out=job.lag)
        paid, usage = self.paid(), limit.own[limits.USAGE]
        totals.fill(0)
        usage.fill(0)
        self._H.fill(0)
        if (others := self._others) is not None:
            rise = paid[self.cells].reshape(others.paid.shape) - others.paid
            usage[self.cells] = (
                others.usage - (others.curvature @ rise[..., None])[..., 0]
            ).ravel()
            self._H[: others.curvature.size] = others.curvature.ravel() / 2

        jobs.evaluate_jobs(self._jobs, totals, usage, paid, self.shape)
        if is_measured:
            jobs.measure_jobs(self._jobs, totals, self.shape)
        jobs.eliminate_jobs(self._jobs, self._H, self.shape, r, primal_r)
        self._tree.add_usage_below(usage)
        limits.evaluate_limits(self._limits, totals, r)
        self._tree.factorise(self._H, limit.own[limits.GAIN])
        self.steps += 1
        return totals.tolist()

    def solve(self, length: float = 0.0, mu: float = 0.0) -> Step:
        """The step for the present aim; or Mehrotra's corrector, after a predictor of this length."""
        totals, own = self._totals, self.limits.own
        totals.fill(0)
        d_usage = np.zeros(self._tree.cell_count)
        jobs.respond_jobs(self._jobs, totals, d_usage, self.shape, length, mu)
        limits.respond_limits(self._limits, totals, length, mu)
        d_paid = self._tree.solve(own[limits.FORCE], d_usage, own[limits.D_PRICE])
        limits.step_limits(self._limits, totals)
        jobs.step_jobs(self._jobs, totals, d_paid, self.shape)
        _, second_order, changes, _, fall, _ = totals.tolist()
        return Step(second_order, changes, fall)

    def move(self, length: float, kept: float) -> float:
        """Nothing falls below `kept` times itself. Returns the sum of the pairs' products."""
        totals = self._totals
        totals.fill(0)
        jobs.move_jobs(self._jobs, totals, self.shape, length, kept)
        limits.move_limits(self._limits, totals, length, kept)
        return totals.item(pairs.PRODUCTS)


def _job_tiles(model: Model, shape: jobs.Shape) -> tiles.Tiles[jobs.JobRows]:
    """A column that only fills a tile is a job with no time, and with no variables."""
    given, n = model.jobs, model.jobs.a.shape[1]
    filled = tiles.zeros(jobs.heights(shape), n)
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
