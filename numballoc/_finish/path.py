"""Follows the central path, on which every pair's product is mu, and then polishes its end.

Every test is relative to one equation's own terms. So the path goes on until the lightest job is as
accurate as the heaviest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import pairs
from .model import TINY, Point
from .newton import NewtonSystem

Array = np.ndarray

ACCURACY = 1e-11  # of the conditions of optimality: a tenth of what a floor may be missed by

_TO_BOUNDARY = 0.99  # the part of the way to it that a step may go
_MOST_STEPS = 300  # it usually takes about 10, and up to 200 where jobs differ by 1e100
_NEAR_END = 1e-3  # of the first mu: from here on, the pairs may show which of the two is 0
_PATIENCE = 30  # steps that get no nearer, once a polished point is near
_LAGGING = 0.1  # a relative difference between g and u'
_NEAR = 1e-5  # an error
_MOST_POLISHING_STEPS = 6
# Polishing takes a larger one, which keeps rounding from moving the jobs that are tied.
_PATH_REGULARISATION, _POLISH_REGULARISATION = 1e-12, 1e-9
_VANISHED = 1e-4  # of a variable's value on the path, where it was about the root of mu
_MOST_LAG = -math.log(1 - _TO_BOUNDARY)  # the log of the factor by which a step can change g


class Found(NamedTuple):
    point: Point
    error: float


def follow(system: NewtonSystem, point: Point, is_late: Callable[[], bool]) -> Found:
    """The optimum, or the nearest point to it that was found. It moves `point` along the path."""
    mu = first_mu = float(point.variables.dot(point.slacks)) / len(point.slacks)
    basis = np.ones(len(point.slacks), bool)  # the variables that seem to stay above 0
    nearest, last_step = None, _MOST_STEPS
    for step in range(_MOST_STEPS):
        if step > last_step or is_late():
            break
        mu, changes = _predict_and_correct(system, mu, point, basis)
        if not mu < first_mu / ACCURACY:  # rounding has taken over, or it is infeasible
            break
        if mu < _NEAR_END * first_mu and (changes == 0 or step % 5 == 0):
            found = polish(system, point, basis)
            if found.error < ACCURACY:
                return found
            if found.error < (nearest.error if nearest else _NEAR):
                nearest, last_step = found, step + _PATIENCE
    return nearest or Found(point, math.inf)


def _predict_and_correct(
    system: NewtonSystem, mu: float, point: Point, basis: Array
) -> tuple[float, int]:
    """Mehrotra's step. Returns the new mu, NaN if there is no step; and the changes in the basis."""
    system.evaluate(point)
    system.factorise(point, _PATH_REGULARISATION)
    most_fall, aim = _trusted_fall(system, point, mu), np.zeros(len(basis))

    def towards(aim: Array) -> tuple[Point, float, float]:
        """The step, how far it may go, and the mu that it then has."""
        step = system.solve(aim)
        fall, *terms = pairs.step_slacks(
            point.variables, point.slacks, aim, step.variables, step.slacks
        )
        d_amounts = step.variables[system.model.pieces]
        fall_of_utility = -np.minimum(step.marginal / point.marginal, d_amounts / most_fall).min()
        length = _TO_BOUNDARY / max(fall_of_utility, fall, _TO_BOUNDARY)
        return step, length, (terms[0] + length * (terms[1] + length * terms[2])) / len(aim)

    step, length, predicted_mu = towards(aim)
    # mu must wait for a job whose g is far from u', or the step would have no room to mend that.
    lagging_stake = float((point.marginal * system.t).dot(np.abs(system.lag) > _LAGGING))
    aimed_mu = max(mu * (predicted_mu / mu) ** 3, min(mu, _LAGGING * lagging_stake / len(aim)))
    changes = pairs.correct(
        point.variables, step.variables, step.slacks, length, aimed_mu, aim, basis
    )
    step, length, mu = towards(aim)
    if not mu > 0:
        return math.nan, changes
    step.values[:] *= length
    point.values[:] += step.values
    np.maximum(point.marginal, TINY, out=point.marginal)
    return mu, changes


def _trusted_fall(system: NewtonSystem, point: Point, mu: float) -> Array:
    """How far each t may fall in one step. Only a steep utility makes that less than t.

    u' may grow for as long as the barrier hides it, and then by as much as one step changes g.
    """
    hidden = np.maximum(np.log1p(mu / (point.marginal * system.t)) - system.lag, 0)
    return system.t * np.expm1((-_MOST_LAG - hidden) / system.elasticity) / -_TO_BOUNDARY


def polish(system: NewtonSystem, start: Point, basis: Array) -> Found:
    """Newton's method with every slack taken as 0, and every variable outside the basis."""
    point = system.model.point_of(start.values.copy())
    point.slacks[:] = 0
    point.variables[:] *= basis
    best = Found(start, math.inf)
    system.evaluate(point)
    for _ in range(_MOST_POLISHING_STEPS):
        system.factorise(point, _POLISH_REGULARISATION)
        step = system.solve(0.0)
        step.slacks[:] = 0
        point = system.model.point_of(point.values + step.values)
        # Where both of a pair go to 0, the one that was kept now all but vanishes.
        point.variables[point.variables <= _VANISHED * start.variables] = 0
        np.maximum(point.marginal, TINY, out=point.marginal)
        system.evaluate(point)
        error = system.error(point)
        if not error < best.error / 10:
            break
        best = Found(point, error)
        if error < ACCURACY:
            break
    return best
