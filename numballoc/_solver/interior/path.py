"""Follows the central path, on which every pair's product is mu, and then polishes its end.

Every test is relative to one equation's own terms. So the path goes on until the lightest job is as
accurate as the heaviest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.clock import clock
from . import pairs
from .model import TINY, Model, Point
from .newton import Derivatives, NewtonSystem
from .start import Guess, first_point

Array = np.ndarray
IsLate = Callable[[float], bool]  # whether the time would be up after this many more seconds

ACCURACY = 1e-11  # of the conditions of optimality: a tenth of what a floor may be missed by

_TO_BOUNDARY = 0.99  # the part of the way to it that a step may go
# Among thousands of jobs, a few always block a step. So a short step goes on, to this many times
# its length but no further than the longest, and whatever blocks it keeps 1 - _LONGEST of itself.
# The next step mends the error. With teams, this saves 4 steps in 10.
_BEYOND, _LONGEST = 3.0, 0.8
_MOST_STEPS = 300  # it usually takes about 10, and up to 200 where jobs differ by 1e100
_DIVERGED = 1e40  # times the first mu
_NEAR_END = 1e-3  # of the first mu: from here on, the pairs may show which of the two is 0
_PATIENCE = 30  # steps that get no nearer
# With a steep u, full steps can overshoot for ever in a cycle. So once mu has not halved for
# _PATIENCE steps, none is longer than this.
_DAMPED = 0.5
_LAGGING = 0.1  # a relative difference between g and u'
_SETTLED = 1e-8  # likewise
_WAITING = 0.1  # of the lagging jobs' stake: the sum of the products stays above this
_NEAR = 1e-5  # an error
_MOST_POLISHING_STEPS = 6
# Polishing takes a larger regularisation, which keeps rounding from moving the tied jobs.
_PATH_REGULARISATION, _POLISH_REGULARISATION = 1e-12, 1e-9
# With the shares regularised by r, D is up to 1 / r, and its rounding adds a false curvature of
# ROUNDING / r in the prices. In relative terms, one step then moves at most
#     a share by   its reduced cost / r
#     a price by   its limit's slack * r / ROUNDING
# So a near tie needs a small r, and a nearly tight limit a large one. They are tried in turn.
_PRIMAL_REGULARISATIONS = _PATH_REGULARISATION, 1e-8, 1e-6
_VANISHED = 1e-4  # of a variable's value on the path, where it was about the root of mu


class Found(NamedTuple):
    point: Point
    error: float
    has_unique_worth: bool = False  # whether all optimal prices have the same p @ R


def follow(model: Model, derivatives: Derivatives, guess: Guess, is_late: IsLate) -> Found:
    """The optimum, or else a point near it. If none was near, the error is inf."""
    attempts = []
    for regularisation in _PRIMAL_REGULARISATIONS:
        start = first_point(model, derivatives, guess)
        system = NewtonSystem(model, derivatives, regularisation)
        found = _follow(system, start, is_late)
        attempts.append(found)
        if found.error < ACCURACY or is_late(system.seconds_per_step):
            break
    return min(attempts, key=lambda found: found.error)


def _follow(system: NewtonSystem, point: Point, is_late: IsLate) -> Found:
    """Moves `point` along the path."""
    mu = first_mu = float(point.variables.dot(point.slacks)) / len(point.slacks)
    basis = np.ones(len(point.slacks), bool)  # the variables that seem to stay above 0
    nearest, last_step = None, _MOST_STEPS
    halved_to, halved_at = mu, 0
    longest = 1.0
    for step in range(_MOST_STEPS):
        if step > last_step or is_late(system.seconds_per_step):
            break
        started = clock()
        mu, changes = _predict_and_correct(system, mu, point, basis, longest)
        system.seconds_per_step = clock() - started
        if not mu < _DIVERGED * first_mu:  # rounding has taken over, or it is infeasible
            break
        if mu < halved_to / 2:
            halved_to, halved_at = mu, step
        elif step > halved_at + _PATIENCE:
            longest = _DAMPED
        if mu < _NEAR_END * first_mu and (changes == 0 or step % 5 == 0):
            found = polish(system, point, basis, is_late)
            if found.error < ACCURACY:
                return found
            if found.error < (nearest.error / 2 if nearest else math.inf):
                nearest, last_step = found, step + _PATIENCE
    return nearest or Found(point, math.inf)


def _predict_and_correct(
    system: NewtonSystem, mu: float, point: Point, basis: Array, longest: float
) -> tuple[float, int]:
    """Mehrotra's step. Returns the new mu, or NaN if there is none, and the changes in `basis`."""
    system.evaluate(point)
    system.factorise(point, _PATH_REGULARISATION)
    variables, slacks, step = point.variables, point.slacks, system.step
    aim = system.aim

    def solve() -> float:
        """Finds the step for `aim`, and returns how far to go."""
        system.solve()
        fall = pairs.step_slacks(variables, slacks, aim, step.variables, step.slacks)
        return _step_length(max(fall, pairs.fastest_fall(point.marginal, step.marginal)))

    aim[:] = 0
    length = solve()
    products = pairs.products_after(length, variables, slacks, step.variables, step.slacks)
    predicted_mu = products / len(aim)
    # mu must wait for a job whose g is far from u', or the steps would have no room to mend that.
    lagging_stake = float((point.marginal * system.t).dot(np.abs(system.lag) > _LAGGING))
    ratio = predicted_mu / mu
    aimed_mu = max(mu * ratio * ratio * ratio, min(mu, _WAITING * lagging_stake / len(aim)))
    changes = pairs.correct(variables, step.variables, step.slacks, length, aimed_mu, aim, basis)
    length = solve()
    if not math.isfinite(step.values.sum()):
        return math.nan, changes
    _move(point, step, min(length, longest))
    mu = float(variables.dot(slacks)) / len(aim)
    return (mu if mu > 0 else math.nan), changes


def _move(point: Point, step: Point, length: float) -> None:
    kept = 1 - _LONGEST if length <= _LONGEST else 0.0  # a longer step stays inside anyway
    pairs.move_keeping(kept, length, step.variables, point.variables)
    pairs.move_keeping(kept, length, step.slacks, point.slacks)
    pairs.move_keeping(kept, length, step.marginal, point.marginal)
    np.maximum(point.marginal, TINY, out=point.marginal)
    pairs.move(length, step.unknowns.time_price, point.unknowns.time_price)
    pairs.move(length, step.unknowns.throughput_price, point.unknowns.throughput_price)


def _step_length(fall: float) -> float:
    """`fall` is the fastest of any variable, slack or g, as a part of itself."""
    to_boundary = _TO_BOUNDARY / max(fall, _TO_BOUNDARY)
    return max(to_boundary, min(_BEYOND * to_boundary, _LONGEST))


def polish(system: NewtonSystem, start: Point, basis: Array, is_late: IsLate) -> Found:
    """Newton's method with every slack taken as 0, and so every variable outside the basis.

    Returns the optimum or else, if it came near, the nearest point. Otherwise the error is inf.
    """
    point = system.model.point_of(start.values.copy())
    point.slacks[:] = 0
    point.variables[:] *= basis
    # Where both of a pair go to 0, the one that was kept all but vanishes.
    vanished = _VANISHED * start.variables
    near, last_error = Found(start, math.inf), math.inf
    system.evaluate(point)
    system.aim[:] = 0
    for _ in range(_MOST_POLISHING_STEPS):
        if is_late(system.seconds_per_step):
            break
        system.factorise(point, _POLISH_REGULARISATION)
        system.solve()
        system.step.slacks[:] = 0
        pairs.move(1.0, system.step.values, point.values)
        point.variables[point.variables <= vanished] = 0
        np.maximum(point.marginal, TINY, out=point.marginal)
        system.evaluate(point)
        error = system.error(point)
        if error < ACCURACY and (last_error < ACCURACY or not _needs_one_more_step(system, error)):
            return Found(point, error, _has_unique_worth(system, point))
        if error < min(near.error, _NEAR):
            near = Found(system.model.point_of(point.values.copy()), error)
        if not error < last_error / 10:
            break
        last_error = error
    return near


def _has_unique_worth(system: NewtonSystem, point: Point) -> bool:
    """By Newton's step for more of every limit, at an optimum.

    If the prices can fall at no loss, the system is singular. Only its regularisation r then bounds
    that step, which is about 1 / r times the prices.
    """
    prices, supply = system.model.prices, np.maximum(system.model.limits.supply, 0)
    system.factorise(point, _POLISH_REGULARISATION)
    system.aim[prices] = -supply
    system.solve()
    fall = -float(system.step.variables[prices] @ supply)
    worth = float((system.model.limits.low + point.variables[prices]) @ supply)
    return abs(fall) <= worth * _POLISH_REGULARISATION ** (-1 / 3)


def _needs_one_more_step(system: NewtonSystem, error: float) -> bool:
    """Whether an error below ACCURACY may hide a larger one.

    It is of second order in the lag. And it is relative to what a job has at stake when it runs all
    the time, which is too much for one that hardly runs.
    """
    is_lagging = not np.abs(system.lag).max() < _SETTLED
    return is_lagging or error > ACCURACY * system.least_throughput()
