"""Follows the central path, on which every pair's product is mu, and then polishes its end.

Every test is relative to one equation's own terms. So the path goes on until the lightest job is as
accurate as the heaviest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels import on_demand
from . import loops
from .model import TINY, Model, Point
from .newton import Residuals, factorise, residuals

Array = np.ndarray

ACCURACY = 1e-11  # of the conditions of optimality: a tenth of what a floor may be missed by

_TO_BOUNDARY = 0.99  # the part of the way to it that a step may go
_MOST_STEPS = 300  # it usually takes about 10, and up to 200 where jobs differ by 1e100
_NEAR_END = 1e-3  # of the first mu: from here on, the pairs may show which of the two is 0
_PATIENCE = 30  # steps that get no nearer, once a polished point is near
_NEAR = 1e-5  # an error
_MOST_POLISHING_STEPS = 6
# Polishing takes a larger one, which keeps rounding from moving the jobs that are tied.
_PATH_REGULARISATION, _POLISH_REGULARISATION = 1e-12, 1e-9
_VANISHED = 1e-4  # of a variable's value on the path, where it was about the root of mu
_SECONDS_PER_PAIR = 2e-4  # that a whole path takes if Python interprets its loops


class Found(NamedTuple):
    point: Point
    error: float


def follow(model: Model, point: Point, is_late: Callable[[], bool]) -> Found:
    """The optimum, or the nearest point to it that was found."""
    on_demand.expect(len(point.variables) * _SECONDS_PER_PAIR)
    first_mu = _mu(point)
    nearest, last_step, last_basis = None, _MOST_STEPS, None
    for step in range(_MOST_STEPS):
        if step > last_step or is_late():
            break
        following, basis = _predict_and_correct(model, point)
        mu = _mu(following)
        if not 0 < mu < first_mu / ACCURACY:  # rounding has taken over, or it is infeasible
            break
        point = following
        if mu < _NEAR_END * first_mu and (step % 5 == 0 or np.array_equal(basis, last_basis)):
            found = polish(model, point._replace(variables=point.variables * basis))
            if found.error < ACCURACY:
                return found
            if found.error < (nearest.error if nearest else _NEAR):
                nearest, last_step = found, step + _PATIENCE
        last_basis = basis
    return nearest or Found(point, np.inf)


def _mu(point: Point) -> float:
    return float(point.variables.dot(point.slacks)) / len(point.slacks)


def _predict_and_correct(model: Model, point: Point) -> tuple[Point, Array]:
    """Mehrotra's step. Also returns which variables seem to stay above 0."""
    at, mu = residuals(model, point), _mu(point)
    solve = factorise(model, point, at, _PATH_REGULARISATION)
    most_fall_in_t = _trusted_fall(point, at, mu)

    def towards(aim: Array) -> tuple[Point, float, float]:
        """The step, its length, and the mu that it reaches."""
        step = solve(aim)
        fall, linear, quadratic = loops.complete(point, aim, step)
        of_utility = np.minimum(
            step.marginal / point.marginal, model.parts(step.variables).pieces / most_fall_in_t
        )
        length = _TO_BOUNDARY / max(-of_utility.min(), fall, _TO_BOUNDARY)
        return step, length, mu + length * (linear + length * quadratic) / len(aim)

    predictor, length, predicted_mu = towards(np.zeros(len(point.slacks)))
    # Tapia's indicator: of each pair, the one that falls by the smaller part of itself stays.
    basis = predictor.variables > -0.5 * point.variables
    products = mu * (predicted_mu / mu) ** 3 - length * predictor.variables * predictor.slacks
    step, length, _ = towards(products / point.variables)
    moved = Point(*(value + length * change for value, change in zip(point, step, strict=True)))
    return moved._replace(marginal=np.maximum(moved.marginal, TINY)), basis


def _trusted_fall(point: Point, at: Residuals, mu: float) -> Array:
    """How far each t may fall in one step, if u is steep.

    u' may grow for as long as the barrier hides it, and then by as much as one step changes g.
    """
    t, _, elasticity = at.slopes
    hidden = np.maximum(np.log1p(mu / (point.marginal * t)) - at.lag, 0)
    fall = -t * np.expm1((np.log(1 - _TO_BOUNDARY) - hidden) / elasticity)
    return fall / _TO_BOUNDARY


def polish(model: Model, start: Point) -> Found:
    """Newton's method with every slack taken as 0. A variable that is 0 stays so."""
    point = start._replace(slacks=np.zeros(len(start.slacks)))
    best, at = Found(point, np.inf), residuals(model, point)
    for _ in range(_MOST_POLISHING_STEPS):
        step = factorise(model, point, at, _POLISH_REGULARISATION)(0.0)
        variables = point.variables + step.variables
        # Where both of a pair go to 0, the one that was kept now all but vanishes.
        variables *= variables > _VANISHED * start.variables
        point = Point(
            variables,
            point.slacks,
            point.time_price + step.time_price,
            point.throughput_price + step.throughput_price,
            np.maximum(point.marginal + step.marginal, TINY),
        )
        at = residuals(model, point)
        error = _error(model, point, at)
        if not error < best.error / 10:
            break
        best = Found(point, error)
        if error < ACCURACY:
            break
    return best


def _error(model: Model, point: Point, at: Residuals) -> float:
    """The worst relative violation of the conditions of optimality."""
    missed = np.where(point.variables > 0, np.abs(at.implied), -at.implied) / at.sizes
    time, throughput, t = at.by_job.T[: loops.THROUGHPUT + 1]
    throughput = throughput / np.maximum(t, model.jobs.least_throughput + TINY)
    regret = at.lag**2 / (1 + at.slopes.elasticity)  # a job's loss is second order in the lag
    return float(np.concatenate([missed, np.abs(time), np.abs(throughput), regret]).max())
