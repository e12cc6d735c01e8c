"""Newton's method on the conditions of `model`, in time linear in the jobs and in the teams.

A step aims each pair's slack at a given value. With D = variable / slack, and `implied` for the
slack that the pair's formula gives, it satisfies

    d_variable = D (aim - implied - d_implied)

A job's equations are then diagonal plus rank two, and `jobs` solves them for any step in what it
pays. That leaves a system in the prices alone, which `limits` solves.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf

from ..._runtime import on_demand
from . import jobs, limits, pairs
from .model import Model, Point

Array = np.ndarray
# From each piece's t to u'(t), and to its elasticity -t u''(t) / u'(t).
Derivatives = Callable[[Array], tuple[Array, Array]]

_SECONDS_PER_ENTRY = 2e-4  # that a path takes for each pair or entry of curvature, interpreted


class NewtonSystem:
    """The arrays of the equations. `evaluate` at a point, `factorise`, and then `solve`."""

    def __init__(
        self, model: Model, derivatives: Derivatives, primal_regularisation: float = 0.0
    ) -> None:
        self.model, self._derivatives = model, derivatives
        self._primal_regularisation = primal_regularisation
        (teams, width), count = model.others.paid.shape, len(model.limits.supply)
        shared = model.limits.shared
        self._implied, self._size, self._D, self.aim = np.empty((4, model.pair_count))
        self._by_job = np.empty((len(model.jobs.team), jobs.JOB_COLUMNS))
        self._by_piece = np.empty((len(model.jobs.begin), jobs.PIECE_COLUMNS))
        self._paid, self._usage = np.empty((2, teams, width))
        self._arrow = limits.Arrow(
            pivots=np.empty(count),
            crosses=np.empty((count - shared, 2, width)),
            schur=np.empty((shared, shared)),
            scale=np.empty(shared),
            swaps=np.empty(shared, np.int32),
        )
        self._tail = slice(model.prices.start, None)  # the pairs of the limits and the highs
        self._size[self._tail] = np.append(np.abs(model.limits.supply), model.limits.width)
        self.seconds_per_step = 0.0  # as last measured
        self.step = model.empty_point()
        on_demand.expect((model.pair_count + model.others.curvature.size) * _SECONDS_PER_ENTRY)

    def evaluate(self, point: Point) -> None:
        model, tail, paid, usage = self.model, self._tail, self._paid, self._usage
        limits.find_paid(model.limits, model.others, point.variables[tail], paid, usage)
        implied, size, by_job = self._implied, self._size, self._by_job
        jobs.evaluate_jobs(model.jobs, point.unknowns, paid, implied, size, by_job, usage)
        limits.evaluate_limits(model.limits, point.variables[tail], usage, implied[tail])

        self.t = model.throughputs(point)
        marginal, self.elasticity = self._derivatives(self.t)
        # If u is steep, Newton's method converges far better on the logs of g = u'(t).
        self.lag = np.log(marginal / point.marginal)

    def least_throughput(self) -> float:
        """Of the jobs that run, as a part of the throughput by which their errors are judged."""
        t = self._by_job[:, jobs.THROUGHPUT]
        return float((t / self.model.jobs.least_throughput).min(where=t > 0, initial=1))

    def error(self, point: Point) -> float:
        """The worst relative violation of the conditions."""
        t, time_error, throughput_error = self._by_job.T[: jobs.THROUGHPUT_ERROR + 1]
        errors = np.maximum(
            np.abs(time_error),
            np.abs(throughput_error) / np.maximum(t, self.model.jobs.least_throughput),
        )
        regrets = self.lag**2 / (1 + self.elasticity)  # a job's loss is of second order in the lag
        of_pairs = pairs.worst_slack(point.variables, self._implied, self._size)
        return float(np.maximum(errors.max(initial=of_pairs), regrets.max()))

    def factorise(self, point: Point, regularisation: float) -> None:
        """`regularisation` times its size is added to each slack, and to each job's spread.

        That bounds the condition. The shares and amounts take the primal one, if it is greater.
        """
        model, D, by_piece, arrow = self.model, self._D, self._by_piece, self._arrow
        of_primal = max(regularisation, self._primal_regularisation)
        of_pairs = point.variables, point.slacks, self._size
        pairs.find_scaling(*of_pairs, model.pieces.stop, of_primal, regularisation, D)
        by_piece[:, jobs.BEND] = self.elasticity * point.marginal / self.t
        by_piece[:, jobs.CATCH_UP] = self.lag * point.marginal
        S = model.others.curvature.copy()
        jobs.eliminate_jobs(model.jobs, D, regularisation, by_piece, self._by_job, S)
        limits.eliminate_caps(model.limits, D[self._tail], S, arrow)
        if len(arrow.scale):  # if it is singular, the step will not be finite, which ends the path
            arrow.schur.T[:], arrow.swaps[:], _ = dgetrf(arrow.schur.T, overwrite_a=True)

    def solve(self) -> None:
        """From `aim` to `step`, all but its slacks, which it uses as scratch space."""
        model, tail, step = self.model, self._tail, self.step
        residual = np.subtract(self.aim, self._implied, out=step.slacks)
        d_paid, d_usage = np.zeros((2, *self._paid.shape))
        of_jobs = model.jobs, self._D, self._by_piece, self._by_job, residual
        # At fixed prices, the jobs' steps give the right-hand side for those in the prices.
        jobs.step_jobs(*of_jobs, d_paid, step.unknowns, d_usage)
        of_limits = model.limits, self._arrow, self._D[tail], residual[tail]
        limits.step_prices(*of_limits, d_usage, step.variables[tail], d_paid)
        jobs.step_jobs(*of_jobs, d_paid, step.unknowns, d_usage)  # now with the prices' steps
